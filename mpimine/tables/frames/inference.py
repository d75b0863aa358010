"""Infers the column that an array holds, whichever library it is from, by all of its values."""

import re
from collections.abc import Collection
from decimal import Decimal
from typing import Any

import numpy as np

from mpimine.base.columns import MISSING_WORDS, Array, Column, Values
from mpimine.base.errors import reason
from mpimine.base.options import NUMBER
from mpimine.tables.frames.libraries import Unusable, is_from, periods_as_times
from mpimine.tables.frames.strings import NO_STYLES, SliceReader, Styles, TypedColumn, parse_strings

_WIDE_INTEGERS = ("Int128", "UInt128")  # of Polars


def infer_column(name: str, array: Any, codes: Collection[str] = (), styles: Styles | None = NO_STYLES) -> TypedColumn:
    """Types a one-dimensional array, and gives the function that reads a slice of its rows.

    `codes` are the user's codes for a missing value, in lower case. Strings that spell numbers or dates are parsed,
    unless `styles` is None or they are declared as categories. A numeric NumPy array is neither scanned nor copied;
    objects and strings take a pass over all rows.
    """

    def means_missing(word: str) -> bool:
        word = word.strip().lower()
        return word in MISSING_WORDS or (word in codes and not re.fullmatch(NUMBER, word))

    stored = "" if str(getattr(array, "dtype", "")) in _WIDE_INTEGERS else "string"  # if text proves to be values
    array = _standard_array(array)
    words: set[str] = set()
    if isinstance(array, list):
        from mpimine.tables.frames.objects import uniform_array

        stored = _stored_type(array)
        array, words = uniform_array(array, means_missing)
    if isinstance(array, Unusable):
        return TypedColumn(Column.unusable(name, array.why), _no_values)
    if isinstance(array, np.ndarray):
        column, read = _numpy_column(name, array)
    else:
        column, read = _arrow_column(name, array)
    if column.kind != "text" or styles is None:
        return TypedColumn(column._replace(stored="string") if words and column.kind != "text" else column, read, words)
    if styles.mined is None and str(getattr(array, "type", "")).startswith("dictionary"):
        return TypedColumn(column, read)
    typed = parse_strings(column, read, codes, styles)
    return typed if typed.column.kind == "text" else typed._replace(column=typed.column._replace(stored=stored))


def _stored_type(cells: list[Any]) -> str:
    types = set(map(type, cells))
    if any(issubclass(each, str | bytes) for each in types):
        return "string"
    return "decimal" if Decimal in types else ""


def _no_values(rows: slice) -> Values:
    raise AssertionError("a column that is passed over is never read")


def _standard_array(array: Any) -> Any:
    """A plain or masked NumPy array, an Arrow array, a list of objects, or Unusable."""
    dtype = getattr(array, "dtype", None)
    if isinstance(array, Unusable) or is_from(array, "pyarrow"):
        return array
    if isinstance(dtype, np.dtype):
        return _from_numpy(array)
    if is_from(array, "pandas"):
        return _from_pandas(getattr(array, "array", array))
    if is_from(array, "polars") and str(dtype) in _WIDE_INTEGERS:
        array = array.cast(str)  # Arrow has no such type; the digits are read as in a CSV file
    if hasattr(array, "__arrow_c_stream__") and str(dtype) != "Object":
        import pyarrow as pa

        try:
            return pa.chunked_array(array)
        except pa.ArrowException as error:
            return Unusable(len(array), f"its type is {dtype} ({reason(error)})")
    return list(array)


def _from_numpy(array: Any) -> Any:
    if np.ndim(array) != 1:
        return Unusable(len(array), "it is not flat")
    if isinstance(array, np.ma.MaskedArray):
        array = np.ma.MaskedArray(np.asarray(array), np.ma.getmaskarray(array))
    elif is_from(array, "astropy") and hasattr(array, "unmasked"):
        array = np.ma.MaskedArray(np.asarray(array.unmasked), array.mask)
    else:
        array = np.asarray(array)
    has_objects = array.dtype.kind == "O" or hasattr(array.dtype, "na_object")
    return array.tolist() if has_objects else array


def _from_pandas(array: Any) -> Any:
    """For pandas' own types of array."""
    import pyarrow as pa

    type_name = str(array.dtype)
    if type_name.startswith("period["):
        return periods_as_times(array.asi8, type_name[len("period[") : -1])
    if type_name.startswith("Sparse["):
        return _from_numpy(np.asarray(array))
    if type_name == "category":
        categories = str(array.categories.dtype)
        if categories.startswith("interval"):  # the bins of `cut`
            array = array.rename_categories(str)
        elif categories.startswith(("period", "object")) and array.categories.inferred_type != "string":
            return list(array)
    try:
        return pa.array(array, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        return list(array)


def _numpy_column(name: str, array: Array) -> tuple[Column, SliceReader]:
    plain, column = np.asarray(array), Column.of_dtype(name, array.dtype)
    if not isinstance(array, np.ma.MaskedArray):
        return column, lambda rows: Values.of_array(plain[rows], column)
    masked = np.ma.getmaskarray(array)
    return column._replace(nullable=True), lambda rows: Values.of_array(plain[rows], column).without(masked[rows])


def _arrow_column(name: str, array: Any) -> tuple[Column, SliceReader]:
    from mpimine.tables.arrow import column_of_array, values_of

    column = column_of_array(name, array)
    return column, lambda rows: values_of(array[rows], column)
