"""Finds the table in an HDF5 file, and tells its columns from the other datasets."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from mpimine.base.columns import Column, decode_text, matching, unique_names
from mpimine.base.errors import InputError, listing
from mpimine.base.settings import Reading
from mpimine.tables.hdf5 import astropy_tables, converted, netcdf, pandas_stores, vaex
from mpimine.tables.hdf5.access import attribute, open_file, text_attribute
from mpimine.tables.hdf5.datasets import members, no_storage, plain_source, storage_of
from mpimine.tables.hdf5.links import follow, link_target
from mpimine.tables.hdf5.part import Hdf5Part
from mpimine.tables.hdf5.sources import Source
from mpimine.tables.parts import MAX_COLUMNS

_NAME_ATTRIBUTES = ("columns", "column_names", "colnames", "names", "labels")
_STORES = {
    "frame": ("pandas' fixed format", pandas_stores.fixed_sources),
    "frame_table": ("pandas' table format", pandas_stores.table_sources),
    "series": ("pandas' fixed format", pandas_stores.series_sources),
    "series_table": ("pandas' table format", pandas_stores.table_sources),
}

# (how it is stored, its columns, what was passed over)
Found = tuple[str, list[Source], list[str]]
Tables = Iterator[tuple[str, Callable[[], Found]]]


def find_table(path: str, options: Reading) -> Hdf5Part:
    """The file's one table, or the one that --table names."""
    with _open(path) as file:
        if text_attribute(file, "format") == "mpimine-counts":
            raise InputError(f"{path} holds saved counts, not a table. Use `mpimine rules` on it.")
        finder = _Finder(path, options)
        place, describe = finder.choose(file)
        layout, sources, passed_over = describe()
    if options.table is None:
        passed_over += finder.lone
    names = unique_names(source.column.name for source in sources)
    named = {
        name: _checked(replace(source, column=replace(source.column, name=name)))
        for name, source in zip(names, sources, strict=True)
    }
    notes = [f"passed over what is no column of {place}: {listing(passed_over, 8)}"] if passed_over else []
    rows = max((source.storage.rows for source in sources), default=0)
    columns = [source.column for source in named.values()]
    return Hdf5Part(path, rows, columns, f"HDF5 table {place}, {layout}", named, notes=notes, passed_over=passed_over)


def _open(path: str) -> Any:
    try:
        return open_file(path)
    except OSError as error:
        if "already open for write" not in str(error):
            raise
        raise InputError(
            f"{path} is marked as open for writing. Wait for its writer, or run `h5clear -s` on it if that has died."
        ) from error


def _checked(source: Source) -> Source:
    faults = [storage.fault for storage in source.storages if storage.fault]
    return source.unreadable(faults[0]) if faults and source.column.kind != "unusable" else source


def _known_layout(group: Any) -> tuple[str, Callable[[Any], list[Source]]] | None:
    if converted.is_converted(group):
        return "converted by mpimine", converted.converted_sources
    if vaex.is_vaex(group):
        return "vaex's layout", vaex.vaex_sources
    return _STORES.get(text_attribute(group, "pandas_type"))


@dataclass
class _Contents:
    """What a group holds, sorted by what each thing could be in a table."""

    groups: dict[str, Any]
    datasets: dict[str, Any]
    broken_links: dict[str, str]  # and where each points
    is_netcdf: bool
    compound: list[str]
    flat: list[str]
    matrices: list[str]

    @classmethod
    def of(cls, group: Any) -> "_Contents":
        keys = {decode_text(key): key for key in group}  # h5py gives bytes for a name that is not UTF-8
        # PyTables' indexes and astropy's metadata are neither tables nor columns.
        names = [n for n in keys if not n.startswith("_i_") and not n.endswith(astropy_tables.METADATA_SUFFIX)]
        nodes = {name: follow(group, keys[name]) for name in names}
        groups = {name: node for name, node in nodes.items() if isinstance(node, h5py.Group)}
        datasets = {name: node for name, node in nodes.items() if isinstance(node, h5py.Dataset)}
        broken = {name: link_target(group, keys[name]) for name, node in nodes.items() if node is None}
        is_netcdf = netcdf.is_netcdf(group, datasets.values())
        if is_netcdf:
            datasets = {name: node for name, node in datasets.items() if not netcdf.is_bare_dimension(node)}
        contents = cls(groups, datasets, broken, is_netcdf, [], [], [])
        for name, dataset in datasets.items():
            shape = dataset.shape or ()
            if len(shape) == 1 and members(dataset):
                contents.compound.append(name)
            elif (shape and shape[1:] in ((), (1,))) or (is_netcdf and shape and netcdf.is_characters(dataset)):
                contents.flat.append(name)
            elif len(shape) == 2:
                contents.matrices.append(name)
        return contents

    def matrices_beside_columns(self) -> list[str]:
        lengths = {len(self.datasets[name]) for name in self.flat}
        return [name for name in self.matrices if len(self.datasets[name]) in lengths]


class _Finder:
    def __init__(self, path: str, options: Reading) -> None:
        self._path, self._options = path, options
        self._matrices: dict[str, Callable[[], Found]] = {}  # each is a table if --table names it
        self._broken_links: list[str] = []
        self.lone: list[str] = []  # datasets that are the only flat one of their group

    def choose(self, file: Any) -> tuple[str, Callable[[], Found]]:
        """Where the table is, and a function that describes it."""
        tables = dict(self._tables_in(file, "", set()))
        if self._options.table is None:
            if len(tables) == 1:
                return next(iter(tables.items()))
            problem = "several tables"
        else:
            wanted = "/" + self._options.table.strip("/")
            known = self._matrices | tables
            if wanted not in known:  # a group with several names is listed under only one
                known = self._tables_along(file, wanted) | self._matrices
            if wanted in known:
                return wanted, known[wanted]
            problem = f"no table {wanted}, but these"
        if tables:
            raise InputError(f"{self._path} holds {problem}: {listing(tables, 30)}. Choose one with --table.")
        if self._broken_links:
            raise InputError(
                f"{self._path} holds no table, but links to what is not there: {listing(self._broken_links, 5)}. "
                "Put that back."
            )
        raise InputError(
            f"{self._path} holds no table. It needs a dataset for each column, a compound dataset, or a matrix."
        )

    def _tables_along(self, file: Any, wanted: str) -> dict[str, Callable[[], Found]]:
        """The tables of the group at this path, or of the one that holds the dataset at it."""
        for place in (wanted, wanted.rpartition("/")[0]):
            if place and isinstance(group := file.get(place), h5py.Group):
                return dict(self._tables_in(group, place, set()))
        return {}

    def _tables_in(self, group: Any, place: str, seen: set[Any]) -> Tables:
        seen.add(group.id)
        if layout := _known_layout(group):
            yield place or "/", lambda: (layout[0], layout[1](group), [])
            return
        contents = _Contents.of(group)
        self._broken_links += contents.broken_links.values()
        compound = self._dataset_tables(contents, contents.compound, place)
        matrices = self._dataset_tables(contents, contents.matrices, place)
        self._matrices |= matrices
        others = [*compound.items(), *self._tables_below(contents, place, seen)]
        has_columns = len(contents.flat) > 1 or bool(contents.matrices_beside_columns())
        if not has_columns:
            others += matrices.items()
        if has_columns or (contents.flat and not others and not place):
            yield place or "/", partial(self._group_table, contents)
        else:
            self.lone += [f"{place}/{name}" for name in [*contents.flat, *contents.broken_links]]
        yield from others

    def _tables_below(self, contents: _Contents, place: str, seen: set[Any]) -> Tables:
        for name, group in contents.groups.items():
            if group.id not in seen:
                yield from self._tables_in(group, f"{place}/{name}", seen)

    def _dataset_tables(self, contents: _Contents, names: list[str], place: str) -> dict[str, Callable[[], Found]]:
        return {
            f"{place}/{name}": partial(self._dataset_table, contents.datasets[name], contents.is_netcdf)
            for name in names
        }

    def _dataset_table(self, dataset: Any, is_netcdf: bool) -> Found:
        if dataset.ndim == 2:
            return "a matrix", self._matrix_sources(dataset, "", is_netcdf), []
        storage, sources, passed_over = storage_of(dataset), [], []
        for name, dtype in members(dataset).items():
            if dtype is None or dtype.shape or dtype.names:
                passed_over.append(name)
            else:
                sources.append(plain_source(name, storage, name))
        return "a compound dataset", astropy_tables.with_units(astropy_tables.with_masks(sources), dataset), passed_over

    def _group_table(self, contents: _Contents) -> Found:
        if contents.is_netcdf:
            used = netcdf.along_main_dimension({name: contents.datasets[name] for name in contents.flat})
            layout, sources = "netCDF-4", [_column_source(name, variable, True) for name, variable in used.items()]
            names = set(used)
        else:
            layout, (sources, names) = "a dataset a column", self._columns_of_one_length(contents)
        for name, target in contents.broken_links.items():
            sources.append(Source(Column.unusable(name, f"it links to {target}, which is not there"), no_storage()))
        return layout, sources, [name for name in contents.datasets if name not in names]

    def _columns_of_one_length(self, contents: _Contents) -> tuple[list[Source], set[str]]:
        """The columns, and the datasets that they come from."""
        datasets, flat, matrices = contents.datasets, contents.flat, contents.matrices_beside_columns()
        excluded = {name for pattern in self._options.exclude for name in matching(pattern, flat)}
        lengths = {name: len(datasets[name]) for name in flat + matrices}
        votes = Counter(length for name, length in lengths.items() if name not in excluded) or Counter([0])
        rows = max(votes, key=lambda length: (votes[length] > 1, votes[length] * length))
        sources = []
        for name in flat:
            if lengths[name] == rows:
                sources.append(_column_source(name, datasets[name], False))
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
                sources += self._matrix_sources(datasets[name], f"{name}_", False)
                used.add(name)
        return sources, used

    def _matrix_sources(self, dataset: Any, prefix: str, is_netcdf: bool) -> list[Source]:
        width = dataset.shape[1]
        if width > MAX_COLUMNS:
            raise InputError(
                f"the matrix {dataset.name} of {self._path} has {width:,} columns, and the limit is "
                f"{MAX_COLUMNS:,}. Its first axis must be the rows."
            )
        names = [f"{prefix or 'column'}{place}" for place in range(1, width + 1)]
        for stored in (np.ravel(attribute(dataset, key)).tolist() for key in _NAME_ATTRIBUTES):
            if len(stored) == width and all(isinstance(name, str | bytes) for name in stored):
                names = [decode_text(name) for name in stored]
                break
        storage = storage_of(dataset)
        plain = [plain_source(name, storage, index=index) for index, name in enumerate(names)]
        return [netcdf.with_conventions(source, dataset, is_netcdf) for source in plain]


def _column_source(name: str, dataset: Any, is_netcdf: bool) -> Source:
    storage = storage_of(dataset)
    if netcdf.is_characters(dataset):
        source = Source(Column(name, "text"), storage)
    else:
        source = plain_source(name, storage, index=0 if dataset.ndim == 2 else None)
    return netcdf.with_conventions(source, dataset, is_netcdf)
