"""netCDF's conventions: missing values, valid ranges, packed values, and times counted from an epoch."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from mpimine.columns import NUMBER_KINDS, Column
from mpimine.settings import NUMBER
from mpimine.tables.hdf5.access import attribute, text_attribute
from mpimine.tables.hdf5.sources import Source

# What the netCDF library leaves in the rows that were never written.
_DEFAULT_FILLS = {
    "int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295,
    "int64": -9223372036854775806, "uint64": 18446744073709551614,
    "float32": 9.969209968386869e36, "float64": 9.969209968386869e36,
}  # fmt: skip
_NANOSECONDS = {"day": 86400 * 10**9, "hour": 3600 * 10**9, "minute": 60 * 10**9, "second": 10**9,
                "millisecond": 10**6, "microsecond": 10**3, "nanosecond": 1}  # fmt: skip
_SINCE = re.compile(
    r"(\w+?)s? since (\d{4})-(\d\d?)-(\d\d?)(?:[T ]+(\d\d?):(\d\d?)(?::(\d\d?(?:\.\d+)?))?)?"
    r"\s*(Z|UTC|([+-]?)(\d\d?)(?::?(\d\d))?)?"
)


def is_netcdf(file: Any) -> bool:
    return "_NCProperties" in file.attrs


def is_bare_dimension(dataset: Any) -> bool:
    return text_attribute(dataset, "NAME").startswith("This is a netCDF dimension but not")


def along_main_dimension(variables: dict[str, Any]) -> dict[str, Any]:
    """The variables along the dimension that has most values."""
    groups: dict[str, dict[str, Any]] = {}
    for name, variable in variables.items():
        scales = variable.dims[0]
        groups.setdefault((scales[0] if len(scales) else variable).name, {})[name] = variable
    return max(groups.values(), key=lambda group: (len(group) > 1, sum(map(len, group.values()))))


def with_conventions(source: Source, dataset: Any, netcdf: bool) -> Source:
    """The attributes are honoured in any HDF5 file; the default fill values only in a netCDF one."""
    column = source.column
    if column.kind not in NUMBER_KINDS or not (netcdf or len(dataset.attrs)):
        return source
    fills = _numbers(dataset, "_FillValue")
    if netcdf and not fills and column.dtype in _DEFAULT_FILLS:
        fills = [_DEFAULT_FILLS[column.dtype]]
    fills += _numbers(dataset, "missing_value")
    if column.kind == "float":
        with np.errstate(over="ignore"):
            fills = [np.dtype(column.dtype).type(fill) for fill in fills]
    unsigned = text_attribute(dataset, "_Unsigned").lower() == "true" and column.dtype.startswith("int")
    scale, shift = (next(iter(_numbers(dataset, name)), None) for name in ("scale_factor", "add_offset"))
    factors = [factor.dtype for factor in (scale, shift) if factor is not None]
    dtype = np.result_type("u" * unsigned + column.dtype, *factors, *([np.float32] if factors else []))
    column = replace(Column.of_dtype(column.name, dtype), nullable=True)
    source = replace(source, column=column, fills=tuple(fills), unsigned=unsigned, scale=scale, shift=shift)
    source = _with_limits(source, dataset)
    return _with_epoch(source, text_attribute(dataset, "units"), text_attribute(dataset, "calendar"))


def _numbers(dataset: Any, name: str) -> list[Any]:
    text = text_attribute(dataset, name).strip()
    values = np.ravel(float(text) if re.fullmatch(NUMBER, text) else attribute(dataset, name))
    return list(values) if values.dtype.kind in "iuf" else []


def _with_limits(source: Source, dataset: Any) -> Source:
    """Limits are in stored units, but for floats on packed integers, which writers give in unpacked ones."""
    limits = _numbers(dataset, "valid_range")
    if len(limits) != 2:
        limits = [next(iter(_numbers(dataset, name)), None) for name in ("valid_min", "valid_max")]
    stored = dataset.dtype.newbyteorder("=")

    def comparable(limit: Any) -> Any:
        if source.unsigned and limit.dtype == stored:
            return limit.view(f"u{stored.itemsize}")
        with np.errstate(over="ignore"):
            return stored.type(limit) if stored.kind == "f" else limit

    low, high = (None if limit is None else comparable(limit) for limit in limits)
    unpacked = stored.kind != "f" and any(isinstance(limit, np.floating) for limit in limits)
    return replace(source, limits=(low, high), unpacked_limits=unpacked)


def _with_epoch(source: Source, units: str, calendar: str) -> Source:
    """Times in other calendars, or counted from before the Gregorian one began, stay plain numbers."""
    match = _SINCE.fullmatch(units.strip())
    if not match or match[1] not in _NANOSECONDS or int(match[2]) < 1583:
        return source
    if calendar.lower() not in ("", "standard", "gregorian", "proleptic_gregorian"):
        return source
    day = int(np.datetime64(f"{match[2]}-{int(match[3]):02}-{int(match[4]):02}").astype(np.int64))
    zone = (int(match[10] or 0) * 60 + int(match[11] or 0)) * (-1 if match[9] == "-" else 1)
    minutes = (day * 24 + int(match[5] or 0)) * 60 + int(match[6] or 0) - zone
    origin, unit = minutes * 60 * 10**9 + round(float(match[7] or 0) * 1e9), _NANOSECONDS[match[1]]
    name, day_length = source.column.name, _NANOSECONDS["day"]
    if source.column.kind == "integer" and unit == day_length and origin % day_length == 0:
        return replace(source, column=Column(name, "date", "datetime64[D]"), epoch=(origin // day_length, 1))
    tick = 1 if unit == 1 else 1000
    column = Column(name, "timestamp", "datetime64[ns]" if tick == 1 else "datetime64[us]", utc=bool(match[8]))
    return replace(source, column=column, epoch=(origin // tick, unit // tick))
