"""Which columns are Boolean, and which values a categorical target has. Decided on the whole column.

A column is read only until it is ruled out, which for most is within the first rows, and until the words that
conditions compare it with have turned up.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any
from unicodedata import normalize

import numpy as np

from mpimine.base.columns import BOOLEAN_PAIRS, BOOLEAN_WORDS, Array, Values
from mpimine.base.errors import DigitsLost
from mpimine.parallel.world import World
from mpimine.tables.parts import Block
from mpimine.tables.table import Table

MAX_CATEGORIES = 256

_FIRST_ROWS = 1024
_BLOCK_ROWS = 1 << 17


@dataclass
class Seen:
    """What was seen of a column: all of it, unless it was `ruled_out`."""

    values: list[Any] = field(default_factory=list)
    ruled_out: bool = False
    has_missing: bool = False
    boolean_rows: int = 0  # of text, as are the next two
    other_rows: int = 0
    found: list[str] = field(default_factory=list)  # of the words that are sought
    stray: list[Any] | None = None  # the first row that is not a Boolean word, and its text

    def add(self, other: Seen) -> None:
        self.values = sorted({*self.values, *other.values})[: MAX_CATEGORIES + 1]
        self.ruled_out |= other.ruled_out or len(self.values) > MAX_CATEGORIES
        self.found = sorted({*self.found, *other.found})
        self.has_missing |= other.has_missing
        self.boolean_rows += other.boolean_rows
        self.other_rows += other.other_rows
        self.stray = min(filter(None, (self.stray, other.stray)), default=None)

    def is_boolean(self) -> bool:
        """Both of a pair of values; or one that can mean nothing else, as in a column that is all `false`."""
        words = self._words()
        return not self.ruled_out and (words in map(set, BOOLEAN_PAIRS) or (len(words) == 1 and words <= _PLAIN))

    def is_constant_bit(self) -> bool:
        return not self.ruled_out and self._words() in ({"0"}, {"1"}, set())

    def is_nearly_boolean(self) -> bool:
        has_pair = any(set(pair) <= self._words() for pair in BOOLEAN_PAIRS)
        return has_pair and self.stray is not None and self.boolean_rows > self.other_rows

    def _words(self) -> set[str]:
        return {v.lower() if isinstance(v, str) else {0: "0", 1: "1"}.get(v, "other") for v in self.values}


_PLAIN = {"yes", "no", "true", "false"}


class Survey:
    def __init__(self, names: Collection[str], categorical: Collection[str], sought: Mapping[str, set[str]]) -> None:
        self.seen = {name: Seen() for name in names}
        self._categorical, self._sought = set(categorical), {name: sought.get(name, set()) for name in names}

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        for block, names in blocks_of_open_columns(table, start, stop, self._open_columns):
            for name in names:
                try:
                    seen = _look(block[name], block.start, name in self._categorical, self._sought[name])
                except DigitsLost:  # it is not yes/no, and stops the run only if it is scanned
                    seen = Seen(ruled_out=True)
                self.seen[name].add(seen)
            yield block.start + block.rows
        yield stop

    def combine(self, world: World) -> None:
        for state in world.gather(self.state())[1:]:
            self.absorb(state)

    def identity(self) -> object:
        return ["survey", list(self.seen), sorted(self._categorical)]

    def state(self) -> dict[str, Array]:
        text = json.dumps({name: asdict(seen) for name, seen in self.seen.items()})
        return {"seen": np.frombuffer(text.encode(), np.uint8)}

    def absorb(self, state: dict[str, Array]) -> None:
        for name, seen in json.loads(state["seen"].tobytes()).items():
            self.seen[name].add(Seen(**seen))

    def _open_columns(self) -> list[str]:
        return [name for name, seen in self.seen.items() if not seen.ruled_out or self._sought[name] - {*seen.found}]


def blocks_of_open_columns(
    table: Table, start: int, stop: int, open_columns: Callable[[], list[str]]
) -> Iterator[tuple[Block, list[str]]]:
    """Blocks of the columns that are still undecided, until none is. The first is short, as it decides most."""
    rows = _FIRST_ROWS
    while start < stop and (names := open_columns()):
        for block in table.blocks(names, start, stop, rows):
            yield block, names
            start = block.start + block.rows
            if rows == _FIRST_ROWS or open_columns() != names:
                break
        rows = _BLOCK_ROWS


def _look(values: Values, start: int, categorical: bool, sought: set[str]) -> Seen:
    present = values.present()
    seen = Seen(has_missing=len(present) < len(values.data))
    if values.labels is None and categorical:
        seen.values = (np.unique(present)[: MAX_CATEGORIES + 1] + 0).tolist()  # -0.0 + 0 is 0.0
    elif values.labels is None:
        counts = [int(np.count_nonzero(present == bit)) for bit in (0, 1)]
        seen.values = [bit for bit in (0, 1) if counts[bit]]
        seen.ruled_out = sum(counts) < len(present)
    else:
        tally = np.bincount(present, minlength=len(values.labels))
        used = [(values.labels[code], int(tally[code])) for code in np.flatnonzero(tally).tolist()]
        seen.boolean_rows = sum(rows for label, rows in used if label.lower() in BOOLEAN_WORDS)
        seen.found = list(sought.intersection(normalize("NFC", label) for label, _ in used)) if sought else []
        seen.other_rows = len(present) - seen.boolean_rows
        seen.values = [label for label, _ in used if categorical or label.lower() in BOOLEAN_WORDS]
        if seen.other_rows:
            other = values.where_label(lambda label: label.lower() not in BOOLEAN_WORDS)
            row = int(np.argmax(other if values.valid is None else other & values.valid))
            seen.stray, seen.ruled_out = [start + row, values.labels[values.data[row]][:80]], not categorical
    return seen
