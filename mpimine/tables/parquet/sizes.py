"""What a Parquet footer or page will take in memory, learnt before pyarrow loads it.

Both are structs in Thrift's compact protocol, of which only the first few fields are read here.
"""

import os
from typing import Any, BinaryIO

_SMALL_FOOTER_BYTES = 256 << 10
_SMALL_FOOTER_GROWTH = 10
_CHUNK_BYTES = 900  # pyarrow's record of one column in one row group
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)


def footer_bytes(path: str) -> int:
    """The memory that loading the footer takes. It is 0 for a damaged one, which pyarrow will report."""
    with open(path, "rb") as file:
        try:
            file.seek(-8, os.SEEK_END)
            size = int.from_bytes(file.read(4), "little")
            if file.read(4) != b"PAR1":
                return 0
            file.seek(-8 - size, os.SEEK_END)
            if size <= _SMALL_FOOTER_BYTES:
                return _SMALL_FOOTER_GROWTH * size
            _skip(file, _field_type(file))  # the version
            _field_type(file)
            columns = _list_header(file)[0]
            for _ in range(columns):
                _skip(file, _STRUCT)
            _skip(file, _field_type(file))  # the number of rows
            _field_type(file)
            return 3 * size + _CHUNK_BYTES * min(size, columns * _list_header(file)[0])
        except (OSError, IndexError, ValueError, RecursionError):
            return 0


def page_bytes(path: str, chunk: Any) -> int:
    """The memory for a column chunk's dictionary and a page, judged by its first pages: packed, unpacked, decoded."""
    sizes = [0]
    with open(path, "rb") as file:
        try:
            file.seek(chunk.dictionary_page_offset or chunk.data_page_offset)
            end = file.tell() + chunk.total_compressed_size
            while len(sizes) <= 8 and file.tell() < end:
                start = file.tell()
                _, unpacked, packed = (_varint(file) >> 1 for _ in range(3) if _field_type(file))
                file.seek(start)
                _skip(file, _STRUCT)
                file.seek(packed, os.SEEK_CUR)
                sizes.append(unpacked + packed)
        except (OSError, IndexError, ValueError, RecursionError):
            return 0
    return 2 * max(sizes) + (sizes[1] if chunk.has_dictionary_page and len(sizes) > 1 else 0)


def _varint(file: BinaryIO) -> int:
    value = 0
    for shift in range(0, 70, 7):
        byte = file.read(1)[0]
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value
    raise ValueError("the number does not end")


def _field_type(file: BinaryIO) -> int:
    """Reads the header of a field. The type 0 ends a struct."""
    byte = file.read(1)[0]
    if 0 < byte < 16:  # its number follows
        _varint(file)
    return byte & 15


def _list_header(file: BinaryIO) -> tuple[int, int]:
    length, item_type = divmod(file.read(1)[0], 16)
    return _varint(file) if length == 15 else length, item_type


def _skip(file: BinaryIO, value_type: int) -> None:
    if value_type in (_I16, _I32, _I64):
        _varint(file)
    elif value_type == _BYTE:
        file.read(1)
    elif value_type == _BINARY:
        file.seek(_varint(file), os.SEEK_CUR)
    elif value_type == _STRUCT:
        while field_type := _field_type(file):
            _skip(file, field_type)
    elif value_type not in (_TRUE, _FALSE):
        raise ValueError("no schema or page header has this type")
