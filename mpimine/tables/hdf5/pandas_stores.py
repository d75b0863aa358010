"""DataFrames as pandas stores them, in its fixed and its table format: blocks of columns of one type."""

from dataclasses import replace
from datetime import date
from typing import Any

import h5py
import numpy as np

from mpimine.columns import Column, decode_text
from mpimine.errors import InputError
from mpimine.tables.hdf5.access import attribute, load_filters, text_attribute
from mpimine.tables.hdf5.datasets import members, plain_source, storage_of
from mpimine.tables.hdf5.pickles import pickled_attribute, pickled_cells
from mpimine.tables.hdf5.sources import Source, Storage
from mpimine.tables.memory import adopt


def fixed_sources(group: Any) -> list[Source]:
    if "axis0" not in group:
        raise InputError(f"{group.file.filename} has several levels of column names. Flatten them and save it again.")
    sources = []
    if "axis1" in group and attribute(group["axis1"], "shape") is None:
        index = group["axis1"]
        details = {key: pickled_attribute(index, key.removeprefix("index_")) for key in ("index_name", "tz", "freq")}
        sources += _index(details, storage_of(index), None, text_attribute(index, "kind"))
    for level in range(int(group.attrs.get("axis1_nlevels", 0))):
        name = str(pickled_attribute(group[f"axis1_level{level}"], "name") or f"level_{level}")
        source = plain_source(name, storage_of(group[f"axis1_label{level}"]))
        sources.append(source.left_out("it is a level of the index; save the frame after reset_index()"))
    for block in range(int(group.attrs["nblocks"])):
        dataset, names = group[f"block{block}_values"], _names(group[f"block{block}_items"])
        if attribute(dataset, "shape") is not None:  # an empty block is stored as a dummy
            return []
        if dataset.dtype.hasobject:
            rows = len(group["axis1" if "axis1" in group else "axis1_label0"])
            storage = Storage(dataset.name, rows, np.dtype((object, (len(names),))), max(rows, 1), pickled=True)
            cells = pickled_cells(dataset, rows)
            sources += [Source(adopt(name, cells[:, i])[0], storage, index=i) for i, name in enumerate(names)]
            continue
        storage, stored_as = storage_of(dataset), text_attribute(dataset, "value_type")
        stored_as = "bool" if dataset.id.get_type().get_class() == h5py.h5t.BITFIELD else stored_as
        for place, name in enumerate(names):
            source = plain_source(name, storage, index=place if dataset.ndim == 2 else None)
            sources.append(_typed(source, stored_as, pickled_attribute(dataset, "tz") is not None))
    return _in_order(sources, _names(group["axis0"]))


def table_sources(group: Any) -> list[Source]:
    table = group["table"]
    storage, info = storage_of(table), pickled_attribute(group, "info") or {}
    times = [name for name, dtype in members(table).items() if dtype is None]
    sources = [Source(Column.unusable(name, "it is in PyTables' own type for times"), storage) for name in times]
    for member in storage.row_dtype.names or ():
        details = info.get(member, {})
        if member == "index":
            sources += _index(details, storage, member, text_attribute(table, "index_kind"))
            continue
        names = pickled_attribute(table, f"{member}_kind")
        if not isinstance(names, list):
            raise ValueError(f"the column names of the DataFrame {group.name} are not a plain list")
        for place, name in enumerate(names):
            source = plain_source(str(name), storage, member, place if storage.row_dtype[member].shape else None)
            if text_attribute(table, f"{member}_meta") == "category":
                source = _categorical(source, group.get(f"meta/{member}/meta/table"))
            sources.append(_typed(source, text_attribute(table, f"{member}_dtype"), details.get("tz") is not None))
    axes = pickled_attribute(group, "non_index_axes") or [(1, [])]
    return _in_order(sources, [str(name) for name in axes[0][1]])


def _names(dataset: Any) -> list[str]:
    load_filters(dataset)
    return [decode_text(name) if isinstance(name, bytes) else str(name) for name in dataset[()].tolist()]


def _index(details: dict[str, Any], storage: Storage, member: str | None, kind: str) -> list[Source]:
    """An index is a column if it has a name or holds times. Plain row numbers are not."""
    name = details.get("index_name")
    if not isinstance(name, str) and not kind.startswith("date"):
        return []
    kind = "period" if kind == "integer" and details.get("freq") is not None else kind
    return [
        _typed(
            plain_source(name if isinstance(name, str) else "index", storage, member),
            kind,
            details.get("tz") is not None,
        )
    ]


def _typed(source: Source, stored_as: str, utc: bool) -> Source:
    name = source.column.name
    if stored_as.startswith("datetime64"):
        unit = stored_as.partition("[")[2].rstrip("]").partition(",")[0] or "ns"
        return replace(source, column=Column(name, "timestamp", f"datetime64[{unit}]", utc=utc or "," in stored_as))
    if stored_as == "date":
        return replace(source, column=Column(name, "date", "datetime64[D]"), epoch=(-date(1970, 1, 1).toordinal(), 1))
    if stored_as.startswith(("timedelta64", "period")):
        return source.left_out("it holds durations or periods")
    return replace(source, column=Column.of_dtype(name, np.dtype(bool))) if stored_as == "bool" else source


def _categorical(source: Source, categories: Any) -> Source:
    labels = []
    if categories is not None:
        load_filters(categories)
        labels = categories["values"].reshape(-1).tolist()
    words = {code: decode_text(label) if isinstance(label, bytes) else str(label) for code, label in enumerate(labels)}
    return replace(source, column=Column(source.column.name, "text"), labels=words)


def _in_order(sources: list[Source], names: list[str]) -> list[Source]:
    places = {name: place for place, name in enumerate(names)}
    return sorted(sources, key=lambda source: places.get(source.column.name, -1))
