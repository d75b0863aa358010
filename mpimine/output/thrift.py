"""Thrift's compact protocol, as far as Parquet's footers use it. A struct is {field number: (type, value)}."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

Struct = dict[int, tuple[int, Any]]

_TRUE, _FALSE, _BYTE, _I16, _I32, I64, _DOUBLE, _BINARY, LIST, STRUCT = 1, 2, 3, 4, 5, 6, 7, 8, 9, 12
STOP = b"\0"  # ends a struct


def decode(data: bytes) -> Struct:
    """A list is (the type of its items, the items). The value of a Boolean field is its type."""
    return _read_struct(iter(data))


def encode(struct: Struct) -> bytes:
    return encode_fields(struct) + STOP


def encode_fields(struct: Struct, previous: int = 0) -> bytes:
    """Some fields of a struct, which follow the field numbered `previous`."""
    encoded = []
    for number, (kind, value) in struct.items():
        encoded.append(field_header(number, kind, previous))
        if kind not in (_TRUE, _FALSE):
            encoded.append(_encoded(kind, value))
        previous = number
    return b"".join(encoded)


def field_header(number: int, kind: int, previous: int) -> bytes:
    if 0 < number - previous < 16:
        return bytes([(number - previous) << 4 | kind])
    return bytes([kind]) + _encoded(_I16, number)


def list_header(kind: int, count: int) -> bytes:
    return bytes([count << 4 | kind]) if count < 15 else bytes([0xF0 | kind]) + _varint(count)


def _encoded(kind: int, value: Any) -> bytes:
    if kind in (_I16, _I32, I64):
        return _varint(value << 1 ^ value >> 63)
    if kind == STRUCT:
        return encode(value)
    if kind == LIST:
        item_kind, items = value
        return list_header(item_kind, len(items)) + b"".join(_encoded(item_kind, item) for item in items)
    return _varint(len(value)) + value if kind == _BINARY else value


def _varint(number: int) -> bytes:
    digits = []
    while number > 127:
        digits.append(number & 127 | 128)
        number >>= 7
    return bytes([*digits, number])


def _read_struct(stream: Iterator[int]) -> Struct:
    struct: Struct = {}
    number = 0
    while header := next(stream):
        step, kind = divmod(header, 16)
        number = number + step if step else _read(_I16, stream)
        struct[number] = kind, None if kind in (_TRUE, _FALSE) else _read(kind, stream)
    return struct


def _read(kind: int, stream: Iterator[int]) -> Any:
    if kind in (_I16, _I32, I64):
        zigzag = _read_varint(stream)
        return zigzag >> 1 ^ -(zigzag & 1)
    if kind == STRUCT:
        return _read_struct(stream)
    if kind == LIST:
        count, item_kind = divmod(next(stream), 16)
        return item_kind, [_read(item_kind, stream) for _ in range(count if count < 15 else _read_varint(stream))]
    size = _read_varint(stream) if kind == _BINARY else {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}[kind]
    return bytes(islice(stream, size))


def _read_varint(stream: Iterator[int]) -> int:
    number = shift = 0
    while (digit := next(stream)) > 127:
        number, shift = number | (digit & 127) << shift, shift + 7
    return number | digit << shift
