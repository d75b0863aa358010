"""A Parquet file's metadata, also where pyarrow trips over the Arrow schema that the writer left in it."""

import base64
import os
import struct
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mpimine.base.errors import InputError

_SCHEMA_KEY = b"ARROW:schema"
_HIDDEN_KEY = b"ARROW:hidden"  # as long as the key, so that the footer stays well formed
# Places in the FlatBuffers tables of Arrow's Message.fbs and Schema.fbs.
_MESSAGE_HEADER, _SCHEMA_FIELDS, _INT_BIT_WIDTH = 2, 1, 0
_FIELD_TYPE_TAG, _FIELD_TYPE, _FIELD_CHILDREN = 2, 3, 5
_INT_TAG = 2


def read_metadata(path: str) -> Any:
    """The file's metadata. Polars' 128-bit integers, which pyarrow refuses, show as their 16 stored bytes."""
    try:
        return pq.read_metadata(path)
    except OSError as error:
        if "encrypted metadata" in str(error):
            raise InputError(f"{path} is encrypted. Save a decrypted copy, and name that.") from error
        raise
    except pa.ArrowNotImplementedError:
        stored = (metadata_without_arrow_schema(path).metadata or {}).get(_HIDDEN_KEY)
        if stored is None:
            raise
    # The schema is mended and not dropped, as only it tells durations from integers.
    return _edited_metadata(path, stored, base64.b64encode(_without_wide_integers(base64.b64decode(stored))))


def is_signed(path: str, footer: Any) -> bool:
    """Whether a signature follows the metadata, as it does where some columns are encrypted."""
    with open(path, "rb") as file:
        file.seek(-8, os.SEEK_END)
        return bool(int.from_bytes(file.read(4), "little") != footer.serialized_size)


def metadata_without_arrow_schema(path: str) -> Any:
    """With this metadata, pyarrow reads categorical columns as plain strings."""
    return _edited_metadata(path, bytes([len(_SCHEMA_KEY)]) + _SCHEMA_KEY, bytes([len(_HIDDEN_KEY)]) + _HIDDEN_KEY)


def schema_of(footer: Any) -> Any:
    """`footer.schema` makes a reference cycle, which would keep a large footer in memory beside the next."""
    return pq.ParquetSchema(footer)


def _edited_metadata(path: str, old: bytes, new: bytes) -> Any:
    with open(path, "rb") as file:
        file.seek(-8, os.SEEK_END)
        size = int.from_bytes(file.read(4), "little")
        file.seek(-8 - size, os.SEEK_END)
        return pq.read_metadata(pa.BufferReader(b"PAR1" + file.read().replace(old, new)))


def _without_wide_integers(message: bytes) -> bytes:
    """Declares the wider integers of a serialized schema as 64 bits, which pyarrow then finds not to apply."""
    edited = bytearray(message)

    def number(code: str, at: int) -> int:
        return int(struct.unpack_from("<" + code, message, at)[0])

    def follow(at: int) -> int:
        return at + number("I", at)

    def member(table: int, place: int) -> int | None:
        layout, entry = table - number("i", table), 4 + 2 * place
        offset = number("H", layout + entry) if entry < number("H", layout) else 0
        return table + offset if offset else None

    def narrow(fields: int | None) -> None:
        if fields is None:
            return
        vector = follow(fields)
        for index in range(number("I", vector)):
            field = follow(vector + 4 + 4 * index)
            tag, details = member(field, _FIELD_TYPE_TAG), member(field, _FIELD_TYPE)
            if tag and details and number("B", tag) == _INT_TAG:
                width = member(follow(details), _INT_BIT_WIDTH)
                if width and number("i", width) > 64:
                    struct.pack_into("<i", edited, width, 64)
            narrow(member(field, _FIELD_CHILDREN))

    prefix = 8 if message.startswith(b"\xff" * 4) else 4
    if header := member(follow(prefix), _MESSAGE_HEADER):
        narrow(member(follow(header), _SCHEMA_FIELDS))
    return bytes(edited)
