"""Where each column is in a file, and how stored values become its values.

Nothing here needs h5py, so a rank that reads only contiguous datasets never imports it.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mpimine.columns import TIME_KINDS, Array, Column, Values, decode_text


@dataclass(frozen=True)
class Storage:
    """A dataset whose first axis is the rows."""

    path: str
    rows: int
    row_dtype: np.dtype[Any]
    chunk_rows: int = 1
    offset: int | None = None  # set if the rows lie in the file exactly as NumPy holds them
    pickled: bool = False  # pandas' object blocks: all rows in one pickle


@dataclass(frozen=True)
class Source:
    column: Column
    storage: Storage
    member: str | None = None  # of a compound row
    index: int | None = None  # within a row that is an array
    labels: dict[int, str] | None = None  # the names of codes; other codes are missing
    label_storage: Storage | None = None  # the same, too many to hold
    valid_storage: Storage | None = None
    fills: tuple[Any, ...] = field(default=())
    limits: tuple[Any, Any] = (None, None)  # values outside them are missing
    unpacked_limits: bool = False  # they apply after scale and shift
    unsigned: bool = False
    scale: Any = None
    shift: Any = None
    epoch: tuple[int, int] | None = None  # (origin, length of a stored unit), in the column's units

    def left_out(self, why: str) -> Source:
        return replace(self, column=Column.unusable(self.column.name, why))

    def pick(self, rows: Array) -> Array:
        stored = rows if self.member is None else rows[self.member]
        return stored if self.index is None else stored[:, self.index]

    def decode(self, stored: Array) -> Values:
        if self.labels is not None:
            codes, places = np.unique(stored, return_inverse=True)
            return Values(places, None, [self.labels.get(code, "") for code in codes.tolist()])
        if stored.dtype.hasobject:
            return _label_objects(stored)
        absent = np.isin(stored, self.fills) if self.fills else None
        if self.unsigned:
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        packed = stored
        with np.errstate(over="ignore", invalid="ignore"):
            stored = stored if self.scale is None else stored.astype(self.unpacked_dtype) * self.scale
            stored = stored if self.shift is None else stored.astype(self.unpacked_dtype) + self.shift
            values = Values.of_array(stored, self.column) if self.epoch is None else self._moments(stored)
        for outside, limit in zip((np.less, np.greater), self.limits, strict=True):
            if limit is not None:
                values = values.without(outside(stored if self.unpacked_limits else packed, limit))
        return values if absent is None else values.without(absent)

    @property
    def unpacked_dtype(self) -> Any:
        return np.float64 if self.column.kind in TIME_KINDS else self.column.dtype

    def _moments(self, stored: Array) -> Values:
        assert self.epoch is not None
        origin, unit = self.epoch
        whole = stored if stored.dtype.kind != "f" else np.floor(stored)
        moments = origin + whole.astype(np.int64) * unit + np.rint((stored - whole) * float(unit)).astype(np.int64)
        return Values(moments).without(~(np.abs(stored.astype(np.float64) * unit + origin) < 2.0**63))


def _label_objects(stored: Array) -> Values:
    codes: dict[Any, int] = {}
    data = np.fromiter((codes.setdefault(item, len(codes)) for item in stored.tolist()), np.int32, len(stored))
    return Values(data, None, [decode_text(item) for item in codes])
