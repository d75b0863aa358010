"""The counts of a scan as an HDF5 file, written and read a pass at a time. docs/formats.md has the layout."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import h5py
import numpy as np

from mpimine.base.columns import TIME_KINDS, Array, Column
from mpimine.base.errors import InputError
from mpimine.base.keys import from_keys, to_keys
from mpimine.base.reading import reading, require_version
from mpimine.base.writing import replacing, writing
from mpimine.model.counts import HOLDOUT_COUNTS, MINED_COUNTS, Histogram
from mpimine.model.search_space import SearchSpace
from mpimine.tables.hdf5.access import open_file, open_to_write, text_attribute
from mpimine.tables.parts import BLOCK_BYTES, steps

FORMAT, VERSION = "mpimine-counts", 2

_UNITS = {"D": "days", "s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_DESCRIPTION = (
    "attributes/K/rows[i, j] rows have a value of that attribute from low[i] to high[i] and count for family j; "
    "in hits[i, j] of them the target is true. families/given and families/target name family j."
)


class CountsWriter:
    def __init__(self, file: Any, path: str, space: SearchSpace, settings: dict[str, Any]) -> None:
        self._file, self._path, self._space = file, path, space
        version = VERSION if space.has_sums else 1  # so that earlier releases open all that they can
        file.attrs.update(format=FORMAT, version=version, description=_DESCRIPTION, rows=space.rows)
        file["outline"], file["settings"] = json.dumps(space.stored()), json.dumps(settings)
        for name in ("given", "target"):
            texts = [(getattr(family, name) or "").replace("\0", " ") for family in space.families]
            file.create_dataset(f"families/{name}", data=texts, dtype=h5py.string_dtype())

    def add(self, histograms: Mapping[int, Histogram]) -> None:
        with writing(self._path):
            for attribute, histogram in histograms.items():
                self._add(attribute, histogram)

    def _add(self, attribute: int, histogram: Histogram) -> None:
        lanes = histogram.lane_map
        filled, families = np.flatnonzero(histogram.low <= histogram.high), len(self._space.families)
        group = self._file.require_group(f"attributes/{attribute}")
        if "low" not in group:
            _write_ends(group, self._space.attributes[attribute], histogram.low[filled], histogram.high[filled])
        overall, own = histogram.overall(), slice(lanes.series.start, lanes.series.stop)
        self._file.attrs["mined_rows"] = overall[lanes.mined]
        for name, columns in lanes.lanes.items():
            self._file.require_dataset(f"families/{name}", (families,), np.int64)[own] = overall[columns]
            dataset = group.require_dataset(name, (len(filled), families), np.int64)
            for start, rows in steps(0, len(filled), max(1, BLOCK_BYTES // 8 // len(columns))):
                dataset[start : start + rows, own] = histogram.cells[np.ix_(filled[start : start + rows], columns)]


class CountsReader:
    def __init__(self, file: Any) -> None:
        self._file = file
        self.settings = json.loads(file["settings"][()])
        self.space = SearchSpace.restored(json.loads(file["outline"][()]), self.settings)

    def passes(self) -> list[tuple[int, range]]:
        """Each attribute with as many families as are read at a time."""
        passes = []
        for attribute in range(len(self.space.attributes)):
            buckets, families = self._file[f"attributes/{attribute}/rows"].shape
            at_once = max(1, BLOCK_BYTES // 4 // len(self._file[f"attributes/{attribute}"]) // (buckets + 1))
            passes += [(attribute, range(first, first + count)) for first, count in steps(0, families, at_once)]
        return passes

    def read(self, attribute: int, families: range) -> Histogram:
        """The file has the sums of all buckets, and what its own buckets lack of those is in the last."""
        group, own = self._file[f"attributes/{attribute}"], slice(families.start, families.stop)
        names = [name for name in (*MINED_COUNTS, *HOLDOUT_COUNTS) if name in group]
        names += [name for name in group if "." in name]  # the limbs of sums
        fields = {}
        for name in names:
            buckets = group[name][:, own]
            fields[name] = np.vstack([buckets, self._file["families"][name][own] - buckets.sum(axis=0)])
        mined = np.zeros(len(fields["rows"]), np.int64)
        mined[-1] = self._file.attrs["mined_rows"]
        depths = fields["rows"].max(axis=1)  # the nearest that the file has
        return Histogram.of_fields(families, fields, depths, mined, to_keys(group["low"][:]), to_keys(group["high"][:]))


@contextmanager
def counts_writer(path: str, space: SearchSpace, settings: dict[str, Any]) -> Iterator[CountsWriter]:
    with replacing(path) as temporary, open_to_write(temporary) as file:
        yield CountsWriter(file, path, space, settings)


@contextmanager
def open_counts(path: str) -> Iterator[CountsReader]:
    with reading(path):
        if not os.path.exists(path):
            raise InputError(f"no such file: {path}. Give one that was written with --save-counts.")
        with open_file(path) if h5py.is_hdf5(path) else nullcontext() as file:
            if file is None or text_attribute(file, "format") != FORMAT:
                raise InputError(f"{path} is not a file of counts. Give one that was written with --save-counts.")
            require_version(path, file.attrs["version"], VERSION)
            yield CountsReader(file)


def _write_ends(group: Any, column: Column, low: Array, high: Array) -> None:
    group.attrs.update(name=column.name.replace("\0", " "), type=column.kind)
    for name, keys in (("low", low), ("high", high)):
        group[name] = keys if column.kind in TIME_KINDS else from_keys(keys, column)
        if column.kind in TIME_KINDS:
            unit = _UNITS[np.datetime_data(column.dtype)[0]]
            group[name].attrs["units"] = unit if column.kind == "duration" else f"{unit} since 1970-01-01"
