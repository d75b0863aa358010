"""Arrow's types and arrays as columns and values.

Arrays are read through their buffers. `to_numpy` would turn nullable integers into floats, and like every
call that takes Python scalars it imports pandas, which costs more than a small run.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from mpimine.columns import Array, Column, Values, decode_text
from mpimine.errors import InputError

_FLOAT_DIGITS = 15


def column_of(name: str, arrow_type: Any) -> Column:
    types = pa.types
    if types.is_dictionary(arrow_type):
        return column_of(name, arrow_type.value_type)
    if types.is_null(arrow_type):
        return Column(name, "empty")
    if types.is_boolean(arrow_type):
        return Column(name, "boolean", "bool")
    if types.is_integer(arrow_type) or types.is_floating(arrow_type):
        return Column(name, "integer" if types.is_integer(arrow_type) else "float", _storage(arrow_type).name)
    if types.is_decimal(arrow_type):
        if arrow_type.scale == 0:
            return Column(name, "integer", "int64")
        remark = f"its decimals are read as float64, which keeps {_FLOAT_DIGITS} digits"
        return Column(name, "float", remark=remark if arrow_type.precision > _FLOAT_DIGITS else "")
    if types.is_date(arrow_type):
        return Column(name, "date", "datetime64[D]")
    if types.is_timestamp(arrow_type):
        return Column(name, "timestamp", f"datetime64[{arrow_type.unit}]", utc=arrow_type.tz is not None)
    if str(arrow_type) in ("string", "large_string", "string_view", "binary", "large_binary"):
        return Column(name, "text")
    return Column.unusable(name, "it is nested" if types.is_nested(arrow_type) else f"its type is {arrow_type}")


def values_of(array: Any, column: Column) -> Values:
    if isinstance(array, pa.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    encoded = pa.types.is_dictionary(array.type)
    if column.kind == "text":
        if not encoded:
            array = (array.cast(pa.string()) if str(array.type) == "string_view" else array).dictionary_encode()
        labels = [decode_text(label or "") for label in array.dictionary.to_pylist()]
        return Values(data_of(array.indices), validity(array.indices), labels)
    if encoded:
        array = array.dictionary_decode()
    if pa.types.is_decimal(array.type):
        try:  # floats go through text, as Arrow's direct cast is not correctly rounded
            array = array.cast(pa.int64()) if column.kind == "integer" else array.cast(pa.string()).cast(pa.float64())
        except pa.ArrowInvalid:
            raise InputError(f"column {column.name!r} has numbers past 64 bits. Leave it out with --exclude.") from None
    data = data_of(array)
    if column.kind == "date":
        data = data // 86_400_000 if pa.types.is_date64(array.type) else data.astype(np.int64)
    return Values(data, validity(array))


def data_of(array: Any) -> Array:
    """The values of a Boolean or fixed-width array; those under nulls are arbitrary."""
    if pa.types.is_boolean(array.type):
        return _bits(array, 1)
    dtype = _storage(array.type)
    return np.frombuffer(array.buffers()[1] or b"", dtype, len(array), array.offset * dtype.itemsize)


def validity(array: Any) -> Array | None:
    return _bits(array, 0) if array.null_count else None


def _storage(arrow_type: Any) -> np.dtype[Any]:
    kind = "f" if pa.types.is_floating(arrow_type) else "u" if pa.types.is_unsigned_integer(arrow_type) else "i"
    return np.dtype(f"{kind}{arrow_type.bit_width // 8}")


def _bits(array: Any, buffer: int) -> Array:
    first, skipped = divmod(array.offset, 8)
    packed = np.frombuffer(array.buffers()[buffer] or b"", np.uint8)[first:]
    return np.unpackbits(packed, count=skipped + len(array), bitorder="little")[skipped:].view(bool)
