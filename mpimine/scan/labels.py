"""The scan that finds the values of text columns, and how many rows each has."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from unicodedata import normalize

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.intervals import Interval, length
from mpimine.parallel.world import World
from mpimine.scan.blocks import blocks_of_open_columns
from mpimine.tables.table import Table

MAX_LABELS = 10_000
MAX_LABEL_LENGTH = 200


class LabelCounts:
    """A column with more or longer values than the limits is given up: its entry in `rows` is None.

    The columns must be one of the table's `column_groups`, so that all of them reach each row together.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.rows: dict[str, Counter[str] | None] = {name: Counter() for name in names}

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        for block, names, done in blocks_of_open_columns(table, start, stop, self._open_columns):
            for name in names:
                self._add(name, block[name].label_counts())
            yield done
        yield stop

    def combine(self, world: World) -> None:
        for state in world.gather(self.state())[1:]:
            self.absorb(state)

    def identity(self) -> object:
        return ["labels", list(self.rows)]

    def state(self) -> dict[str, Array]:
        return {"rows": np.frombuffer(json.dumps(self.rows).encode(), np.uint8)}

    def absorb(self, state: dict[str, Array]) -> None:
        for name, rows in json.loads(state["rows"].tobytes()).items():
            self._add(name, None if rows is None else list(rows.items()))

    def is_plausible(self, state: dict[str, Array], rows: list[Interval]) -> bool:
        columns = json.loads(state["rows"].tobytes()).values()
        return all(sum(each.values()) <= length(rows) for each in columns if each)

    def _add(self, name: str, found: list[tuple[str, int]] | None) -> None:
        rows = self.rows[name]
        if rows is None or found is None or any(len(label) > MAX_LABEL_LENGTH for label, _ in found):
            self.rows[name] = None
            return
        for label, count in found:
            rows[normalize("NFC", label)] += count
        if len(rows) > MAX_LABELS:
            self.rows[name] = None

    def _open_columns(self) -> list[str]:
        return [name for name, rows in self.rows.items() if rows is not None]
