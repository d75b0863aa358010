"""Tables that are already in memory: DataFrames, Arrow tables, NumPy arrays and dicts of arrays."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mpimine.base.columns import MISSING_WORDS, Array, Column, Values
from mpimine.base.errors import InputError, reason
from mpimine.base.settings import NUMBER
from mpimine.tables.frames import Unusable, is_from, named_arrays, periods_as_times
from mpimine.tables.missing import MissingCodes
from mpimine.tables.parts import Block, Part, steps
from mpimine.tables.strings import Adopted, Slicer, retyped

__all__ = ["MemoryPart", "Slicer", "adopt"]


@dataclass
class MemoryPart(Part):
    slicers: dict[str, Slicer]

    @classmethod
    def of(cls, data: Any, missing: Sequence[str] = (), texts: Collection[str] = ()) -> MemoryPart:
        """`missing` has the user's codes. Here they only keep a word from making text of a column of numbers.

        The strings of the columns in `texts` stay text, whatever they spell.
        """
        named = named_arrays(data)
        part = cls("the table", _common_length(named), [], "in memory", {})
        missing_codes = MissingCodes.parse(missing, named)
        for name, array in named.items():
            codes = missing_codes.of(name)
            column, part.slicers[name], words = _adopt(name, array, {code.lower() for code in codes}, name in texts)
            part.columns.append(column)
            matched = {word.strip().lower() for word in words}
            part.matched_codes.update((name, code) for code in codes if code.lower() in matched)
        return part

    def blocks(self, names: Sequence[str], start: int, stop: int, max_rows: int) -> Iterator[Block]:
        for first, rows in steps(start, stop, max_rows):
            yield Block(first, rows, partial(self._fetch, slice(first, first + rows)))

    def _fetch(self, rows: slice, name: str, offsets: Array | None) -> Values:
        return self.slicers[name](rows).take(offsets)


def adopt(name: str, array: Any) -> tuple[Column, Slicer]:
    """Types an array of any library on all of its values. Returns the column, and what reads a slice of it."""
    return _adopt(name, array, ())[:2]


def _common_length(named: dict[str, Any]) -> int:
    for name, array in named.items():
        if not hasattr(array, "__len__") or isinstance(array, str | bytes) or getattr(array, "ndim", 1) == 0:
            raise InputError(f"column {name!r} is a single value. Give an array for each column.")
        first = next(iter(named))
        if len(array) != len(named[first]):
            raise InputError(
                f"column {name!r} has {len(array)} rows, but {first!r} has "
                f"{len(named[first])}. All columns must be arrays of one length."
            )
    return len(next(iter(named.values()), ()))


def _adopt(name: str, array: Any, codes: Collection[str], is_text: bool = False) -> Adopted:
    def means_missing(word: str) -> bool:
        word = word.strip().lower()
        return word in MISSING_WORDS or (word in codes and not re.fullmatch(NUMBER, word))

    array = _standard_array(array)
    words: set[str] = set()
    if isinstance(array, list):
        from mpimine.tables.objects import uniform_array

        array, words = uniform_array(array, means_missing)
    if isinstance(array, Unusable):
        return Adopted(Column.unusable(name, array.why), _no_values)
    column, slicer = _adopt_numpy(name, array) if isinstance(array, np.ndarray) else _adopt_arrow(name, array)
    if column.kind == "text" and not is_text:
        return retyped(column, slicer, codes)
    return Adopted(column, slicer, words)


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
    if is_from(array, "polars") and str(dtype) in ("Int128", "UInt128"):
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


def _adopt_numpy(name: str, array: Array) -> tuple[Column, Slicer]:
    plain, column = np.asarray(array), Column.of_dtype(name, array.dtype)
    if not isinstance(array, np.ma.MaskedArray):
        return column, lambda rows: Values.of_array(plain[rows], column)
    masked = np.ma.getmaskarray(array)
    return replace(column, nullable=True), lambda rows: Values.of_array(plain[rows], column).without(masked[rows])


def _adopt_arrow(name: str, array: Any) -> tuple[Column, Slicer]:
    from mpimine.tables.arrow import column_of_array, values_of

    column = column_of_array(name, array)
    return column, lambda rows: values_of(array[rows], column)
