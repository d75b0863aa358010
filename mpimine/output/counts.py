"""The counts of a scan as an HDF5 file, and rules from such a file. docs/formats.md has the layout."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import h5py
import numpy as np

from mpimine.base.columns import TIME_KINDS, Column
from mpimine.base.errors import InputError
from mpimine.base.keys import from_keys, to_keys
from mpimine.base.reading import reading, require_version
from mpimine.base.settings import Thresholds
from mpimine.base.writing import replacing, writing
from mpimine.model.search_space import SearchSpace
from mpimine.scan.counting import Histogram
from mpimine.scan.lanes import LaneMap
from mpimine.search.planning import Tile
from mpimine.search.ranges import RuleFinder
from mpimine.tables.hdf5.access import open_file, open_to_write, text_attribute
from mpimine.tables.parts import BLOCK_BYTES, steps

FORMAT, VERSION = "mpimine-counts", 1

_SIDES = ("rows", "hits", "holdout_rows", "holdout_hits")  # in the order of a LaneMap
_UNITS = {"D": "days", "s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_DESCRIPTION = (
    "attributes/K/rows[i, j] rows have a value of that attribute from low[i] to high[i] and count for family j; "
    "in hits[i, j] of them the target is true. families/given and families/target name family j."
)


class CountsWriter:
    def __init__(self, file: Any, path: str, space: SearchSpace, settings: dict[str, Any]) -> None:
        self._file, self._path, self._space = file, path, space
        file.attrs.update(format=FORMAT, version=VERSION, description=_DESCRIPTION, rows=space.rows)
        file["outline"], file["settings"] = json.dumps(space.stored()), json.dumps(settings)
        for name in ("given", "target"):
            texts = [(getattr(family, name) or "").replace("\0", " ") for family in space.families]
            file.create_dataset(f"families/{name}", data=texts, dtype=h5py.string_dtype())

    def add(self, tile: Tile, histograms: dict[int, Histogram]) -> None:
        with writing(self._path):
            for attribute, histogram in histograms.items():
                self._add(attribute, histogram, tile.families, tile.lanes.map)

    def _add(self, attribute: int, histogram: Histogram, families: Sequence[int], lanes: LaneMap) -> None:
        filled, count = np.flatnonzero(histogram.low <= histogram.high), len(self._space.families)
        group = self._file.require_group(f"attributes/{attribute}")
        if "low" not in group:
            _write_ends(group, self._space.attributes[attribute], histogram.low[filled], histogram.high[filled])
        totals, own = histogram.totals.sum(axis=0) + histogram.missing, slice(families[0], families[-1] + 1)
        self._file.attrs["mined_rows"] = totals[lanes.mined]
        for side, places in zip(_SIDES, lanes.families.T, strict=False):
            self._file.require_dataset(f"families/{side}", (count,), np.int64)[own] = totals[places]
            dataset = group.require_dataset(side, (len(filled), count), np.int64)
            for start, rows in steps(0, len(filled), max(1, BLOCK_BYTES // 8 // len(places))):
                dataset[start : start + rows, own] = histogram.totals[np.ix_(filled[start : start + rows], places)]


@contextmanager
def counts_writer(path: str, space: SearchSpace, settings: dict[str, Any]) -> Iterator[CountsWriter]:
    with replacing(path) as temporary, open_to_write(temporary, "w") as file:
        yield CountsWriter(file, path, space, settings)


def rules_from_counts(path: str, thresholds: Thresholds) -> tuple[RuleFinder, dict[str, Any]]:
    """(the rules, the settings of the scan)."""
    with reading(path):
        if not os.path.exists(path):
            raise InputError(f"no such file: {path}. Give one that was written with --save-counts.")
        with open_file(path) if h5py.is_hdf5(path) else nullcontext() as file:
            if file is None or text_attribute(file, "format") != FORMAT:
                raise InputError(f"{path} is not a file of counts. Give one that was written with --save-counts.")
            require_version(path, file.attrs["version"], VERSION)
            finder = RuleFinder(SearchSpace.restored(json.loads(file["outline"][()])), thresholds)
            for attribute in range(len(finder.space.attributes)):
                for histogram, families, lanes in _read_attribute(file, attribute):
                    finder.keep(finder.optimize({attribute: histogram}, families, lanes), {attribute: histogram})
            return finder, json.loads(file["settings"][()])


def _write_ends(group: Any, column: Column, low: Any, high: Any) -> None:
    group.attrs.update(name=column.name.replace("\0", " "), type=column.kind)
    for name, keys in (("low", low), ("high", high)):
        group[name] = keys if column.kind in TIME_KINDS else from_keys(keys, column)
        if column.kind in TIME_KINDS:
            unit = _UNITS[np.datetime_data(column.dtype)[0]]
            group[name].attrs["units"] = unit if column.kind == "duration" else f"{unit} since 1970-01-01"


def _read_attribute(file: Any, attribute: int) -> Iterator[tuple[Histogram, range, LaneMap]]:
    group = file[f"attributes/{attribute}"]
    low, high = to_keys(group["low"][:]), to_keys(group["high"][:])
    sides = [side for side in _SIDES if side in group]
    for first, count in steps(0, group["rows"].shape[1], max(1, BLOCK_BYTES // 8 // (len(low) + 1))):
        own = slice(first, first + count)
        # The last lane carries the number of mined rows, which no bucket needs.
        totals = np.concatenate([*(group[side][:, own] for side in sides), np.zeros((len(low), 1), np.int64)], axis=1)
        overall = np.concatenate([*(file["families"][side][own] for side in sides), [file.attrs["mined_rows"]]])
        lanes = LaneMap(len(sides) * count, np.arange(len(sides) * count).reshape(len(sides), count).T)
        yield Histogram(low, high, totals, overall - totals.sum(axis=0)), range(first, first + count), lanes
