"""Reading columns only for as long as something about them is undecided."""

from collections.abc import Callable, Iterator, Sequence

from mpimine.tables.parts import Block
from mpimine.tables.table import Table

_FIRST_ROWS = 1024
_BLOCK_ROWS = 1 << 17


def blocks_of_open_columns(
    table: Table, start: int, stop: int, open_columns: Callable[[], list[str]], also_read: Sequence[str] = ()
) -> Iterator[tuple[Block, list[str], int]]:
    """Yields blocks of the columns that are still undecided, until none is. The first is short, as it decides most.

    With each come its columns, and the row up to which all columns are then done.
    """
    groups = table.column_groups(open_columns())
    for group in groups:
        members, row, rows = set(group), start, _FIRST_ROWS
        while row < stop and (names := [name for name in open_columns() if name in members]):
            for block in table.blocks(list(dict.fromkeys([*names, *also_read])), row, stop, rows):
                row = block.start + block.rows
                yield block, names, row if group is groups[-1] else start
                if rows == _FIRST_ROWS or not set(names).issubset(open_columns()):
                    break
            rows = _BLOCK_ROWS
