"""The scan that brings something of every row to rank 0, for a search that holds the table in memory."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mpimine.base.columns import Array
from mpimine.parallel.world import World
from mpimine.scan.binning import DerivedBlock, derived_blocks
from mpimine.scan.scanner import Scanner
from mpimine.tables.table import Table

Derive = Callable[[DerivedBlock], Sequence[Array]]  # each array has an entry for each row of the block


def gather_rows(scanner: Scanner, columns: Sequence[str], derive: Derive) -> list[Array]:
    """Gives rank 0 the arrays that are derived from these columns, for all rows in their order."""
    rows = _Rows(columns, derive)
    scanner.scan(rows, "load")
    blocks = [rows.blocks[start] for start in sorted(rows.blocks)] if scanner.world.is_root else []
    return [np.concatenate(pieces) for pieces in zip(*blocks, strict=True)]


class _Rows:
    def __init__(self, columns: Sequence[str], derive: Derive) -> None:
        self._columns, self._derive = columns, derive
        self.blocks: dict[int, list[Array]] = {}  # by their first row

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        for block in derived_blocks(table, start, stop, {"rows": self._columns}, 16 * len(self._columns)):
            self.blocks[block.start] = [np.array(derived) for derived in self._derive(block)]
            yield block.start + block.rows

    def combine(self, world: World) -> None:
        self.blocks = world.fold(self.blocks, operator.ior)
