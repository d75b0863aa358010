"""The named columns of a table in memory, whichever library holds it. None of those libraries is imported."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpimine.base.columns import Column, unique_names
from mpimine.base.errors import InputError, reason
from mpimine.tables.pandas_conventions import (
    level_name,
    period_column,
    period_starts,
    shadowed_level,
    with_stored_index,
)

LabelledArrays = list[tuple[Any, Any]]


@dataclass(frozen=True)
class Unusable:
    """Stands in for the array of a column that is passed over."""

    rows: int
    why: str

    def __len__(self) -> int:
        return self.rows


def named_arrays(data: Any) -> dict[str, Any]:
    """Each column's array, under the name that rules give it. A query is run."""
    pairs = _labels_and_arrays(data)
    names = unique_names(str(label) for label, _ in pairs)
    return {name: array for name, (_, array) in zip(names, pairs, strict=True)}


def is_query(data: Any) -> bool:
    """Whether the rows are yet to be computed, so that they may come in another order each time."""
    return (is_from(data, "polars") and hasattr(data, "collect")) or type(data).__name__ == "DuckDBPyRelation"


def is_from(value: Any, library: str) -> bool:
    """Whether the value's class, or a base of it, is that library's."""
    return any(base.__module__.partition(".")[0] == library for base in type(value).__mro__)


def periods_as_times(ordinals: Any, frequency: str) -> Any:
    """The starts of periods as a datetime64 array."""
    column = period_column("", frequency)
    if column.kind == "unusable":
        return Unusable(len(ordinals), column.remark)
    return period_starts(ordinals, frequency).view(column.dtype)


def _labels_and_arrays(data: Any) -> LabelledArrays:
    if isinstance(data, np.ndarray) and data.dtype.names:
        return [(name, data[name]) for name in data.dtype.names]
    if isinstance(data, np.ndarray) and data.ndim == 2:
        if isinstance(data, np.matrix):  # its columns would stay two-dimensional
            data = np.asarray(data)
        return [("", array) for array in data.T]
    if isinstance(data, Mapping):
        return list(data.items())
    if is_query(data):
        return _labels_and_arrays(_result_of(data))
    if is_from(data, "astropy") and hasattr(data, "colnames"):
        return [(name, data[name]) for name in data.colnames]
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        return [*data.items(), *_index_levels(data)]
    if is_from(data, "polars") and hasattr(data, "get_columns"):
        return [(series.name, series) for series in data.get_columns()]
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema"):
        return _arrow_columns(data)
    raise InputError(
        f"cannot read a {type(data).__name__} as a table. Give paths, a DataFrame, an Arrow table or a dict of arrays."
    )


def _result_of(query: Any) -> Any:
    import pyarrow as pa

    try:
        return query.collect() if is_from(query, "polars") else pa.table(query)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"the query of the {type(query).__name__} failed: {reason(error)}") from error


def _index_levels(frame: Any) -> LabelledArrays:
    index, pairs = frame.index, []
    columns = {str(label): array for label, array in frame.items()}
    for level, label in enumerate(index.names):
        values = index.get_level_values(level)
        holds_times = values.inferred_type.startswith(("date", "timedelta", "period"))
        name = level_name(label, level, index.nlevels, holds_times=holds_times)
        if name is None:
            continue
        shadowed = shadowed_level(name, columns)
        if shadowed is None:
            pairs.append((name, values))
        elif not values.to_series(index=index).equals(columns[name]):  # else it is that column, set with drop=False
            pairs.append((shadowed.name, Unusable(len(values), shadowed.remark)))
    return pairs


def _arrow_columns(data: Any) -> LabelledArrays:
    """The same columns as the table would have in a Parquet file."""
    import pyarrow as pa

    from mpimine.tables.arrow import column_of, period_frequency, period_ordinals

    table = pa.table(data)
    found: dict[str, tuple[Column, Any]] = {}
    for name, field, array in zip(unique_names(table.column_names), table.schema, table.columns, strict=True):
        if (frequency := period_frequency(field)) is None:
            found[name] = column_of(name, field.type), array
        else:
            found[name] = period_column(name, frequency), periods_as_times(period_ordinals(array), frequency)
    pairs: LabelledArrays = []
    for name, (column, array) in with_stored_index(found, table.schema.metadata, len(table)).items():
        if column.kind == "unusable" and (name not in found or column != found[name][0]):  # because of the index
            pairs.append((name, Unusable(len(table), column.remark)))
        elif isinstance(array, range):
            pairs.append((name, np.arange(array.start, array.stop, array.step)))
        else:
            pairs.append((name, array))
    return pairs
