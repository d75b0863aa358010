"""Tables as vaex exports them: `table/columns/NAME/data`, with a mask, a bitmap or string offsets beside each."""

import re
from typing import Any

import h5py
import numpy as np

from mpimine.base.columns import Column
from mpimine.tables.hdf5.access import text_attribute
from mpimine.tables.hdf5.datasets import no_storage, plain_source, storage_of
from mpimine.tables.hdf5.part import read_whole
from mpimine.tables.hdf5.sources import Source

_TIME = re.compile(r"(datetime64|timestamp|timedelta64|duration)\[(\w+)(,.*)?\]")


def is_vaex(group: Any) -> bool:
    """Whether the group is a table in vaex's layout."""
    columns = group.get("columns")
    if not isinstance(columns, h5py.Group) or not len(columns):
        return False
    nodes = [columns.get(name) for name in columns]
    return all(isinstance(node, h5py.Group) for node in nodes) and any("data" in node for node in nodes)


def vaex_sources(group: Any) -> list[Source]:
    """The columns of such a table, in their stated order."""
    columns = group["columns"]
    order = {name: place for place, name in enumerate(text_attribute(columns, "column_order").split(","))}
    names = sorted(columns, key=lambda name: order.get(name, len(order)))
    return [_source(text_attribute(columns[name], "alias") or name, columns[name]) for name in names]


def _source(name: str, node: Any) -> Source:
    if text_attribute(node, "type") == "dictionary_encoded":
        codes, words = _source(name, node["indices"]), _source(name, node["dictionary"])
        return codes.as_codes_of(*read_whole(words))
    data = node.get("data")
    if not isinstance(data, h5py.Dataset) or data.ndim != 1 or "indptr" in node:
        return Source(Column.unusable(name, "it is not flat"), no_storage())
    source, stored_as = plain_source(name, storage_of(data)), text_attribute(data, "dtype")
    if "indices" in node:
        starts = storage_of(node["indices"])._replace(rows=len(node["indices"]) - 1)
        source = Source(Column(name, "text"), starts, text_storage=source.storage)
    elif time := _TIME.fullmatch(stored_as):
        kind = "datetime64" if time[1] in ("datetime64", "timestamp") else "timedelta64"
        source = source.as_times(f"{kind}[{time[2]}]", utc=bool(time[3]))
    elif stored_as.startswith("date32"):
        source = source.as_times("datetime64[D]")
    elif stored_as.startswith(("date", "time")) and data.dtype == np.int64:
        return source.as_unusable(f"its type is {stored_as}")
    else:
        units = text_attribute(node, "unit") or text_attribute(data, "unit")
        source = source._replace(column=source.column._replace(units=units))
    if "mask" in node:
        source = source.masked_by(plain_source(name, storage_of(node["mask"])))
    if "null_bitmap" in node:
        column = source.column._replace(nullable=True)
        source = source._replace(column=column, valid_bits=storage_of(node["null_bitmap"]))
    return source
