"""Where each column is in a file, and how stored values become its values.

Nothing here needs h5py, so a rank that reads only contiguous datasets never imports it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpimine.base.columns import TIME_KINDS, Array, Column, Values, decode_text
from mpimine.base.reading import Stamp

if TYPE_CHECKING:
    from mpimine.tables.hdf5.times import Epoch


class Slab(NamedTuple):
    """A hyperslab along one axis: `block` places in every `stride`, from `start` to before `stop`."""

    start: int
    stop: int
    stride: int = 1
    block: int = 1

    def holds(self, places: Any) -> Any:
        return (places >= self.start) & (places < self.stop) & ((places - self.start) % self.stride < self.block)


class Storage(NamedTuple):
    """A dataset whose first axis is the rows."""

    file: str  # the one that holds it, wherever the link to it is
    path: str
    rows: int
    row_dtype: np.dtype[Any]
    chunk_rows: int = 1
    offset: int | None = None  # set if the rows lie in the file exactly as NumPy holds them
    filters: tuple[int, ...] = ()  # HDF5's codes, in the order in which they were applied
    is_native: bool = False  # whether its stored type is exactly the dtype
    pickled: bool = False  # pandas' object blocks: all rows in one pickle
    unpickling_bytes: int = 0  # the memory that it takes to load them
    fault: str = ""  # why it cannot be read, and the remedy
    stamps: tuple[Stamp, ...] = ()  # of the files that its values come from
    needs_plugins: bool = False
    raw_folder: str = ""  # where the files of its external storage are
    mapped: tuple[tuple[Slab, ...], ...] | None = None  # the parts of a virtual dataset that have a source, if not all

    @property
    def key(self) -> tuple[str, str]:
        return self.file, self.path

    def unmapped(self, start: int, stop: int, index: int | None) -> Array:
        """The rows that HDF5 only fills in. `index` is the place within a row that is an array."""
        absent = np.ones(stop - start, bool)
        for rows, *across in self.mapped or ():
            first, last = max(start, rows.start), min(stop, rows.stop)
            if first < last and (index is None or not across or across[0].holds(index)):
                absent[first - start : last - start] &= ~rows.holds(np.arange(first, last))
        return absent


class Source(NamedTuple):
    """A column, where it is stored, and the conventions by which its stored values are decoded."""

    column: Column
    storage: Storage
    member: str | None = None  # of a compound row
    place: int | None = None  # within a row that is an array
    labels: dict[int, str] | None = None  # the names of codes; other codes are missing
    label_storage: Storage | None = None  # the same, too many to hold
    categories: Values | None = None  # the values of the codes 0, 1, ...; other codes are missing
    text_storage: Storage | None = None  # strings end to end; `storage` then holds where each starts
    valid_storage: Storage | None = None
    valid_bits: Storage | None = None  # as in Arrow: a bit a row, the lowest first
    mask: Source | None = None  # true where the value is missing
    encoding: str = ""
    missing_labels: tuple[str, ...] = ()
    fills: tuple[Any, ...] = ()
    limits: tuple[Any, Any] = (None, None)  # values outside them are missing
    unpacked_limits: bool = False  # they apply after scale and shift
    unsigned: bool = False
    scale: Any = None
    shift: Any = None
    epoch: Epoch | None = None
    time_dtype: str = ""  # the NumPy type of times that are stored as its integers
    period: str = ""  # the frequency of pandas' period ordinals

    @property
    def storages(self) -> list[Storage]:
        """Every dataset that reading the column takes."""
        others = [self.label_storage, self.text_storage, self.valid_storage, self.valid_bits]
        return [self.storage, *filter(None, others), *(self.mask.storages if self.mask else ())]

    @property
    def is_plain(self) -> bool:
        """Whether no convention at all stands between the stored values and the column's."""
        return self[2:] == _NO_CONVENTIONS

    @property
    def fault(self) -> str:
        """Why one of its datasets cannot be read, if one cannot."""
        return next((storage.fault for storage in self.storages if storage.fault), "")

    def as_unusable(self, why: str) -> Source:
        """Marks it as unusable: it is passed over with this remark."""
        return self._replace(column=Column.unusable(self.column.name, why))

    def unreadable(self, why: str) -> Source:
        """Marks it as unreadable, which stops a run only if the column is wanted."""
        return self._replace(column=Column(self.column.name, "ambiguous", remark=why))

    def masked_by(self, mask: Source) -> Source:
        """The same column, missing wherever `mask` is true."""
        return self._replace(column=self.column._replace(nullable=True), mask=mask)

    def as_times(self, dtype: str, utc: bool = False) -> Source:
        """The same integers, read as a datetime64 or timedelta64 type."""
        column = Column.of_dtype(self.column.name, np.dtype(dtype))._replace(utc=utc)
        return self._replace(column=column, time_dtype=dtype)

    def as_codes_of(self, column: Column, categories: Values) -> Source:
        """The same integers, read as indices into `categories`, whose type is that of `column`."""
        return self._replace(column=column._replace(name=self.column.name, nullable=True), categories=categories)

    def select_column(self, rows: Array) -> Array:
        """This column's stored values, from whole rows of its dataset."""
        stored = rows if self.member is None else rows[self.member]
        return stored if self.place is None else stored[:, self.place]

    def decode(self, stored: Array) -> Values:
        """The column's values for these stored ones, one for each."""
        if self.is_plain and self.column.kind != "text":
            return Values.of_array(stored, self.column)
        if self.labels is not None:
            codes, places = np.unique(stored, return_inverse=True)
            return Values(places, None, [self.labels.get(code, "") for code in codes.tolist()])
        if self.categories is not None:
            known = (stored >= 0) & (stored < len(self.categories.data))
            if not known.any():
                return Values.nothing(self.column, len(stored))
            return self.categories.take(np.where(known, stored, 0)).without(~known)
        if self.column.kind == "text":
            return self._text(stored)
        if self.time_dtype:
            return Values.of_array(stored.astype(np.int64).view(self.time_dtype), self.column)
        if self.period:
            from mpimine.tables.pandas_conventions import NOT_A_TIME, period_starts

            absent = stored == NOT_A_TIME
            return Values(period_starts(np.where(absent, 0, stored), self.period)).without(absent)
        return self._numbers(stored)

    def _text(self, stored: Array) -> Values:
        if stored.ndim == 2:  # netCDF's arrays of characters
            stored = np.ascontiguousarray(stored).view(f"S{stored.shape[1]}")[:, 0]
        codes: Array
        if stored.dtype.hasobject:
            seen: dict[Any, int] = {}
            codes = np.fromiter((seen.setdefault(item, len(seen)) for item in stored.tolist()), np.int32, len(stored))
            distinct = list(seen)
        else:
            unique, codes = np.unique(stored, return_inverse=True)
            distinct = unique.tolist()
        words = [decode_as(word, self.encoding) for word in distinct]
        return Values(codes, None, ["" if word in self.missing_labels else word for word in words])

    def _numbers(self, stored: Array) -> Values:
        packed = stored.view(stored.dtype.str.replace("i", "u")) if self.unsigned else stored
        dtype = np.float64 if self.column.kind in TIME_KINDS else self.column.dtype
        unpacked = packed
        with np.errstate(over="ignore", invalid="ignore"):
            if self.scale is not None:
                unpacked = unpacked.astype(dtype) * self.scale
            if self.shift is not None:
                unpacked = unpacked.astype(dtype) + self.shift
            values = Values.of_array(unpacked, self.column) if self.epoch is None else self.epoch.decode(unpacked)
        for outside, limit in zip((np.less, np.greater), self.limits, strict=True):
            if limit is not None:
                values = values.without(outside(unpacked if self.unpacked_limits else packed, limit))
        for fill in self.fills:
            values = values.without(stored == fill)
        return values


_NO_CONVENTIONS = tuple(Source._field_defaults.values())


def decode_as(word: str | bytes, encoding: str) -> str:
    """In the encoding that the file states, if it states one."""
    if encoding and isinstance(word, bytes):
        return word.decode(encoding, "backslashreplace")
    return decode_text(word)
