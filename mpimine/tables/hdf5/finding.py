"""Finds the table in an HDF5 file, and tells its columns from the other datasets."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from mpimine.columns import decode_text, unique_names
from mpimine.errors import InputError, listing
from mpimine.patterns import matching
from mpimine.settings import Reading
from mpimine.tables.hdf5 import converted, netcdf, pandas_stores
from mpimine.tables.hdf5.access import attribute, open_file, text_attribute
from mpimine.tables.hdf5.datasets import members, plain_source, storage_of
from mpimine.tables.hdf5.part import Hdf5Part
from mpimine.tables.hdf5.sources import Source
from mpimine.tables.parts import MOST_COLUMNS

_NAME_ATTRIBUTES = ("columns", "column_names", "colnames", "names", "labels")
_STORES = {
    "frame": ("pandas' fixed format", pandas_stores.fixed_sources),
    "frame_table": ("pandas' table format", pandas_stores.table_sources),
}

# (how it is stored, its columns, what was passed over)
Found = tuple[str, list[Source], list[str]]


def find_table(path: str, options: Reading) -> Hdf5Part:
    with open_file(path) as file:
        if text_attribute(file, "format") == "mpimine-counts":
            raise InputError(f"{path} holds saved counts, not a table. Use `mpimine rules` on it.")
        finder = _Finder(path, options, netcdf.is_netcdf(file))
        tables = dict(finder.tables_in(file, "", set()))
        wanted = None if options.table is None else "/" + options.table.strip("/")
        if wanted is None and len(tables) == 1:
            wanted = next(iter(tables))
        if wanted in tables:
            layout, sources, passed_over = tables[wanted]()
        elif wanted is not None and wanted in finder.matrices:
            layout, sources, passed_over = finder.dataset_table(file[wanted])
        elif tables:
            problem = "several tables" if wanted is None else f"no table {wanted}, but these"
            raise InputError(f"{path} holds {problem}: {listing(tables, 30)}. Choose one with --table.")
        else:
            raise InputError(
                f"{path} holds no table. It needs a dataset for each column, a compound dataset, or a matrix."
            )
    passed_over += finder.lone if options.table is None else []
    names = unique_names(source.column.name for source in sources)
    named = {name: replace(s, column=replace(s.column, name=name)) for name, s in zip(names, sources, strict=True)}
    notes = [f"passed over what is no column of {wanted}: {listing(passed_over, 8)}"] if passed_over else []
    rows = max((source.storage.rows for source in sources), default=0)
    columns = [source.column for source in named.values()]
    return Hdf5Part(path, rows, columns, f"HDF5 table {wanted}, {layout}", named, notes=notes, passed_over=passed_over)


class _Finder:
    def __init__(self, path: str, options: Reading, is_netcdf: bool) -> None:
        self._path, self._options, self._netcdf = path, options, is_netcdf
        self.matrices: list[str] = []
        self.lone: list[str] = []  # datasets that are the only flat one of their group

    def tables_in(self, group: Any, place: str, seen: set[Any]) -> Iterator[tuple[str, Callable[[], Found]]]:
        seen.add(group.id)
        if converted.is_converted(group):
            yield place or "/", lambda: ("converted by mpimine", converted.converted_sources(group), [])
            return
        if store := _STORES.get(text_attribute(group, "pandas_type")):
            yield place or "/", lambda: (store[0], store[1](group), [])
            return
        children = {name: group.get(name) for name in group if not name.startswith("_i_")}  # PyTables' indexes
        datasets = {name: node for name, node in children.items() if not isinstance(node, h5py.Group)}
        shapes: dict[str, Any] = {name: getattr(node, "shape", None) or () for name, node in datasets.items()}
        compound = [name for name in datasets if len(shapes[name]) == 1 and members(datasets[name])]
        flat = [name for name in datasets if shapes[name] and shapes[name][1:] in ((), (1,)) and name not in compound]
        flat = [name for name in flat if not (self._netcdf and netcdf.is_bare_dimension(datasets[name]))]
        matrices = [name for name in datasets if len(shapes[name]) == 2 and name not in flat]
        self.matrices += [f"{place}/{name}" for name in matrices]
        beside = [name for name in matrices if any(shapes[name][0] == shapes[other][0] for other in flat[:100])]
        found: list[tuple[str, Callable[[], Found]]]
        found = [(f"{place}/{name}", partial(self.dataset_table, datasets[name])) for name in compound]
        for name, node in children.items():
            if isinstance(node, h5py.Group) and node.id not in seen:
                found += self.tables_in(node, f"{place}/{name}", seen)
        if len(flat) < 2 and not beside:
            found += [(f"{place}/{name}", partial(self.dataset_table, datasets[name])) for name in matrices]
        if len(flat) > 1 or beside or (flat and not found and not place):
            yield place or "/", partial(self._group_table, datasets, flat, beside)
        else:
            self.lone += [f"{place}/{name}" for name in flat]
        yield from found

    def dataset_table(self, dataset: Any) -> Found:
        if dataset.ndim == 2:
            return "a matrix", self._matrix_sources(dataset, ""), []
        storage, sources, passed_over = storage_of(dataset), [], []
        for name, dtype in members(dataset).items():
            if dtype is None or dtype.shape or dtype.names:
                passed_over.append(name)
            else:
                sources.append(plain_source(name, storage, name))
        return "a compound dataset", sources, passed_over

    def _group_table(self, datasets: dict[str, Any], flat: list[str], matrices: list[str]) -> Found:
        if self._netcdf:
            variables = netcdf.along_main_dimension({name: datasets[name] for name in flat})
            sources = [self._column_source(name, variable) for name, variable in variables.items()]
            others = [
                name for name in datasets if name not in variables and not netcdf.is_bare_dimension(datasets[name])
            ]
            return "netCDF-4", sources, others
        excluded = {name for pattern in self._options.exclude for name in matching(pattern, flat)}
        lengths = {name: len(datasets[name]) for name in flat + matrices}
        votes = Counter(length for name, length in lengths.items() if name not in excluded) or Counter([0])
        rows = max(votes, key=lambda length: (votes[length] > 1, votes[length] * length))
        sources = []
        for name in flat:
            if lengths[name] == rows:
                sources.append(self._column_source(name, datasets[name]))
            elif name not in excluded and (4 * lengths[name] > rows or votes[rows] == 1):
                # Much shorter datasets are metadata. One of nearly the same length is a damaged column.
                other = next(other for other in lengths if lengths[other] == rows)
                raise InputError(
                    f"the columns of {self._path} differ in length: {name!r} has {lengths[name]:,} rows and "
                    f"{other!r} has {rows:,}. If one is no column, leave it out with --exclude."
                )
        used = {source.column.name for source in sources}
        # A matrix beside nothing but labels holds the attributes. Beside other columns it is a cell's content.
        if len(used - excluded) < 2 or not any(source.column.is_numeric for source in sources):
            for name in (name for name in matrices if lengths[name] == rows):
                sources += self._matrix_sources(datasets[name], f"{name}_")
                used.add(name)
        return "a dataset a column", sources, [name for name in datasets if name not in used]

    def _column_source(self, name: str, dataset: Any) -> Source:
        source = plain_source(name, storage_of(dataset), index=0 if dataset.ndim == 2 else None)
        return netcdf.with_conventions(source, dataset, self._netcdf)

    def _matrix_sources(self, dataset: Any, prefix: str) -> list[Source]:
        width = dataset.shape[1]
        if width > MOST_COLUMNS:
            raise InputError(
                f"the matrix {dataset.name} of {self._path} has {width:,} columns, and the limit is "
                f"{MOST_COLUMNS:,}. Its first axis must be the rows."
            )
        names = [f"{prefix or 'column'}{place}" for place in range(1, width + 1)]
        for stored in (np.ravel(attribute(dataset, key)).tolist() for key in _NAME_ATTRIBUTES):
            if len(stored) == width and all(isinstance(name, str | bytes) for name in stored):
                names = [decode_text(name) for name in stored]
                break
        storage = storage_of(dataset)
        plain = [plain_source(name, storage, index=index) for index, name in enumerate(names)]
        return [netcdf.with_conventions(source, dataset, self._netcdf) for source in plain]
