"""Tables that are already in memory: DataFrames, Arrow tables, NumPy arrays and dicts of arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mpimine.columns import Array, Column, Values, unique_names
from mpimine.errors import InputError, reason
from mpimine.tables.parts import Block, Part, steps

Slicer = Callable[[slice], Values]


@dataclass
class MemoryPart(Part):
    slicers: dict[str, Slicer]

    @classmethod
    def of(cls, data: Any) -> MemoryPart:
        named = named_arrays(data)
        lengths = {name: len(array) for name, array in named.items() if hasattr(array, "__len__")}
        rows = next(iter(lengths.values()), 0)
        for name in named:
            if name not in lengths:
                raise InputError(f"column {name!r} is a single value. Give an array for each column.")
            if lengths[name] != rows:
                raise InputError(
                    f"column {name!r} has {lengths[name]} rows, but {next(iter(lengths))!r} has "
                    f"{rows}. All columns must be arrays of one length."
                )
        adopted = [adopt(name, array) for name, array in named.items()]
        slicers = {column.name: slicer for column, slicer in adopted}
        return cls("the table", rows, [column for column, _ in adopted], "in memory", slicers)

    def blocks(self, names: Sequence[str], start: int, stop: int, most_rows: int) -> Iterator[Block]:
        for first, rows in steps(start, stop, most_rows):
            yield Block(first, rows, partial(self._fetch, slice(first, first + rows)))

    def _fetch(self, rows: slice, name: str, offsets: Array | None) -> Values:
        return self.slicers[name](rows).take(offsets)


def named_arrays(data: Any) -> dict[str, Any]:
    labels, arrays = _labels_and_arrays(data)
    return dict(zip(unique_names(map(str, labels)), arrays, strict=True))


def _labels_and_arrays(data: Any) -> tuple[list[Any], list[Any]]:
    if isinstance(data, np.ndarray) and data.dtype.names:
        return list(data.dtype.names), [data[name] for name in data.dtype.names]
    if isinstance(data, np.ndarray) and data.ndim == 2:
        return [""] * data.shape[1], list(data.T)
    if isinstance(data, Mapping) or (hasattr(data, "iloc") and hasattr(data, "columns")):
        pairs = list(data.items())
        return [name for name, _ in pairs], [array for _, array in pairs]
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema"):
        import pyarrow as pa

        table = pa.table(data)
        return table.column_names, table.columns
    raise InputError(
        f"cannot mine a {type(data).__name__}. Give paths, a DataFrame, an Arrow table or a dict of arrays."
    )


def adopt(name: str, array: Any) -> tuple[Column, Slicer]:
    dtype = getattr(array, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind == "O":
        return _adopt_through_arrow(name, array)
    masked = np.ma.getmaskarray(array) if type(array).__name__ == "MaskedArray" else None
    plain = np.asarray(array)
    column = Column.of_dtype(name, dtype) if plain.ndim == 1 else Column.unusable(name, "it is not flat")
    if masked is None:
        return column, lambda rows: Values.of_array(plain[rows], column)
    return replace(column, nullable=True), lambda rows: Values.of_array(plain[rows], column).without(masked[rows])


def _adopt_through_arrow(name: str, array: Any) -> tuple[Column, Slicer]:
    import pyarrow as pa

    from mpimine.tables.arrow import column_of, values_of

    try:
        if not isinstance(array, pa.Array | pa.ChunkedArray):
            array = pa.array(array, from_pandas=True)
        column = replace(column_of(name, array.type), nullable=array.null_count > 0)
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError) as error:
        column = Column.unusable(name, f"its values are not of one type ({reason(error)})")
    return column, lambda rows: values_of(array[rows], column)
