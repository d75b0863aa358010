"""`mpimine convert`: rewrites any table in the layout that scans fastest."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from mpimine.base.columns import BOOLEAN_WORDS, Column, Values
from mpimine.base.errors import InputError
from mpimine.base.settings import Settings
from mpimine.base.writing import replacing, writing
from mpimine.query.missing_counts import count_missing, readable_groups
from mpimine.query.roles import Roles, assign_roles, report_remarks
from mpimine.scan.scanner import Scanner
from mpimine.tables.hdf5 import converted
from mpimine.tables.hdf5.access import open_to_write
from mpimine.tables.table import Table

_BLOCK_ROWS = 1 << 17


def convert(scanner: Scanner, settings: Settings, path: str) -> int:
    """Collective. Returns the number of columns written."""
    table, world = scanner.table, scanner.world
    roles = assign_roles(scanner, settings, {}, ())
    report_remarks(roles, settings, scanner)
    missing = count_missing(scanner)
    columns = [_stored(table, roles, name, count) for name, count in missing.items() if name not in roles.excluded]
    if not columns:
        raise InputError(f"{table.name} has no column left to convert. See `mpimine inspect`.")
    with ExitStack() as stack:
        temporary = world.from_root(lambda: stack.enter_context(replacing(path)))
        if world.is_root:
            with open_to_write(temporary, "w") as file:
                converted.create(file, columns, table.rows)
        # Serial HDF5 allows one writer at a time. The slow part, parsing text, is done by now.
        for turn in range(world.size):
            world.barrier()
            if turn == world.rank:
                with writing(path), scanner.log.phase("write"):
                    _write_share(scanner, columns, temporary)
        world.barrier()
    return len(columns)


def _stored(table: Table, roles: Roles, name: str, missing: int) -> Column:
    is_boolean = name in roles.booleans and name not in table.categorical
    column = Column(name, "boolean", "bool") if is_boolean else roles.columns[name]
    return replace(column, nullable=missing > 0)


def _write_share(scanner: Scanner, columns: Sequence[Column], path: str) -> None:
    table, world = scanner.table, scanner.world
    kinds = {column.name: column.kind for column in columns}
    with open_to_write(path, "r+") as file:
        for group in readable_groups(table):
            names = [column.name for column in group if column.name in kinds]
            writer = converted.Writer(file, columns, names)
            for start, stop in table.share([(0, table.rows)], world.rank, world.size):
                for block in table.blocks(names, start, stop, _BLOCK_ROWS):
                    world.check()
                    scanner.log.progress((block.start - start) / (stop - start))
                    for name in names:
                        values = block[name]
                        writer.write(name, block.start, _truths(values) if kinds[name] == "boolean" else values)


def _truths(values: Values) -> Values:
    if values.labels is None:
        return Values(values.data == 1, values.known())
    return Values(values.where_label(lambda label: BOOLEAN_WORDS.get(label.lower(), False)), values.valid)
