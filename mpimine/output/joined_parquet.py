"""One Parquet file from row groups that the ranks encode apart.

The file is the pages of every rank in turn, and then a footer that describes the row groups in the same order. Pages
can be moved as they are, as only the footer has offsets. So each rank also writes its own stretch of the footer.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mpimine.base.scratch import ArrayStore, Stored, read_all
from mpimine.output import thrift
from mpimine.output.shared_files import Piece, pieces_from
from mpimine.parallel.world import World

_MAGIC = b"PAR1"
_HELD_BYTES = 8 << 20  # the rest waits in scratch space

# The numbers of fields in parquet.thrift.
_ROWS, _ROW_GROUPS = 3, 4  # of FileMetaData
_COLUMNS, _GROUP_OFFSET, _ORDINAL = 1, 5, 7  # of RowGroup
_CHUNK_OFFSET, _METADATA = 2, 3  # of ColumnChunk
_PAGE_OFFSETS = (9, 10, 11)  # of ColumnMetaData


def joined_pieces(world: World, tables: Iterable[Any], schema: Any) -> tuple[int, Iterator[Piece]]:
    """Collective. Returns the size of the file, and this rank's pieces. Each table is a row group."""
    store, pages, footers, own_rows = ArrayStore(_HELD_BYTES), [], [], 0
    for table in tables:
        own_rows += table.num_rows
        body, footer = _encoded(table)
        pages.append(store.add(np.frombuffer(body, np.uint8)))
        footers.append(store.add(np.frombuffer(footer, np.uint8)))
    pages_before, page_bytes = world.offsets(sum(each.items for each in pages))

    groups, shift = [], pages_before
    for own_pages, own_footer in zip(pages, footers, strict=True):
        world.check()
        groups.append(store.add(np.frombuffer(_moved_group(bytes(_read(own_footer)), shift), np.uint8)))
        shift += own_pages.items
    groups_before, group_bytes = world.offsets(sum(each.items for each in groups))
    _, count = world.offsets(len(groups))
    _, rows = world.offsets(own_rows)

    head, tail = world.from_root(lambda: _around_groups(schema, rows, count))
    tail += (len(head) + group_bytes + len(tail)).to_bytes(4, "little") + _MAGIC
    head_at = len(_MAGIC) + page_bytes
    groups_at = head_at + len(head)
    pieces = chain(
        pieces_from(0, [_MAGIC] if world.is_root else []),
        pieces_from(len(_MAGIC) + pages_before, map(_read, pages)),
        pieces_from(head_at, [head] if world.is_root else []),
        pieces_from(groups_at + groups_before, map(_read, groups)),
        pieces_from(groups_at + group_bytes, [tail] if world.is_root else []),
    )
    return groups_at + group_bytes + len(tail), pieces


def _read(stored: Stored) -> memoryview:
    return read_all([stored], np.uint8).data


def _encoded(table: Any) -> tuple[memoryview, memoryview]:
    """The pages and the footer of a file that has the table as its one row group."""
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, row_group_size=max(1, table.num_rows), write_page_index=False)
    file = memoryview(sink.getvalue())
    footer_at = len(file) - 8 - int.from_bytes(file[-8:-4], "little")
    return file[len(_MAGIC) : footer_at], file[footer_at:-8]


def _moved_group(footer: bytes, shift: int) -> bytes:
    """The description of a footer's one row group, once its pages lie `shift` bytes further on."""
    (group,) = _items(thrift.decode(footer), _ROW_GROUPS)
    group.pop(_ORDINAL, None)  # optional, and of only 16 bits
    _move(group, [_GROUP_OFFSET], shift)
    for chunk in _items(group, _COLUMNS):
        _move(chunk, [_CHUNK_OFFSET], shift)
        _move(chunk[_METADATA][1], _PAGE_OFFSETS, shift)
    return thrift.encode(group)


def _items(struct: thrift.Struct, number: int) -> list[thrift.Struct]:
    _, (_, items) = struct[number]
    return items


def _move(struct: thrift.Struct, numbers: Iterable[int], shift: int) -> None:
    for number in numbers:
        if number in struct and struct[number][1]:  # 0 stands for no offset
            struct[number] = thrift.I64, struct[number][1] + shift


def _around_groups(schema: Any, rows: int, count: int) -> tuple[bytes, bytes]:
    """The bytes of the footer before the descriptions of `count` row groups, and those after."""
    fields = thrift.decode(bytes(_encoded(pa.Table.from_batches([], schema))[1])) | {_ROWS: (thrift.I64, rows)}
    head = thrift.encode_fields({number: field for number, field in fields.items() if number < _ROW_GROUPS})
    head += thrift.field_header(_ROW_GROUPS, thrift.LIST, _ROWS) + thrift.list_header(thrift.STRUCT, count)
    after = {number: field for number, field in fields.items() if number > _ROW_GROUPS}
    return head, thrift.encode_fields(after, _ROW_GROUPS) + thrift.STOP
