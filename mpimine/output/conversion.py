"""`mpimine convert`: rewrites any table in the layout that scans fastest.

A first scan finds the room that each rank needs. Rank 0 lays out the file, and then all ranks fill it at once.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mpimine.base.columns import BOOLEAN_WORDS, Column, Values
from mpimine.base.errors import InputError, MpimineError
from mpimine.base.settings import Settings
from mpimine.output.shared_files import Piece, replacing_together, write_pieces
from mpimine.query.missing_counts import readable_groups
from mpimine.query.roles import Roles, assign_roles, report_remarks
from mpimine.scan.scanner import Scanner
from mpimine.tables.hdf5.converted import Encoder, LabelCoder, lay_out
from mpimine.tables.hdf5.heaps import heap_bytes

_BLOCK_ROWS = 1 << 17


def convert(scanner: Scanner, settings: Settings, path: str) -> int:
    """Collective. Returns the number of columns written."""
    table, world = scanner.table, scanner.world
    roles = assign_roles(scanner, settings, {}, ())
    report_remarks(roles, settings, scanner)
    groups = [
        [_stored(scanner, roles, column.name) for column in group if column.name not in roles.excluded]
        for group in readable_groups(table)
    ]
    if not any(groups):
        raise InputError(f"{table.name} has no column left to convert. See `mpimine inspect`.")
    with scanner.log.phase("census"):
        own_nullable, own_labels, own_heap = _census(scanner, groups)
    nullable = world.fold_all(own_nullable, set.union)
    columns = [column._replace(nullable=column.name in nullable) for group in groups for column in group]
    first_labels, labels = {}, {}
    for name, count in own_labels.items():
        first_labels[name], labels[name] = world.offsets(count)
    heap_before, heap = world.offsets(own_heap)
    with scanner.log.phase("write"), replacing_together(world, path) as temporary:
        places, heap_offset = world.from_root(lambda: lay_out(temporary, columns, table.rows, labels, heap))
        encoder, next_labels = Encoder(places, heap_offset + heap_before), dict(first_labels)
        write_pieces(world, temporary, _pieces(scanner, groups, encoder, next_labels))
        written = {name: count - first_labels[name] for name, count in next_labels.items()}
        if written != own_labels or encoder.heap_offset != heap_offset + heap_before + own_heap:
            raise MpimineError(f"{table.name} changed while it was being read. Run again when it is complete.")
    return len(columns)


def _stored(scanner: Scanner, roles: Roles, name: str) -> Column:
    is_boolean = name in roles.booleans and name not in scanner.table.categorical
    return Column(name, "boolean", "bool") if is_boolean else roles.columns[name]


def _census(scanner: Scanner, groups: Sequence[Sequence[Column]]) -> tuple[set[str], dict[str, int], int]:
    """Of this rank's rows: the columns with missing values, the labels to store of each text column, and their heap."""
    nullable, labels, heap = set(), dict[str, int](), 0
    for group in groups:
        coders = _coders(group, {})
        for column, _, values in _own_values(scanner, group):
            if column.name not in nullable and (known := values.known()) is not None and not known.all():
                nullable.add(column.name)
            if values.labels is not None:
                heap += heap_bytes(coders[column.name].add(values.labels))
        labels |= {name: coder.count for name, coder in coders.items()}
    return nullable, labels, heap


def _pieces(
    scanner: Scanner, groups: Sequence[Sequence[Column]], encoder: Encoder, labels: dict[str, int]
) -> Iterator[Piece]:
    """`labels` has the number of this rank's next label in each text column, and is kept up to date."""
    for group in groups:
        coders = _coders(group, labels)
        for column, start, values in _own_values(scanner, group):
            for offset, array in encoder.encode(column, start, values, coders.get(column.name)):
                yield offset, np.ascontiguousarray(array).view(np.uint8).data
        labels |= {name: coder.count for name, coder in coders.items()}


def _coders(group: Sequence[Column], first_labels: Mapping[str, int]) -> dict[str, LabelCoder]:
    texts = [column.name for column in group if column.kind == "text"]
    return {name: LabelCoder(len(texts), first_labels.get(name, 0)) for name in texts}


def _own_values(scanner: Scanner, group: Sequence[Column]) -> Iterator[tuple[Column, int, Values]]:
    """Yields this rank's rows a block and a column at a time, with the block's first row. Both scans get the same."""
    table, world = scanner.table, scanner.world
    for start, stop in table.share([(0, table.rows)], world.rank, world.size) if group else ():
        for block in table.blocks([column.name for column in group], start, stop, _BLOCK_ROWS):
            world.check()
            scanner.log.progress((block.start - start) / (stop - start))
            for column in group:
                values = block[column.name]
                yield column, block.start, _truths(values) if column.kind == "boolean" else values


def _truths(values: Values) -> Values:
    if values.labels is None:
        return Values(values.data == 1, values.known())
    return Values(values.where_label(lambda label: BOOLEAN_WORDS.get(label.lower(), False)), values.valid)
