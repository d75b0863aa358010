"""Arrow's types and arrays as columns and values.

Arrays are read through their buffers. `to_numpy` would turn nullable integers into floats, and like every
call that takes Python scalars it imports pandas, which costs more than a small run.
"""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from mpimine.base.columns import Array, Column, Values, decode_text
from mpimine.tables.pandas_conventions import NOT_A_TIME, period_starts

_FLOAT_DIGITS = 15
_INT64_DIGITS = 18
_TEXT_TYPES = ("string", "large_string", "string_view", "binary", "large_binary", "binary_view")
_INTERVAL = np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])


def column_of(name: str, arrow_type: Any) -> Column:
    """The column by its type alone. See `may_pass_int64` for what that leaves open."""
    types = pa.types
    if types.is_dictionary(arrow_type):
        return column_of(name, arrow_type.value_type)
    if types.is_null(arrow_type):
        return Column(name, "empty")
    if types.is_boolean(arrow_type):
        return Column(name, "boolean", "bool")
    if types.is_integer(arrow_type):
        return Column(name, "integer", _numpy_dtype(arrow_type).name)
    if types.is_floating(arrow_type):
        return Column(name, "float", _numpy_dtype(arrow_type).name)
    if types.is_decimal(arrow_type):
        if arrow_type.scale == 0:
            return Column(name, "integer", "int64", stored="decimal")
        remark = f"its decimals are read as float64, which keeps {_FLOAT_DIGITS} digits"
        return Column(name, "float", remark=remark if arrow_type.precision > _FLOAT_DIGITS else "", stored="decimal")
    if types.is_date(arrow_type):
        return Column(name, "date", "datetime64[D]")
    if types.is_timestamp(arrow_type):
        return Column(name, "timestamp", f"datetime64[{arrow_type.unit}]", utc=arrow_type.tz is not None)
    if types.is_duration(arrow_type):
        return Column(name, "duration", f"timedelta64[{arrow_type.unit}]")
    if str(arrow_type) in _TEXT_TYPES:
        return Column(name, "text")
    return Column.unusable(name, "it is nested" if types.is_nested(arrow_type) else f"its type is {arrow_type}")


def column_of_array(name: str, array: Any) -> Column:
    """The column by its type and all of its values."""
    if array.type == pa.month_day_nano_interval():  # DuckDB's INTERVAL
        intervals = _intervals(_single_chunk(array)).present()
        if intervals["months"].any() or (intervals["nanoseconds"] % 1000).any():
            return Column.unusable(name, "its intervals count months or nanoseconds")
        return Column(name, "duration", "timedelta64[us]")
    if may_pass_int64(array.type) and not fits_int64(array):
        return rounded_column(name)
    return column_of(name, array.type)._replace(nullable=array.null_count > 0)


def may_pass_int64(arrow_type: Any) -> bool:
    """Whether it is a type of whole decimals, as databases export integers, that is wider than int64."""
    if pa.types.is_dictionary(arrow_type):
        return may_pass_int64(arrow_type.value_type)
    return bool(pa.types.is_decimal(arrow_type) and arrow_type.scale == 0 and arrow_type.precision > _INT64_DIGITS)


def fits_int64(array: Any) -> bool:
    """Whether every value of an array of whole decimals fits int64."""
    try:
        array.cast(pa.int64())
    except pa.ArrowInvalid:
        return False
    return True


def rounded_column(name: str) -> Column:
    """The column for whole decimals that do not fit int64."""
    remark = f"it passes 64 bits and is read as float64, which keeps {_FLOAT_DIGITS} digits"
    return Column(name, "float", remark=remark, stored="decimal")


def period_frequency(field: Any) -> str | None:
    """The frequency of a field of pandas' periods, or None for any other field.

    Periods have an Arrow type of their own only once pandas has registered it, so the metadata is read too.
    """
    if getattr(field.type, "extension_name", "") == "pandas.period":
        return str(field.type.freq)
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def period_ordinals(array: Any) -> Array:
    """The int64 ordinals of an array of periods, with NaT for nulls, as pandas has them."""
    array = _single_chunk(array)
    array = getattr(array, "storage", array)
    valid = validity(array)
    return data_of(array) if valid is None else np.where(valid, data_of(array), NOT_A_TIME)


def period_values(array: Any, frequency: str) -> Values:
    """The starts of the periods, in the unit of `period_column`."""
    starts = period_starts(period_ordinals(array), frequency)
    return Values(starts).without(starts == NOT_A_TIME)


def values_of(array: Any, column: Column) -> Values:
    """The values of an array whose column is not unusable.

    Times are int64 counts of the unit of `column.dtype`, and text is codes into labels. Numbers in one chunk are not
    copied.
    """
    array = _single_chunk(array)
    encoded = pa.types.is_dictionary(array.type)
    if column.kind == "text":
        if not encoded:
            is_view = str(array.type).endswith("_view")
            array = (array.cast(pa.large_binary()) if is_view else array).dictionary_encode()
        labels = [decode_text(label or "") for label in array.dictionary.to_pylist()]
        return Values(data_of(array.indices), validity(array.indices), labels)
    if encoded:
        array = array.dictionary_decode()
    if pa.types.is_decimal(array.type) and column.kind == "integer":
        array = array.cast(pa.int64())
    elif pa.types.is_decimal(array.type):
        array = array.cast(pa.string()).cast(pa.float64())  # Arrow's direct cast is not correctly rounded
    if array.type == pa.month_day_nano_interval():
        intervals = _intervals(array)
        days = intervals.data["days"].astype(np.int64)
        return Values(days * 86_400_000_000 + intervals.data["nanoseconds"] // 1000, intervals.valid)
    data = data_of(array)
    if pa.types.is_date64(array.type):
        data = data // 86_400_000  # from milliseconds to days
    elif column.kind == "date":
        data = data.astype(np.int64)
    return Values(data, validity(array))


def data_of(array: Any) -> Array:
    """The values of a Boolean or fixed-width array; those under nulls are arbitrary."""
    if pa.types.is_boolean(array.type):
        return _bits(array, 1)
    dtype = _numpy_dtype(array.type)
    return np.frombuffer(array.buffers()[1] or b"", dtype, len(array), array.offset * dtype.itemsize)


def validity(array: Any) -> Array | None:
    """A Boolean a row that is true where there is a value, or None if there are no nulls."""
    return _bits(array, 0) if array.null_count else None


def _single_chunk(array: Any) -> Any:
    if not isinstance(array, pa.ChunkedArray):
        return array
    if array.num_chunks > 1 and pa.types.is_dictionary(array.type):
        # Arrow cannot merge dictionaries that hold nulls or views, or that outgrow their indices.
        plain = pa.large_binary() if str(array.type.value_type) in _TEXT_TYPES else array.type.value_type
        return pa.concat_arrays([chunk.dictionary.cast(plain).take(chunk.indices) for chunk in array.chunks])
    return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()


def _intervals(array: Any) -> Values:
    data = np.frombuffer(array.buffers()[1] or b"", _INTERVAL, len(array), array.offset * _INTERVAL.itemsize)
    return Values(data, validity(array))


def _numpy_dtype(arrow_type: Any) -> np.dtype[Any]:
    kind = "i"
    if pa.types.is_floating(arrow_type):
        kind = "f"
    elif pa.types.is_unsigned_integer(arrow_type):
        kind = "u"
    return np.dtype(f"{kind}{arrow_type.bit_width // 8}")


def _bits(array: Any, buffer: int) -> Array:
    first, skipped = divmod(array.offset, 8)
    packed = np.frombuffer(array.buffers()[buffer] or b"", np.uint8)[first:]
    return np.unpackbits(packed, count=skipped + len(array), bitorder="little")[skipped:].view(bool)
