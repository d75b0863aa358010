"""Tables that no attribute declares: a dataset a column (also in netCDF-4), a compound dataset, or a matrix."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import h5py
import numpy as np

from mpimine.base.columns import Column, decode_text, matching
from mpimine.base.errors import InputError
from mpimine.tables.hdf5 import netcdf
from mpimine.tables.hdf5.access import attribute
from mpimine.tables.hdf5.datasets import members, no_storage, plain_source, storage_of
from mpimine.tables.hdf5.links import follow, link_target
from mpimine.tables.hdf5.sources import Source
from mpimine.tables.parts import MAX_COLUMNS

_NAME_ATTRIBUTES = ("columns", "column_names", "colnames", "names", "labels")
_ASTROPY_SUFFIX = ".__table_column_meta__"
_ASTROPY_UNIT = r"- \{name: '?(.+?)'?, unit: '?(.+?)'?, datatype"


class Description(NamedTuple):
    """A table's columns, and how it is stored."""

    layout: str  # in words
    sources: list[Source]
    passed_over: list[str]  # datasets and members that are no columns


class _Datasets(Mapping[str, Any]):
    """Datasets by name, each opened when it is asked for: thousands that are open at once take hundreds of MB."""

    def __init__(self, group: Any, keys: dict[str, Any]) -> None:
        self._group, self._keys = group, keys

    def __getitem__(self, name: str) -> Any:
        return follow(self._group, self._keys[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


class _Outline(NamedTuple):
    """What one opening of a dataset tells of its place in a table."""

    shape: tuple[int, ...]
    is_compound: bool
    is_variable: bool  # of netCDF
    is_bare_dimension: bool

    @classmethod
    def of(cls, dataset: Any) -> "_Outline":
        shape, is_variable = dataset.shape or (), netcdf.is_variable(dataset)
        is_compound = len(shape) == 1 and bool(members(dataset))
        return cls(shape, is_compound, is_variable, is_variable and netcdf.is_bare_dimension(dataset))


@dataclass(eq=False, repr=False)
class GroupContents:
    """What a group holds, sorted by what each thing could be in a table."""

    groups: dict[str, Any]
    datasets: Mapping[str, Any]
    lengths: dict[str, int]  # of the datasets
    broken_links: dict[str, str]  # and where each points
    is_netcdf: bool
    compound: list[str]
    flat: list[str]
    matrices: list[str]

    @classmethod
    def of(cls, group: Any) -> "GroupContents":
        """Opens each member of the group, and reads no values."""
        keys = {decode_text(key): key for key in group}  # h5py gives bytes for a name that is not UTF-8
        # PyTables' indexes and astropy's metadata are neither tables nor columns.
        names = [n for n in keys if not n.startswith("_i_") and not n.endswith(_ASTROPY_SUFFIX)]
        groups, broken, found = {}, {}, {}
        for name in names:
            node = follow(group, keys[name])
            if node is None:
                broken[name] = link_target(group, keys[name])
            elif isinstance(node, h5py.Group):
                groups[name] = node
            elif isinstance(node, h5py.Dataset):
                found[name] = _Outline.of(node)
        is_netcdf = netcdf.is_netcdf(group) or any(outline.is_variable for outline in found.values())
        found = {name: outline for name, outline in found.items() if not outline.is_bare_dimension}
        datasets = _Datasets(group, {name: keys[name] for name in found})
        contents = cls(groups, datasets, {}, broken, is_netcdf, [], [], [])
        for name, (shape, is_compound, *_) in found.items():
            contents.lengths[name] = shape[0] if shape else 0
            if is_compound:
                contents.compound.append(name)
            elif shape and (shape[1:] in ((), (1,)) or (is_netcdf and netcdf.is_characters(datasets[name]))):
                contents.flat.append(name)
            elif len(shape) == 2:
                contents.matrices.append(name)
        return contents

    def matrices_beside_columns(self) -> list[str]:
        """The matrices that have as many rows as some flat dataset."""
        lengths = {self.lengths[name] for name in self.flat}
        return [name for name in self.matrices if self.lengths[name] in lengths]


def describe_group(contents: GroupContents, path: str, exclude: Sequence[str]) -> Description:
    """A group with a dataset a column. Datasets that match `exclude` have no say in the number of rows."""
    if contents.is_netcdf:
        layout = "netCDF-4"
        variables = netcdf.along_main_dimension((name, contents.datasets[name]) for name in contents.flat)
        sources = [_column_source(name, contents.datasets[name], is_netcdf=True) for name in variables]
        used = set(variables)
    else:
        layout = "a dataset a column"
        sources, used = _columns_of_one_length(contents, path, exclude)
    for name, target in contents.broken_links.items():
        sources.append(Source(Column.unusable(name, f"it links to {target}, which is not there"), no_storage()))
    return Description(layout, sources, [name for name in contents.datasets if name not in used])


def describe_dataset(dataset: Any, path: str, is_netcdf: bool) -> Description:
    """A matrix or a compound dataset that is a table by itself. `path` names the file in messages."""
    if dataset.ndim == 2:
        return Description("a matrix", _matrix_sources(dataset, path, "column", is_netcdf), [])
    storage = storage_of(dataset)
    sources, passed_over = [], []
    for name, dtype in members(dataset).items():
        if dtype is None or dtype.shape or dtype.names:
            passed_over.append(name)
        else:
            sources.append(plain_source(name, storage, name))
    return Description("a compound dataset", _with_astropy_units(_with_astropy_masks(sources), dataset), passed_over)


def _columns_of_one_length(contents: GroupContents, path: str, exclude: Sequence[str]) -> tuple[list[Source], set[str]]:
    """The columns, and the datasets that they come from."""
    datasets, flat, matrices = contents.datasets, contents.flat, contents.matrices_beside_columns()
    excluded = {name for pattern in exclude for name in matching(pattern, flat)}
    lengths = {name: contents.lengths[name] for name in flat + matrices}
    votes = Counter(length for name, length in lengths.items() if name not in excluded) or Counter([0])
    # The rows are the length that holds most values, among those that several datasets share if there are any.
    rows = max(votes, key=lambda length: (votes[length] > 1, votes[length] * length))
    sources = []
    for name in flat:
        if lengths[name] == rows:
            sources.append(_column_source(name, datasets[name], is_netcdf=False))
        elif name not in excluded and (4 * lengths[name] > rows or votes[rows] == 1):
            # Much shorter datasets are metadata. One of nearly the same length is a column cut short.
            other = next(other for other in lengths if lengths[other] == rows)
            remark = (
                f"the columns differ in length: {name!r} has {lengths[name]:,} rows and {other!r} has {rows:,}. "
                "Write it again in full"
            )
            sources.append(Source(Column(name, "ambiguous", remark=remark), no_storage()))
    used = {source.column.name for source in sources}
    # A matrix beside nothing but labels holds the attributes. Beside other columns it is a cell's content.
    if len(used - excluded) < 2 or not any(source.column.is_numeric for source in sources):
        for name in (name for name in matrices if lengths[name] == rows):
            sources += _matrix_sources(datasets[name], path, f"{name}_", is_netcdf=False)
            used.add(name)
    return sources, used


def _matrix_sources(dataset: Any, path: str, prefix: str, is_netcdf: bool) -> list[Source]:
    width = dataset.shape[1]
    if width > MAX_COLUMNS:
        raise InputError(
            f"the matrix {dataset.name} of {path} has {width:,} columns, and the limit is "
            f"{MAX_COLUMNS:,}. Its first axis must be the rows."
        )
    names = [f"{prefix}{place}" for place in range(1, width + 1)]
    for stored in (np.ravel(attribute(dataset, key)).tolist() for key in _NAME_ATTRIBUTES):
        if len(stored) == width and all(isinstance(name, str | bytes) for name in stored):
            names = [decode_text(name) for name in stored]
            break
    storage = storage_of(dataset)
    plain = [plain_source(name, storage, place=place) for place, name in enumerate(names)]
    return [netcdf.with_conventions(source, dataset, is_netcdf) for source in plain]


def _column_source(name: str, dataset: Any, is_netcdf: bool) -> Source:
    storage = storage_of(dataset)
    if netcdf.is_characters(dataset):
        source = Source(Column(name, "text"), storage)
    else:
        source = plain_source(name, storage, place=0 if len(dataset.shape) == 2 else None)
    return netcdf.with_conventions(source, dataset, is_netcdf)


def _with_astropy_masks(sources: list[Source]) -> list[Source]:
    """astropy stores a masked column `x` with a Boolean member `x.mask`."""
    by_name = {source.column.name: source for source in sources}
    masks = {}
    for name in by_name:
        mask = by_name.get(f"{name}.mask")
        if mask is not None and mask.column.kind == "boolean":
            masks[name] = mask
    for name, mask in masks.items():
        by_name[name] = by_name[name].masked_by(mask)
    mask_names = {mask.column.name for mask in masks.values()}
    return [source for name, source in by_name.items() if name not in mask_names]


def _with_astropy_units(sources: list[Source], dataset: Any) -> list[Source]:
    """astropy keeps the units in a dataset of YAML lines beside the table."""
    metadata = dataset.file.get(decode_text(dataset.name) + _ASTROPY_SUFFIX)
    if not isinstance(metadata, h5py.Dataset) or metadata.dtype.kind != "S":
        return sources
    units = dict(re.findall(_ASTROPY_UNIT, "\n".join(map(decode_text, metadata[...].ravel().tolist()))))
    return [s._replace(column=s.column._replace(units=units.get(s.column.name, ""))) for s in sources]
