"""Slices: the rows of chosen buckets, brought to rank 0 and put in order, which gives their finest buckets."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array, Column
from mpimine.base.intervals import Interval, length
from mpimine.base.keys import to_keys
from mpimine.model.counts import Histogram
from mpimine.scan.counting import require_counted_once
from mpimine.scan.gathering import Gathering
from mpimine.scan.lanes import Lanes, unpack
from mpimine.scan.locating import BucketLocator, located_blocks
from mpimine.tables.table import Table


class BucketRequest(NamedTuple):
    column: Column
    edges: Array
    wanted: Array  # a flag for each bucket


class Slice:
    """The finest buckets within the wanted buckets of a histogram."""

    def __init__(self, keys: Array, bits: Array, histogram: Histogram, wanted: Array) -> None:
        require_counted_once({len(keys)}, int(histogram.depths[wanted].sum()))
        order = np.argsort(keys)
        keys, self._bits = keys[order], bits.take(order, axis=0)
        firsts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
        self._firsts = None if len(firsts) == len(keys) else firsts
        self.keys = keys[firsts]
        self.wanted = wanted
        self.starts = np.searchsorted(self.keys, histogram.low)
        self.sizes = np.where(wanted, np.searchsorted(self.keys, histogram.high, "right") - self.starts, 0)

    def counts(self, lane: int) -> Array:
        flags = unpack(self._bits, lane)
        return flags.astype(np.int64) if self._firsts is None else np.add.reduceat(flags, self._firsts, dtype=np.int64)


class SliceRows(Gathering):
    def __init__(self, requests: Mapping[int, BucketRequest], lanes: Lanes) -> None:
        bits = np.empty((0, (len(lanes) + 7) // 8), np.uint8)
        empties = {f"keys{index}": np.empty(0, np.int64) for index in requests}
        super().__init__(empties | {f"bits{index}": bits for index in requests})
        self._requests, self._lanes, self._bytes = requests, lanes, bits.shape[1]

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        indices = list(self._requests)
        locators = [BucketLocator(request.column, request.edges) for request in self._requests.values()]
        wanted = [np.append(request.wanted, False) for request in self._requests.values()]  # missing values are not
        for reached, bits, located in located_blocks(table, start, stop, locators, self._lanes):
            for place, (values, buckets) in enumerate(located):
                rows = np.flatnonzero(wanted[place].take(buckets))
                self.keep(f"keys{indices[place]}", to_keys(values.data.take(rows)))
                self.keep(f"bits{indices[place]}", np.ascontiguousarray(bits.take(rows, axis=0)[:, : self._bytes]))
            yield reached

    def identity(self) -> object:
        requests = [[index, r.column.name, r.edges, r.wanted] for index, r in self._requests.items()]
        return ["slices", requests, self._lanes.identity()]

    def is_plausible(self, state: dict[str, Array], rows: list[Interval]) -> bool:
        return all(len(values) <= length(rows) for values in state.values())

    def slice(self, index: int, histogram: Histogram) -> Slice:
        return Slice(self.take(f"keys{index}"), self.take(f"bits{index}"), histogram, self._requests[index].wanted)
