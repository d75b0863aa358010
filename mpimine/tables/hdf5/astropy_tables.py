"""What astropy adds to a compound dataset: a member `x.mask` for a masked `x`, and a dataset of metadata."""

import re
from dataclasses import replace
from typing import Any

import h5py

from mpimine.base.columns import decode_text
from mpimine.tables.hdf5.sources import Source

METADATA_SUFFIX = ".__table_column_meta__"
_UNIT = re.compile(r"- \{name: '?(.+?)'?, unit: '?(.+?)'?, datatype")


def with_masks(sources: list[Source]) -> list[Source]:
    names = {source.column.name for source in sources}
    masks = {
        name.removesuffix(".mask"): source
        for source in sources
        if (name := source.column.name).endswith(".mask")
        and source.column.kind == "boolean"
        and name.removesuffix(".mask") in names
    }
    used = {mask.column.name for mask in masks.values()}
    kept = [source for source in sources if source.column.name not in used]
    return [source.masked_by(masks[source.column.name]) if source.column.name in masks else source for source in kept]


def with_units(sources: list[Source], dataset: Any) -> list[Source]:
    metadata = dataset.file.get(decode_text(dataset.name) + METADATA_SUFFIX)
    if not isinstance(metadata, h5py.Dataset) or metadata.dtype.kind != "S":
        return sources
    units = dict(_UNIT.findall("\n".join(map(decode_text, metadata[...].ravel().tolist()))))
    return [replace(s, column=replace(s.column, units=units.get(s.column.name, ""))) for s in sources]
