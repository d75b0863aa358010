"""Step 4 of Algorithm 3.1: the scan that fills histograms. Every search counts with it, and so does `apply`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import MpimineError
from mpimine.base.intervals import Interval, length
from mpimine.base.reading import reading
from mpimine.kernels.scan import Counter, counter_width
from mpimine.model.counts import Histogram
from mpimine.parallel.world import World
from mpimine.scan.binning import (
    Binning,
    DerivedBlock,
    Locator,
    NumberLocator,
    derived_blocks,
    empty_extents,
    merge_extents,
)
from mpimine.scan.lanes import FamilyLanes
from mpimine.scan.scanner import Scanner
from mpimine.scan.summing import SumCounter, doubles_of, sum_bytes
from mpimine.tables.decoded import DecodedColumns
from mpimine.tables.parts import Stretch
from mpimine.tables.table import Table

if TYPE_CHECKING:
    from mpimine.scan.conjunctions import ConjunctionCounts, ConjunctionLanes
    from mpimine.scan.flags import FlagStore

Lanes: TypeAlias = "FamilyLanes | ConjunctionLanes"
Axes = tuple[int, ...]  # the attributes of a histogram: one, two for a grid, or none for a single cell
InPlace = Callable[[int], tuple[NumberLocator, Stretch] | None]  # of an attribute


class Request(NamedTuple):
    """Asks for a histogram of these lanes on each of the `axes`."""

    lanes: Lanes
    axes: Sequence[Axes]

    @property
    def attributes(self) -> set[int]:
        """Those whose buckets it needs."""
        return {attribute for axes in self.axes for attribute in axes}.union(self.lanes.attributes)


def count_histograms(
    scanner: Scanner, binnings: Mapping[int, Binning], requests: Sequence[Request], threads: int, phase: str = "scan"
) -> BucketCounts:
    """Scans the table on all ranks, at a cost of O(1) a value. Only rank 0 may ask the result for its histograms."""
    flags, scanner.flags = scanner.flags, None
    counts = BucketCounts(binnings, requests, scanner.table.rows, scanner.derived_cache, flags)
    is_saved = bool(binnings) or scanner.derived_cache is not None
    scanner.scan(counts, phase, threads, "reduce" if phase == "scan" else None, is_saved)
    if scanner.world.is_root:
        require_counted_once(counts.rows_counted(), scanner.table.rows)
    return counts


def require_counted_once(counted: set[int], rows: int) -> None:
    """No rule is reported from counts that do not add up."""
    for wrong in counted - {rows}:
        raise MpimineError(
            f"{wrong:,} rows were counted where there are {rows:,}, so no rule can be trusted. "
            "Run again, with an empty folder if there is a checkpoint."
        )


def bucket_bytes(lanes: Lanes) -> int:
    """Returns what one thread holds for each bucket of a histogram, or each cell of a grid."""
    totals = 8 * len(lanes) + sum(sum_bytes(quantity, summed) for quantity, summed in lanes.sum_lanes.items())
    return lanes.outcomes * (totals + counter_width(len(lanes)))


def layout_bytes(lanes: Lanes) -> int:
    """Returns what each bucket takes besides, while one histogram is laid out anew for the optimizers."""
    if lanes.outcomes > 1:
        return 2 * bucket_bytes(lanes)
    limbs = sum((quantity.limbs + 1) * len(summed) for quantity, summed in lanes.sum_lanes.items())
    return 2 * 8 * (len(lanes) + limbs) if limbs else 0


class BucketCounts:
    """The accumulator of `count_histograms`."""

    def __init__(
        self,
        binnings: Mapping[int, Binning],
        requests: Sequence[Request],
        rows: int,
        cache: DecodedColumns | None = None,
        flags: FlagStore | None = None,
    ) -> None:
        self.binnings, self._requests, self._cache, self._flags = binnings, requests, cache, flags
        self._rows, self._tallies = rows, [_Tally(request, binnings, rows) for request in requests]
        sizes = [binning.size for binning in binnings.values()]
        self._all_extents = empty_extents(sum(sizes))
        self.extents = dict(zip(binnings, np.split(self._all_extents, list(accumulate(sizes))), strict=False))
        self._on_axes = {attribute for request in requests for axes in request.axes for attribute in axes}
        self._locators: dict[int, Locator] = {}  # they learn where values lie, so they last from task to task

    def empty_copy(self) -> BucketCounts:
        return BucketCounts(self.binnings, self._requests, self._rows, self._cache, self._flags)

    def histogram(self, request: int, place: int) -> Histogram:
        """Returns the histogram on the axes at this place of a request."""
        axes = self._requests[request].axes[place]
        extents = self.extents[axes[0]][:-1] if axes else empty_extents(0)
        return self._tallies[request].histogram(place, extents)

    def as_counted(self, request: int) -> ConjunctionCounts:
        """Returns all histograms of a request for conjunctions, without a copy."""
        tally = self._tallies[request]
        assert not isinstance(tally.lanes, FamilyLanes)
        sums = {counter.quantity: counter.sums for counter in tally.sums}
        from mpimine.scan.conjunctions import ConjunctionCounts  # a plain run does without it

        return ConjunctionCounts(tally.lanes, tally.first_cells, tally.totals, sums, partial(self.histogram, request))

    def by_attribute(self) -> Mapping[int, Histogram]:
        """Returns the histograms of a lone request along single attributes."""
        (request,) = self._requests
        return _Histograms({axes[0]: place for place, axes in enumerate(request.axes)}, partial(self.histogram, 0))

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        for block in self._blocks(table, start, stop):
            buckets = _BlockBuckets(partial(self._locate, block), self._shares_buckets)
            for tally in self._tallies:
                tally.add(block, buckets, None if self._shares_buckets else partial(self._in_place, block))
            if self._flags:
                self._flags.add(block)
            yield block.start + block.rows

    def combine(self, world: World) -> None:
        for tally in self._tallies:
            world.reduce(tally.flushed(), "sum")
            for sums in tally.sums:
                sums.combine(world)
        highs = self._all_extents[:, 1]
        highs ^= -1  # reverses their order, so that one reduction finds both ends
        world.reduce(self._all_extents, "min")
        highs ^= -1

    def identity(self) -> object:
        """These lists are hashed into the names of a checkpoint's files, so they are part of its format."""
        binnings, lanes = list(self.binnings.values()), self._requests[0].lanes
        if isinstance(lanes, FamilyLanes):
            place_of = {attribute: place for place, attribute in enumerate(self.binnings)}
            grids = [[place_of[x] for x in axes] for axes in self._requests[0].axes if len(axes) == 2]
            names = [binning.column.name for binning in binnings]
            parts = [binning.parts for binning in binnings if binning.parts > 1]
            return ["counts", names, [binning.edges for binning in binnings], lanes.identity(), grids, *parts]
        requests = []
        for lanes, all_axes in self._requests:
            assert not isinstance(lanes, FamilyLanes)
            attributes = [axes[0] if axes else -1 for axes in all_axes]
            requests.append([lanes.family.lane_map.series.start, lanes.conjunctions, attributes, lanes.excluded])
        return ["premises", requests, [[binning.column.name, binning.edges, binning.values] for binning in binnings]]

    def state(self) -> dict[str, Array]:
        state = {"extents": self._all_extents}
        for tally, totals_name, sum_names in self._named_tallies():
            state[totals_name] = tally.flushed()
            state |= {name: sums.carried() for name, sums in zip(sum_names, tally.sums, strict=True)}
        return state

    def absorb(self, state: dict[str, Array]) -> None:
        merge_extents(self._all_extents, *state["extents"].T)
        for tally, totals_name, sum_names in self._named_tallies():
            tally.flushed()[:] += state[totals_name]
            for name, sums in zip(sum_names, tally.sums, strict=True):
                sums.absorb(state[name])

    def is_plausible(self, state: dict[str, Array], rows: list[Interval]) -> bool:
        return self.rows_counted(state) == {length(rows)}

    def rows_counted(self, state: dict[str, Array] | None = None) -> set[int]:
        """Sums lane 0 of each histogram, or of each in a saved state. All should be the rows that were scanned."""
        sums = set()
        for tally, totals_name, _ in self._named_tallies():
            totals = state[totals_name] if state else tally.totals
            sums.update(np.add.reduceat(totals[:, 0], tally.first_cells[:-1]).tolist())
        return sums

    def _named_tallies(self) -> Iterator[tuple[_Tally, str, list[str]]]:
        """Yields each tally with the names that its counts and its sums have in a checkpoint."""
        for place, tally in enumerate(self._tallies):
            if len(self._tallies) == 1 and isinstance(tally.lanes, FamilyLanes):
                yield tally, "totals", [f"sums{number}" for number in range(len(tally.sums))]
            else:
                yield tally, f"totals{place}", [f"sums{place}-{number}" for number in range(len(tally.sums))]

    @cached_property
    def _shares_buckets(self) -> bool:
        """Whether an attribute's buckets serve more than one histogram or lane."""
        return self._cache is not None or any(len(axes) > 1 for request in self._requests for axes in request.axes)

    def _blocks(self, table: Table, start: int, stop: int) -> Iterator[DerivedBlock]:
        sources: dict[str, Sequence[str]] = {
            f"buckets of {attribute}": [binning.column.name] for attribute, binning in self.binnings.items()
        }
        lane_bytes = 0
        for lanes, _ in self._requests:
            sources[lanes.key] = [*sources.get(lanes.key, ()), *lanes.columns]
            sources |= {f"doubles of {name}": [name] for quantity in lanes.sum_lanes for name in quantity.columns}
            lane_bytes = max(lane_bytes, len(lanes) + 8 * sum(quantity.limbs for quantity in lanes.sum_lanes))
        row_bytes, held_columns = lane_bytes + 4, 2
        if self._shares_buckets:
            row_bytes += 4 * len(self.binnings)
        if self._flags:
            sources["flags"] = self._flags.columns
            row_bytes += len(self._flags.premises) // 4
        if not self.binnings:  # many rules on few columns
            held_columns = len(set().union(*sources.values()))
            row_bytes += 8 * held_columns
        return derived_blocks(table, start, stop, sources, row_bytes, self._cache, held_columns)

    def _locator(self, attribute: int) -> Locator:
        locator = self._locators.get(attribute) or self.binnings[attribute].locator(self.extents[attribute])
        if attribute in self._on_axes:  # the others serve selectors, and are nearly always in the cache
            self._locators[attribute] = locator
        return locator

    def _in_place(self, block: DerivedBlock, attribute: int) -> tuple[NumberLocator, Stretch] | None:
        """Returns what the kernel needs to read the attribute by itself, if it can."""
        locator, stretch = self._locator(attribute), block.stretch(self.binnings[attribute].column.name)
        return (locator, stretch) if stretch and isinstance(locator, NumberLocator) else None

    def _locate(self, block: DerivedBlock, attribute: int) -> Array:
        binning = self.binnings[attribute]

        def locate() -> Array:
            buckets = self._locator(attribute)(block.values(binning.column.name))
            if self._cache is None:
                return buckets
            return buckets.astype(np.min_scalar_type(binning.size - 1))

        return block.derived(f"buckets of {attribute}", locate)


class _Histograms(Mapping[int, Histogram]):
    """Each is laid out when it is asked for, as that may take a copy."""

    def __init__(self, places: Mapping[int, int], histogram_at: Callable[[int], Histogram]) -> None:
        self._places, self._histogram_at = places, histogram_at

    def __getitem__(self, attribute: int) -> Histogram:
        return self._histogram_at(self._places[attribute])

    def __iter__(self) -> Iterator[int]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


class _BlockBuckets(dict[int, Array]):
    """The bucket of each row of a block, by attribute. They are found when they are first asked for."""

    def __init__(self, locate: partial[Array], keeps: bool) -> None:
        self._locate, self._keeps = locate, keeps

    def __missing__(self, attribute: int) -> Array:
        buckets = self._locate(attribute)
        if self._keeps:
            self[attribute] = buckets
        return buckets


def _type_of_totals(request: Request, rows: int) -> type:
    """A wide table's totals are most of its memory and traffic, so they take 32 bits if that holds all its rows.

    Histograms are always 64-bit. They are then copies, made a few at a time in the room that this has saved.
    """
    is_wide = isinstance(request.lanes, FamilyLanes) and len(request.lanes) > 16 and len(request.axes) >= 8
    return np.int32 if is_wide and rows <= np.iinfo(np.int32).max else np.int64


class _Tally:
    """The counts of one request. The cells of all its histograms are in one array, so one reduction sums them."""

    def __init__(self, request: Request, binnings: Mapping[int, Binning], rows: int) -> None:
        self.lanes, self._all_axes = request
        self._shapes = [[binnings[x].size * binnings[x].parts for x in axes] for axes in self._all_axes]
        sizes = [math.prod(shape) * self.lanes.outcomes for shape in self._shapes]
        self.first_cells, cells = list(accumulate(sizes, initial=0)), sum(sizes)
        self.totals: Array = np.zeros((cells, len(self.lanes)), _type_of_totals(request, rows))
        self._counter = Counter(self.totals, prefetches=any(binning.parts > 1 for binning in binnings.values()))
        self.sums = [SumCounter(quantity, cells, lanes) for quantity, lanes in self.lanes.sum_lanes.items()]
        self._reads_in_place = not self.sums and self.lanes.outcomes == 1

    def add(self, block: DerivedBlock, buckets: Mapping[int, Array], in_place: InPlace | None) -> None:
        def doubles(name: str) -> Array:
            return block.derived(f"doubles of {name}", lambda: doubles_of(block.values(name)))

        bits, outcomes = self.lanes.pack(block, buckets)
        for sums in self.sums:
            sums.begin_block(doubles)
        counters: list[Counter | SumCounter] = [self._counter, *self.sums]
        counted = self._add_in_place(bits, in_place) if in_place and self._reads_in_place else ()
        for first, axes, shape in zip(self.first_cells, self._all_axes, self._shapes, strict=False):
            if first in counted:
                continue
            indices = [np.asarray(buckets[attribute], np.uint32) for attribute in axes]
            if outcomes is not None:
                indices, shape = [*indices, outcomes], [*shape, self.lanes.outcomes]
            minor = indices.pop() if indices else np.zeros(block.rows, np.uint32)
            for counter in counters:
                if indices:
                    counter.add(bits, first, minor, indices[0], shape[-1])
                else:
                    counter.add(bits, first, minor)

    def _add_in_place(self, bits: Array, in_place: InPlace) -> set[int]:
        """Has the kernel read and count all the attributes that it can. Returns the first cells of their histograms."""
        columns, path = [], ""
        for first, axes in zip(self.first_cells, self._all_axes, strict=False):
            if axes and (found := in_place(axes[0])):
                locator, (path, descriptor, offset, dtype) = found
                columns.append((first, locator, descriptor, offset, dtype))
        with reading(path):
            done = self._counter.add_stored(bits, columns)
        self._reads_in_place = done == len(columns)
        return {first for first, *_ in columns[:done]}

    def flushed(self) -> Array:
        self._counter.flush()
        return self.totals

    def histogram(self, place: int, extents: Array) -> Histogram:
        cells = slice(self.first_cells[place], self.first_cells[place + 1])
        limbs = {sums.quantity: sums.limbs(cells) for sums in self.sums}
        histogram = self.lanes.histogram(
            self.totals[cells].astype(np.int64, copy=False), limbs, extents[:, 0], extents[:, 1]
        )
        if len(self._shapes[place]) == 2:
            return histogram._replace(cells=histogram.cells.reshape(*self._shapes[place], -1))
        return histogram
