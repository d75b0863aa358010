"""Finds the table in an HDF5 file, and has it described by the module of its layout."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import h5py

from mpimine.base.columns import unique_names
from mpimine.base.errors import InputError, listing
from mpimine.base.memory import JOB_BYTES, require_room
from mpimine.base.settings import Reading
from mpimine.tables.hdf5.access import open_file, text_attribute
from mpimine.tables.hdf5.part import Hdf5Part
from mpimine.tables.hdf5.plain_layouts import Description, GroupContents, describe_dataset, describe_group

Describe = Callable[[], Description]  # put off, as only the chosen table is described


def find_table(path: str, options: Reading, memory: int = sys.maxsize) -> Hdf5Part:
    """The file's one table, or the one that --table names.

    It visits every group, but reads no rows other than pandas' pickled blocks and lists of categories.
    """
    with _open(path) as file:
        if text_attribute(file, "format") == "mpimine-counts":
            raise InputError(f"{path} holds saved counts, not a table. Use `mpimine rules` on it.")
        search = _TableSearch(path, options)
        place, describe = search.choose(file)
        if text_attribute(node := file.get(place, file), "pandas_type"):
            from mpimine.tables.hdf5.pandas_stores import pickled_bytes

            if (pickled := pickled_bytes(node)) > JOB_BYTES:
                require_room(memory, pickled, f"the pickled columns of {path}", "the frame saved with format='table'")
        layout, sources, passed_over = describe()
    if options.table is None:
        passed_over += search.lone_datasets
    names = unique_names(source.column.name for source in sources)
    named = {}
    for name, source in zip(names, sources, strict=True):
        named[name] = source._replace(column=source.column._replace(name=name))
        if source.fault and source.column.kind != "unusable":
            named[name] = named[name].unreadable(source.fault)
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


def _declared_layout(group: Any) -> Describe | None:
    """For a group whose writer has marked it as a table. A layout's module is loaded only once its mark is seen."""
    if "format" in group.attrs:
        from mpimine.tables.hdf5.converted import converted_sources, is_converted

        if is_converted(group):
            return lambda: Description("converted by mpimine", converted_sources(group), [])
    if "columns" in group:
        from mpimine.tables.hdf5.vaex import is_vaex, vaex_sources

        if is_vaex(group):
            return lambda: Description("vaex's layout", vaex_sources(group), [])
    if kind := text_attribute(group, "pandas_type"):
        from mpimine.tables.hdf5.pandas_stores import LAYOUTS

        if kind in LAYOUTS:
            layout, sources_of = LAYOUTS[kind]
            return lambda: Description(layout, sources_of(group), [])
    return None


class _TableSearch:
    """A walk through a file's groups that collects what could be a table."""

    def __init__(self, path: str, options: Reading) -> None:
        self._path, self._options = path, options
        self._matrices: dict[str, Describe] = {}  # each is a table if --table names it
        self._broken_links: list[str] = []
        self.lone_datasets: list[str] = []  # each is the only flat one of their group

    def choose(self, file: Any) -> tuple[str, Describe]:
        """Where the table is, and a function that describes it."""
        tables = self._tables_in(file, "", set())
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

    def _tables_along(self, file: Any, wanted: str) -> dict[str, Describe]:
        """The tables of the group at this path, or of the one that holds the dataset at it."""
        for place in (wanted, wanted.rpartition("/")[0]):
            if place and isinstance(group := file.get(place), h5py.Group):
                return self._tables_in(group, place, set())
        return {}

    def _tables_in(self, group: Any, place: str, seen: set[Any]) -> dict[str, Describe]:
        """The tables of a group and of all below it, by their paths. `seen` guards against circles of links."""
        seen.add(group.id)
        if describe := _declared_layout(group):
            return {place or "/": describe}
        contents = GroupContents.of(group)
        self._broken_links += contents.broken_links.values()
        matrices = self._dataset_tables(contents, contents.matrices, place)
        self._matrices |= matrices
        tables = self._dataset_tables(contents, contents.compound, place)
        for name, subgroup in contents.groups.items():
            if subgroup.id not in seen:
                tables |= self._tables_in(subgroup, f"{place}/{name}", seen)

        has_columns = len(contents.flat) > 1 or bool(contents.matrices_beside_columns())
        if not has_columns:
            tables |= matrices
        is_only_column_of_file = bool(contents.flat) and not tables and not place
        if has_columns or is_only_column_of_file:
            return {place or "/": partial(describe_group, contents, self._path, self._options.exclude), **tables}
        self.lone_datasets += [f"{place}/{name}" for name in [*contents.flat, *contents.broken_links]]
        return tables

    def _dataset_tables(self, contents: GroupContents, names: list[str], place: str) -> dict[str, Describe]:
        return {
            f"{place}/{name}": partial(describe_dataset, contents.datasets[name], self._path, contents.is_netcdf)
            for name in names
        }
