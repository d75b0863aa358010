"""Targets and weights that are passed as arrays, as in `mine(X, y)`. They join the table as columns."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from mpimine.base.columns import unique_names
from mpimine.base.errors import InputError, unknown_column
from mpimine.base.options import texts
from mpimine.model.search_space import SearchSpace
from mpimine.tables.opening import columns_in_memory, paths_in

_DEFAULT_NAMES = {"y": "y", "targets": "y", "average": "value", "weight": "weight"}


def with_arrays_as_columns(data: Any, options: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The table and the options, with the name of a new column in place of each array, and `y` among the targets."""
    options, columns = dict(options), None
    for option, default in _DEFAULT_NAMES.items():
        array = _flattened(options[option])
        if not _is_array(array, data):
            continue
        columns = columns or _columns_to_join(option, data)
        _require_aligned(option, array, data, len(next(iter(columns.values()), ())))
        name = getattr(array, "name", None)
        if not isinstance(name, str) or not name or (name in columns and not _is_same(array, columns[name])):
            name = unique_names([*columns, default])[-1]
        columns[name], options[option] = array, name
    if (y := options.pop("y")) is not None:
        options["targets"] = [
            *texts("y", y),
            *texts("targets", () if options["targets"] is None else options["targets"]),
        ]
    return data if columns is None else columns, options


def with_mined_columns(data: Any, space: SearchSpace, y: Any, weight: Any) -> Any:
    """New data with `y` as the column that the rules' targets are on, and `weight` as their column of weights."""
    targets = {name for family in space.families for name in family.defined_on}
    mined = {"y": targets, "weight": set(filter(None, [space.weight]))}
    columns = None
    for option, array in {"y": _flattened(y), "weight": _flattened(weight)}.items():
        if array is None:
            continue
        if len(mined[option]) != 1:
            raise InputError(f"{option} is one column, but the rules have {len(mined[option])} for it. Leave it out.")
        columns = columns or _columns_to_join(option, data)
        if isinstance(array, str):
            if array not in columns:
                raise unknown_column(array, columns, "the table")
            array = columns[array]
        _require_aligned(option, array, data, len(next(iter(columns.values()), ())))
        columns[mined[option].pop()] = array
    return data if columns is None else columns


def _flattened(value: Any) -> Any:
    """A frame or a matrix of one column, as that column."""
    if getattr(value, "shape", ())[1:] != (1,):
        return value
    return value.iloc[:, 0] if hasattr(value, "iloc") else next(iter(columns_in_memory(value).values()))


def _columns_to_join(option: str, data: Any) -> dict[str, Any]:
    if paths_in(data) is not None:
        raise InputError(f"{option} is an array, but the table is in files. Name one of its columns.")
    return columns_in_memory(data)


def _is_array(value: Any, data: Any) -> bool:
    """Rather than names or conditions. Strings are values if there is one for each row, and one repeats."""
    if isinstance(value, str) or not isinstance(value, Sized) or not len(value) or isinstance(value, set | Mapping):
        return False
    if isinstance(value, list | tuple) and not all(isinstance(each, str) for each in value):
        return len(value) > 1
    items = np.asarray(value)
    if items.dtype.kind not in "OSUT" or not all(isinstance(each, str) for each in items.flat[:1000]):
        return True
    return paths_in(data) is None and len(set(items.flat)) < len(items) == _rows(data)


def _rows(data: Any) -> int:
    return len(next(iter(data.values()), ())) if isinstance(data, Mapping) else len(data)


def _is_same(array: Any, other: Any) -> bool:
    first, second = np.asarray(array), np.asarray(other)
    return first.dtype == second.dtype and bool(np.all((first == second) | (first != first)))


def _require_aligned(option: str, array: Any, data: Any, rows: int) -> None:
    if np.shape(array) != (rows,):
        raise InputError(
            f"{option} has the shape {np.shape(array)}, but the table has {rows:,} rows. Give one value a row."
        )
    if hasattr(array, "iloc") and hasattr(data, "iloc") and not array.index.equals(data.index):
        raise InputError(f"{option} has another index than the table. Align them, or pass {option}.to_numpy().")
