"""netCDF's conventions: missing values, valid ranges, packed values, and times counted from an epoch."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from mpimine.base.columns import NUMBER_KINDS, Column
from mpimine.base.options import NUMBER
from mpimine.tables.hdf5.access import attribute, text_attribute
from mpimine.tables.hdf5.datasets import readable_dtype
from mpimine.tables.hdf5.sources import Source

# What the netCDF library leaves in the rows that were never written.
_DEFAULT_FILLS = {
    "int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295,
    "int64": -9223372036854775806, "uint64": 18446744073709551614,
    "float32": 9.969209968386869e36, "float64": 9.969209968386869e36,
}  # fmt: skip
_MARKS = ("_Netcdf4Dimid", "_Netcdf4Coordinates")
_SYNONYMS = {
    **dict.fromkeys(("kelvin", "kelvins", "degk", "deg_k", "degree_k", "degrees_k"), "K"),
    **dict.fromkeys(("celsius", "degc", "deg_c", "degree_c", "degrees_c", "degree_celsius", "degrees_celsius"), "degC"),
    **dict.fromkeys(("meter", "meters", "metre", "metres"), "m"),
    "percent": "%",
}


def is_netcdf(group: Any) -> bool:
    """Whether the file says so itself."""
    attributes = group.file.attrs
    return "_NCProperties" in attributes or "_nc3_strict" in attributes


def is_variable(dataset: Any) -> bool:
    """Files from before netCDF 4.4.1 are told by their variables."""
    attributes = dataset.attrs
    if not len(attributes):
        return False
    if any(mark in attributes for mark in _MARKS) or is_bare_dimension(dataset):
        return True
    return "DIMENSION_LIST" in attributes and _has_default_fill(dataset)


def _has_default_fill(dataset: Any) -> bool:
    dtype = readable_dtype(dataset)
    return dtype.name in _DEFAULT_FILLS and dataset.fillvalue == dtype.type(_DEFAULT_FILLS[dtype.name])


def is_bare_dimension(dataset: Any) -> bool:
    """Whether the dataset only stands for a dimension, and holds no values."""
    return text_attribute(dataset, "NAME").startswith("This is a netCDF dimension but not")


def along_main_dimension(variables: Iterable[tuple[str, Any]]) -> list[str]:
    """The names of the variables along the dimension that has most values."""
    groups: dict[str, dict[str, int]] = {}
    for name, variable in variables:
        groups.setdefault(_first_dimension(variable), {})[name] = len(variable)
    return list(max(groups.values(), key=lambda lengths: (len(lengths) > 1, sum(lengths.values()))))


def _first_dimension(variable: Any) -> str:
    scales = variable.dims[0]
    return (scales[0] if len(scales) else variable).name


def is_characters(dataset: Any) -> bool:
    """Text in the classic model: a row of characters a string."""
    return len(dataset.shape) == 2 and readable_dtype(dataset) == "S1"


def with_conventions(source: Source, dataset: Any, netcdf: bool) -> Source:
    """The attributes are honoured in any HDF5 file; the default fill values only in a netCDF one."""
    column = source.column
    if not (netcdf or len(dataset.attrs)):
        return source
    if column.kind == "text":
        return _with_missing_labels(source, dataset)
    if column.kind not in NUMBER_KINDS:
        return source
    fills = _numbers(dataset, "_FillValue")
    if not fills and column.dtype in _DEFAULT_FILLS and (netcdf or _has_default_fill(dataset)):
        fills = [_DEFAULT_FILLS[column.dtype]]
    fills += _numbers(dataset, "missing_value")
    if column.kind == "float":
        with np.errstate(over="ignore"):
            fills = [np.dtype(column.dtype).type(fill) for fill in fills]
    unsigned = text_attribute(dataset, "_Unsigned").lower() == "true" and column.dtype.startswith("int")
    scale, shift = (next(iter(_numbers(dataset, name)), None) for name in ("scale_factor", "add_offset"))
    factors = [factor.dtype for factor in (scale, shift) if factor is not None]
    dtype = np.result_type("u" * unsigned + column.dtype, *factors, *([np.float32] if factors else []))
    column = Column.of_dtype(column.name, dtype)._replace(nullable=True)
    source = source._replace(column=column, fills=tuple(fills), unsigned=unsigned, scale=scale, shift=shift)
    source = _with_limits(source, dataset)
    return _with_units(source, dataset)


def _with_missing_labels(source: Source, dataset: Any) -> Source:
    keys = ("_FillValue", "missing_value")
    if source.labels is not None:
        fills = {fill for key in keys for fill in _numbers(dataset, key)}
        return source._replace(labels={code: word for code, word in source.labels.items() if code not in fills})
    return source._replace(missing_labels=tuple(text_attribute(dataset, key) for key in keys))


def _numbers(dataset: Any, name: str) -> list[Any]:
    text = text_attribute(dataset, name).strip()
    values = np.ravel(float(text) if re.fullmatch(NUMBER, text) else attribute(dataset, name))
    return list(values) if values.dtype.kind in "iuf" else []


def _with_limits(source: Source, dataset: Any) -> Source:
    """Limits are in stored units, but for floats on packed integers, which writers give in unpacked ones."""
    limits = _numbers(dataset, "valid_range")
    if len(limits) != 2:
        limits = [next(iter(_numbers(dataset, name)), None) for name in ("valid_min", "valid_max")]
    stored = dataset.dtype.base.newbyteorder("=")

    def comparable(limit: Any) -> Any:
        if source.unsigned and limit.dtype == stored:
            return limit.view(f"u{stored.itemsize}")
        with np.errstate(over="ignore"):
            return stored.type(limit) if stored.kind == "f" else limit

    low, high = (None if limit is None else comparable(limit) for limit in limits)
    unpacked = stored.kind != "f" and any(isinstance(limit, np.floating) for limit in limits)
    return source._replace(limits=(low, high), unpacked_limits=unpacked)


def _with_units(source: Source, dataset: Any) -> Source:
    """Times are converted where they can be. Other numbers keep their units, to be compared between files."""
    from mpimine.tables.hdf5 import times
    from mpimine.tables.pandas_conventions import NOT_A_TIME

    stated = next(filter(None, (text_attribute(dataset, key) for key in ("units", "Units", "unit"))), "")
    units, calendar, column = " ".join(stated.split()), text_attribute(dataset, "calendar"), source.column
    if text_attribute(dataset, "dtype").startswith("timedelta64"):  # as xarray marks them
        converted = times.as_durations(column, units)
    else:
        converted = times.as_moments(column, units, calendar)
    if converted:
        return source._replace(column=converted[0], epoch=converted[1])
    if column.dtype == "int64" and (times.is_since(units) or units in times.UNIT_NAMES):
        source = source._replace(fills=(*source.fills, NOT_A_TIME))
    if times.is_since(units):
        units = times.standard_spelling(units, calendar)
        return source._replace(column=column._replace(units=units, remark=f"it is read as plain numbers of {units}"))
    units = times.UNIT_NAMES.get(units) or _SYNONYMS.get(units.lower(), units)
    return source._replace(column=column._replace(units=units))
