"""DataFrames as pandas stores them, in its fixed and its table format: blocks of columns of one type."""

from datetime import date
from typing import Any

import h5py
import numpy as np

from mpimine.base.columns import Column
from mpimine.base.errors import InputError
from mpimine.tables.frames.inference import infer_column
from mpimine.tables.hdf5.access import attribute, text_attribute
from mpimine.tables.hdf5.datasets import members, plain_source, storage_of
from mpimine.tables.hdf5.links import Unreadable
from mpimine.tables.hdf5.part import read_whole
from mpimine.tables.hdf5.pickles import pickled_attribute, pickled_cells, unpickling_bytes
from mpimine.tables.hdf5.sources import Source, Storage, decode_as
from mpimine.tables.hdf5.times import Epoch
from mpimine.tables.pandas_conventions import MONTHS, WEEKDAYS, period_column

_FREQUENCIES = {"MonthEnd": "M", "BusinessDay": "B", "Day": "D", "Hour": "h", "Minute": "min", "Second": "s",
                "Milli": "ms", "Micro": "us", "Nano": "ns"}  # fmt: skip


def fixed_sources(group: Any) -> list[Source]:
    """The columns of a frame in the fixed format."""
    if "axis0" not in group:
        raise InputError(f"{group.file.filename} has several levels of column names. Flatten them and save it again.")
    encoding, sources = _encoding(group), _fixed_indexes(group, "axis1")
    for block in range(int(group.attrs["nblocks"])):
        dataset = group[f"block{block}_values"]
        if attribute(dataset, "shape") is not None:  # an empty block is stored as a dummy
            return []
        sources += _block_sources(dataset, _names(group[f"block{block}_items"], encoding), "axis1")
    return _in_order(sources, _names(group["axis0"], encoding))


def series_sources(group: Any) -> list[Source]:
    """The index and the values of a Series in the fixed format."""
    dataset, name = group["values"], pickled_attribute(group, "name")
    if attribute(dataset, "shape") is not None:
        return []
    return _fixed_indexes(group, "index") + _block_sources(dataset, ["values" if name is None else str(name)], "index")


def pickled_bytes(node: Any) -> int:
    """The memory that the pickled blocks of a frame or Series in the fixed format take. Anything else has none."""
    kind = text_attribute(node, "pandas_type")
    if kind == "series":
        blocks = [(node["values"], 1)]
    elif kind == "frame":
        count = int(node.attrs["nblocks"])
        blocks = [(node[f"block{i}_values"], len(node.get(f"block{i}_items", ()))) for i in range(count)]
    else:
        return 0
    rows = _axis_length(node, "index" if kind == "series" else "axis1")
    return sum(unpickling_bytes(dataset, rows * width) for dataset, width in blocks if dataset.dtype.hasobject)


def _axis_length(group: Any, axis: str) -> int:
    return len(group[axis if axis in group else f"{axis}_label0"])


def _block_sources(dataset: Any, names: list[str], axis: str) -> list[Source]:
    if dataset.dtype.hasobject:
        return _pickled_sources(dataset, names, _axis_length(dataset.parent, axis))
    storage, zone = storage_of(dataset), pickled_attribute(dataset, "tz")
    stored_as = "bool" if _is_bit_field(dataset) else text_attribute(dataset, "value_type")
    plain = [plain_source(name, storage, place=i if dataset.ndim == 2 else None) for i, name in enumerate(names)]
    return [_typed(source, stored_as, zone) for source in plain]


def _is_bit_field(dataset: Any) -> bool:
    return dataset.id.get_type().get_class() == h5py.h5t.BITFIELD


def _fixed_indexes(group: Any, axis: str) -> list[Source]:
    sources = []
    if axis in group and attribute(group[axis], "shape") is None:
        sources += _fixed_index(group, axis, "index")
    for level in range(int(group.attrs.get(f"{axis}_nlevels", 0))):
        codes = storage_of(group[f"{axis}_label{level}"])
        for values in _fixed_index(group, f"{axis}_level{level}", f"level_{level}"):
            sources.append(plain_source(values.column.name, codes).as_codes_of(*read_whole(values)))
    return sources


def _fixed_index(group: Any, key: str, unnamed: str) -> list[Source]:
    dataset = group[key]
    kind = _index_kind(text_attribute(dataset, "kind"), pickled_attribute(dataset, "freq"))
    name = _index_name(pickled_attribute(dataset, "name"), kind, unnamed)
    if name is None:
        return []
    if dataset.dtype.hasobject:
        source = plain_source(name, storage_of(dataset)._replace(rows=0))
        return [source.as_unusable("it is an index of pickled objects; save the frame after reset_index()")]
    source = _typed(plain_source(name, storage_of(dataset)), kind, pickled_attribute(dataset, "tz"))
    return [source._replace(encoding=_encoding(group), missing_labels=(text_attribute(dataset, "nan_rep"),))]


def _pickled_sources(dataset: Any, names: list[str], rows: int) -> list[Source]:
    row_dtype = np.dtype((object, (len(names),)))
    storage = storage_of(dataset)._replace(rows=rows, row_dtype=row_dtype, chunk_rows=max(rows, 1), pickled=True)
    try:
        if storage.fault:
            raise Unreadable(storage.fault)
        storage = storage._replace(unpickling_bytes=unpickling_bytes(dataset, rows * len(names)))
        cells = pickled_cells(dataset, rows)
    except Unreadable as fault:
        return [Source(Column(name, "ambiguous", remark=str(fault)), storage) for name in names]
    return [Source(infer_column(name, cells[:, i]).column, storage, place=i) for i, name in enumerate(names)]


def table_sources(group: Any) -> list[Source]:
    """The columns of a frame in the table format."""
    table = group["table"]
    storage, info = storage_of(table), pickled_attribute(group, "info")
    times = [name for name, dtype in members(table).items() if dtype is None]
    sources = [Source(Column.unusable(name, "it is in PyTables' own type for times"), storage) for name in times]
    if not isinstance(info, dict | None):
        raise InputError(f"the names and zones of {group.name} in {group.file.filename} cannot be read. Save it again.")
    for member in storage.row_dtype.names or ():
        sources += _member_sources(group, storage, member, (info or {}).get(member, {}))
    axes = pickled_attribute(group, "non_index_axes") or [(1, [])]
    return _in_order(sources, [str(name) for name in axes[0][1]])


def _member_sources(group: Any, storage: Storage, member: str, details: dict[str, Any]) -> list[Source]:
    table = group["table"]
    if member == "index":
        stored_as = _index_kind(text_attribute(table, "index_kind"), details.get("freq"))
        name = _index_name(details.get("index_name"), stored_as, "index")
        names = [] if name is None else [name]
    else:
        stored_as, names = text_attribute(table, f"{member}_dtype"), pickled_attribute(table, f"{member}_kind")
    if not isinstance(names, list):
        raise InputError(
            f"the column names of {group.name} in {group.file.filename} are not a plain list. Save the frame again."
        )
    is_block = bool(storage.row_dtype[member].shape)
    sources = [plain_source(str(name), storage, member, i if is_block else None) for i, name in enumerate(names)]
    categories = group.get(f"meta/{member}/meta")
    if categories is not None:
        column, values = read_whole(table_sources(categories)[-1])
        return [source.as_codes_of(column, values) for source in sources]
    if text_attribute(table, f"{member}_meta") == "category":  # with no categories at all
        return [source._replace(column=Column(source.column.name, "text"), labels={}) for source in sources]
    encoding, missing = _encoding(group), (_nan_rep(group, member),)
    typed = [_typed(source, stored_as, details.get("tz")) for source in sources]
    return [source._replace(encoding=encoding, missing_labels=missing) for source in typed]


def _nan_rep(group: Any, member: str) -> str:
    """The string that stands for a missing one: the member's own, or else the frame's, which an index ignores."""
    own, shared = text_attribute(group["table"], f"{member}_nan_rep"), pickled_attribute(group, "nan_rep")
    if own or member == "index" or shared is None:
        return own
    return str(shared)


def _encoding(group: Any) -> str:
    encoding = pickled_attribute(group, "encoding")
    return encoding if isinstance(encoding, str) else ""


def _names(dataset: Any, encoding: str) -> list[str]:
    if fault := storage_of(dataset).fault:
        raise InputError(f"cannot read the column names in {dataset.file.filename}: {fault}.")
    if dataset.dtype.hasobject:  # names of mixed types
        return [str(name) for name in pickled_cells(dataset, 1)[0]]
    return [decode_as(name, encoding) if isinstance(name, bytes) else str(name) for name in dataset[()].tolist()]


def _index_name(name: Any, kind: str, unnamed: str) -> str | None:
    """An index is a column if it has a name or holds times. Plain row numbers are not."""
    if isinstance(name, str | int | np.integer):
        return str(name)
    return unnamed if kind.startswith(("date", "timedelta", "period")) else None


def _index_kind(kind: str, offset: Any) -> str:
    """An index of periods is stored as integers, with its frequency as a pickled offset."""
    if kind != "integer" or offset is None:
        return kind
    name = getattr(offset, "name", "")
    match name, getattr(offset, "arguments", ()):
        case "YearEnd" | "QuarterEnd", (_, _, int(month)):
            return f"period[{name[0]}-{MONTHS[month - 1]}]"
        case "Week", (_, _, int(weekday)):
            return f"period[W-{WEEKDAYS[weekday]}]"
    return f"period[{_FREQUENCIES.get(name, '')}]"


def _typed(source: Source, stored_as: str, zone: Any) -> Source:
    name = source.column.name
    kind, _, detail = stored_as.removesuffix("]").partition("[")
    if kind in ("datetime64", "timedelta64"):
        unit, _, named_zone = detail.partition(",")
        return source.as_times(f"{kind}[{unit or 'ns'}]", utc=zone is not None or bool(named_zone))
    if kind == "date":
        epoch = Epoch(-date(1970, 1, 1).toordinal(), 1)
        return source._replace(column=Column(name, "date", "datetime64[D]"), epoch=epoch)
    if kind == "period":
        if not detail:
            return source.as_unusable("it holds periods of an unknown frequency")
        return source._replace(column=period_column(name, detail), period=detail)
    if kind == "bool":
        return source._replace(column=Column.of_dtype(name, np.dtype(bool)))
    return source


def _in_order(sources: list[Source], names: list[str]) -> list[Source]:
    places = {name: place for place, name in enumerate(names)}
    return sorted(sources, key=lambda source: places.get(source.column.name, -1))


# By the attribute `pandas_type`.
LAYOUTS = {
    "frame": ("pandas' fixed format", fixed_sources),
    "frame_table": ("pandas' table format", table_sources),
    "series": ("pandas' fixed format", series_sources),
    "series_table": ("pandas' table format", table_sources),
}
