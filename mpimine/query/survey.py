"""Which columns are Boolean, and which values a categorical target has. Decided on the whole column.

A column is read only until it is ruled out, which for most is within the first rows, and until the words that
conditions compare it with have turned up.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any
from unicodedata import normalize

import numpy as np

from mpimine.base.columns import BOOLEAN_PAIRS, BOOLEAN_WORDS, Array, Values
from mpimine.base.errors import DigitsLost
from mpimine.base.intervals import Interval
from mpimine.parallel.resumable import fold_states
from mpimine.parallel.world import World
from mpimine.scan.blocks import blocks_of_open_columns
from mpimine.tables.table import Table

MAX_CATEGORIES = 256

_UNAMBIGUOUS_WORDS = {"yes", "no", "true", "false"}


@dataclass(eq=False, repr=False)
class ColumnSummary:
    """What was seen of a column: all of it, unless it was `ruled_out`."""

    values: list[Any] = field(default_factory=list)
    ruled_out: bool = False
    has_missing: bool = False
    boolean_rows: int = 0  # of text, as are the next two
    other_rows: int = 0
    found: list[str] = field(default_factory=list)  # of the literals that conditions compare it with
    first_other: list[Any] | None = None  # the first row that is not a Boolean word, and its text

    def add(self, other: ColumnSummary) -> None:
        """Merges the summary of other rows, in any order."""
        self.values = sorted({*self.values, *other.values})[: MAX_CATEGORIES + 1]
        self.ruled_out |= other.ruled_out or len(self.values) > MAX_CATEGORIES
        self.found = sorted({*self.found, *other.found})
        self.has_missing |= other.has_missing
        self.boolean_rows += other.boolean_rows
        self.other_rows += other.other_rows
        self.first_other = min(filter(None, (self.first_other, other.first_other)), default=None)

    def is_boolean(self) -> bool:
        """Both of a pair of values; or one that can mean nothing else, as in a column that is all `false`."""
        words = self._words()
        is_pair = words in map(set, BOOLEAN_PAIRS)
        is_constant = len(words) == 1 and words <= _UNAMBIGUOUS_WORDS
        return not self.ruled_out and (is_pair or is_constant)

    def is_constant_bit(self) -> bool:
        """Nothing but 0, nothing but 1, or no value at all."""
        return not self.ruled_out and self._words() in ({"0"}, {"1"}, set())

    def is_nearly_boolean(self) -> bool:
        """Text that is mostly a pair of Boolean words, with some other word among them."""
        has_pair = any(set(pair) <= self._words() for pair in BOOLEAN_PAIRS)
        return has_pair and self.first_other is not None and self.boolean_rows > self.other_rows

    def _words(self) -> set[str]:
        return {v.lower() if isinstance(v, str) else {0: "0", 1: "1"}.get(v, "other") for v in self.values}


class Survey:
    """A pass that summarizes these columns.

    It keeps all values of the `categorical` ones, and looks for each column's `literals` until they turn up.
    """

    def __init__(self, names: Collection[str], categorical: Collection[str], literals: Mapping[str, set[str]]) -> None:
        self.seen = {name: ColumnSummary() for name in names}
        self._categorical, self._literals = set(categorical), {name: literals.get(name, set()) for name in names}

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        for block, names, done in blocks_of_open_columns(table, start, stop, self._open_columns):
            for name in names:
                try:
                    seen = _summarize(block[name], block.start, name in self._categorical, self._literals[name])
                except DigitsLost:  # it is not yes/no, and stops the run only if it is scanned
                    seen = ColumnSummary(ruled_out=True)
                self.seen[name].add(seen)
            yield done
        yield stop

    def combine(self, world: World) -> None:
        fold_states(self, world)

    def identity(self) -> object:
        return ["survey", list(self.seen), sorted(self._categorical)]

    def state(self) -> dict[str, Array]:
        import json  # one process without a checkpoint never needs it

        saved = {name: asdict(summary) for name, summary in self.seen.items()}
        for fields in saved.values():
            fields["stray"] = fields.pop("first_other")  # its name in the checkpoint format
        return {"seen": np.frombuffer(json.dumps(saved).encode(), np.uint8)}

    def is_plausible(self, state: dict[str, Array], rows: list[Interval]) -> bool:
        return True  # a row that is seen twice changes no verdict

    def absorb(self, state: dict[str, Array]) -> None:
        import json

        for name, fields in json.loads(state["seen"].tobytes()).items():
            fields["first_other"] = fields.pop("stray")
            self.seen[name].add(ColumnSummary(**fields))

    def _open_columns(self) -> list[str]:
        return [name for name, seen in self.seen.items() if not seen.ruled_out or self._literals[name] - {*seen.found}]


def _summarize(values: Values, start: int, categorical: bool, literals: set[str]) -> ColumnSummary:
    """Of one block of a column, which begins at row `start`."""
    present = values.present()
    summary = ColumnSummary(has_missing=len(present) < len(values.data))
    if values.labels is None:
        if categorical:
            summary.values = (np.unique(present)[: MAX_CATEGORIES + 1] + 0).tolist()  # -0.0 + 0 is 0.0
        else:
            counts = [int(np.count_nonzero(present == bit)) for bit in (0, 1)]
            summary.values = [bit for bit in (0, 1) if counts[bit]]
            summary.ruled_out = sum(counts) < len(present)
        return summary

    used = values.label_counts()
    summary.values = [label for label, _ in used if categorical or label.lower() in BOOLEAN_WORDS]
    summary.boolean_rows = sum(rows for label, rows in used if label.lower() in BOOLEAN_WORDS)
    summary.other_rows = len(present) - summary.boolean_rows
    if literals:
        summary.found = list(literals.intersection(normalize("NFC", label) for label, _ in used))
    if summary.other_rows:
        is_other = values.where_label(lambda label: label.lower() not in BOOLEAN_WORDS)
        if values.valid is not None:
            is_other &= values.valid
        row = int(np.argmax(is_other))
        summary.first_other = [start + row, values.labels[values.data[row]][:80]]
        summary.ruled_out = not categorical
    return summary
