"""The scan that finds the values of text columns, and how many rows each stands for."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from mpimine.base.columns import Array, Values
from mpimine.base.intervals import Interval, length
from mpimine.parallel.resumable import fold_states
from mpimine.parallel.world import World
from mpimine.scan.blocks import blocks_of_open_columns
from mpimine.scan.scanner import Scanner
from mpimine.scan.summing import doubles_of
from mpimine.tables.table import Table

MAX_LABELS = 10_000
MAX_LABEL_LENGTH = 200
MISSING = ""  # the label under which weighted counts have the missing values

_MAX_UNITS = 1 << 32  # of one row, so that a block's sums stay exact


class WeightUnit(NamedTuple):
    """Weights are counted in whole units of this `size`, which add up alike in any order."""

    column: str
    size: float
    is_one_row: bool  # all weights are multiples of it, as in a table of counts


def count_labels(scanner: Scanner, names: Sequence[str], unit: WeightUnit | None) -> dict[str, Counter[str] | None]:
    """Scans these columns on all ranks. Rank 0 gets each value's rows, or with a `unit`, its weight."""
    labels = LabelCounts(names, unit)
    scanner.scan(labels, "survey")
    return labels.rows


class LabelCounts:
    """A column with more or longer values than the limits is given up: its entry in `rows` is None.

    The columns must be one of the table's `column_groups`, so that all of them reach each row together.
    """

    def __init__(self, names: Sequence[str], unit: WeightUnit | None) -> None:
        self._unit = unit
        self.rows: dict[str, Counter[str] | None] = {name: Counter() for name in names}

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        unit = self._unit
        also_read = [unit.column] if unit else []
        for block, names, done in blocks_of_open_columns(table, start, stop, self._open_columns, also_read):
            if unit:
                units = np.minimum(np.rint(doubles_of(block[unit.column]) / unit.size), _MAX_UNITS)
            for name in names:
                self._add(name, _label_weights(block[name], units) if unit else block[name].label_counts())
            yield done
        yield stop

    def combine(self, world: World) -> None:
        fold_states(self, world)

    def identity(self) -> object:
        return ["labels", list(self.rows), *(self._unit or ())]

    def state(self) -> dict[str, Array]:
        return {"rows": np.frombuffer(json.dumps(self.rows).encode(), np.uint8)}

    def absorb(self, state: dict[str, Array]) -> None:
        for name, rows in json.loads(state["rows"].tobytes()).items():
            self._add(name, None if rows is None else list(rows.items()))

    def is_plausible(self, state: dict[str, Array], rows: list[Interval]) -> bool:
        columns = json.loads(state["rows"].tobytes()).values()
        return self._unit is not None or all(sum(found.values()) <= length(rows) for found in columns if found)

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


def _label_weights(values: Values, weights: Array) -> list[tuple[str, int]]:
    """Sums whole weights by label, for the labels that occur and for `MISSING`."""
    labels, codes = [*(values.labels or ()), MISSING], values.data
    if values.valid is not None:
        codes = np.where(values.valid, codes, np.intp(len(labels) - 1))
    sums = np.bincount(codes, weights)
    return [(labels[code], int(sums[code])) for code in np.flatnonzero(np.bincount(codes)).tolist()]
