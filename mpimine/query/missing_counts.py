"""Counts the missing values of every column, for `inspect`."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpimine.base.columns import Column
from mpimine.parallel.world import World
from mpimine.scan.binning import BLOCK_ROWS
from mpimine.scan.scanner import Scanner
from mpimine.tables.table import Table

_COLUMNS_AT_ONCE = 64


class _MissingCounter:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self.missing = np.zeros(len(names), np.int64)

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        for block in table.blocks(self._names, start, stop, BLOCK_ROWS):
            for place, name in enumerate(self._names):
                known = block[name].known()
                if known is not None:
                    self.missing[place] += block.rows - np.count_nonzero(known)
            yield block.start + block.rows

    def combine(self, world: World) -> None:
        world.reduce(self.missing, "sum")


def readable_groups(table: Table) -> list[list[Column]]:
    """The columns that have values to read, a few at a time: each holds a chunk or a page in memory."""
    names = [name for name, column in table.columns.items() if column.kind not in ("unusable", "ambiguous")]
    table.require_room(names)
    batches = (names[at : at + _COLUMNS_AT_ONCE] for at in range(0, len(names), _COLUMNS_AT_ONCE))
    return [[table.columns[name] for name in group] for batch in batches for group in table.column_groups(batch)]


def count_missing(scanner: Scanner) -> dict[str, int]:
    """Collective. The missing values of each readable column, at the cost of reading the whole table."""
    missing: dict[str, int] = {}
    for group in readable_groups(scanner.table):
        names = [column.name for column in group]
        counter = _MissingCounter(names)
        scanner.scan(counter, "census")
        missing |= zip(names, counter.missing.tolist(), strict=True)
    return scanner.world.from_root(lambda: missing)
