"""`--exact`: the optimum over all ranges, in further sweeps of the same shape as the first.

Bounds rule out most buckets. Scans split the others while that pays; what is left is fetched in slices.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import count, islice

import numpy as np

from mpimine.base.columns import Array, Column
from mpimine.base.errors import plural
from mpimine.scan.counting import Counts, Histogram
from mpimine.scan.sampling import distinct_sorted
from mpimine.scan.scanner import Scanner
from mpimine.search.exact.attribute_search import ExactSearch
from mpimine.search.exact.slices import Collection, Request
from mpimine.search.planning import Tile
from mpimine.search.ranges import Found, RuleFinder

_ROWS_A_PART = 64  # splitting finer than this costs more than ordering the rows
_WORTH_SPLITTING = 100_000  # live rows


class ExactPass:
    """Collective, for the pairs of one pass. Rank 0 decides each next step and broadcasts it."""

    def __init__(self, scanner: Scanner, tile: Tile, columns: Sequence[Column], finder: RuleFinder) -> None:
        self._scanner, self._tile, self._finder = scanner, tile, finder
        self._columns = dict(zip(tile.attributes, columns, strict=True))
        self._searches: dict[int, ExactSearch] = {}
        self._edges: dict[int, Array] = {}
        self._families: dict[int, Array] = {}

    def run(
        self, edges: Sequence[Array], histograms: dict[int, Histogram], found: dict[int, Found]
    ) -> dict[int, Found]:
        """`histograms` and `found` are rank 0's, from the first scan. Returns the same with exact records."""
        world, lanes = self._scanner.world, self._tile.lanes
        self._edges = dict(zip(self._tile.attributes, edges, strict=True))
        self._families = {attribute: each.families for attribute, each in found.items()}
        self._start(histograms)
        is_first = True
        while finer := world.from_root(lambda: self._finer_edges(is_first)):  # noqa: B023 - called at once
            counts = Counts([self._columns[attribute] for attribute in finer], list(finer.values()), lanes)
            self._scanner.scan(counts, "splitting scan")
            self._edges |= finer
            self._start({attribute: counts.histogram(place) for place, attribute in enumerate(finer) if world.is_root})
            is_first = False
        rounds = self._rounds()
        while requests := world.from_root(lambda: next(rounds, {})):
            collection = Collection(requests, lanes)
            self._scanner.scan(collection, "slice scan")
            for attribute in requests if world.is_root else ():
                search = self._searches[attribute]
                search.settle(collection.slice(attribute, search.histogram), world.check)
        return {a: each._replace(records=self._searches[a].records(a)) for a, each in found.items()}

    def _start(self, histograms: dict[int, Histogram]) -> None:
        for attribute, histogram in histograms.items():
            self._searches[attribute] = ExactSearch(histogram, self._families[attribute], self._finder)
            self._scanner.world.check()

    def _finer_edges(self, is_first: bool) -> dict[int, Array]:
        """Once, to let the bounds rule out more; after that only where a bucket is too large for a slice."""
        finer, largest = {}, self._tile.slice_rows // 2
        for attribute, search in self._searches.items():
            sizes = search.sizes * search.live()
            parts = np.where(sizes > largest, np.maximum(16, 4 * sizes // largest), 1)
            if is_first and sizes.sum() > _WORTH_SPLITTING:
                parts = np.maximum(parts, sizes // max(_ROWS_A_PART, sizes.sum() // self._tile.spare_buckets + 1))
            if (parts > 1).any():
                finer[attribute] = _split(self._edges[attribute], search.histogram, parts)
        if finer:
            self._scanner.log.say(
                f"--exact: one more scan splits the open buckets of {plural(len(finer), 'attribute')}"
            )
        return finer

    def _rounds(self) -> Iterator[dict[int, Request]]:
        """Each round fills one slice with the wishes of as many attributes as fit."""
        capacity = self._tile.slice_rows
        rows = sum(int(search.sizes[search.live()].sum()) for search in self._searches.values())
        if rows:
            passes = plural(math.ceil(rows / capacity), "more pass")
            hint = " More --memory, or --kinds confidence, makes that fewer." if rows > capacity else ""
            self._scanner.log.say(f"--exact: {rows:,} values are left to order on rank 0, in about {passes}.{hint}")
        wishers = {attribute: search.wishes(capacity) for attribute, search in self._searches.items()}
        wishes = {a: wish for a in wishers for wish in islice(wishers[a], 1)}
        for number in count(1):
            if not wishes:
                return
            self._scanner.log.throttled(f"--exact: pass {number}")
            sizes = {a: self._searches[a].sizes[wish].sum() for a, wish in wishes.items()}
            requests, room = {}, capacity
            for attribute in sorted(sizes, key=lambda a: -sizes[a]):
                if sizes[attribute] <= room:
                    requests[attribute] = Request(
                        self._columns[attribute], self._edges[attribute], wishes.pop(attribute)
                    )
                    room -= sizes[attribute]
            yield requests
            wishes |= {a: wish for a in requests for wish in islice(wishers[a], 1)}


def _split(edges: Array, histogram: Histogram, parts: Array) -> Array:
    """Cuts buckets evenly between their least and greatest key. That needs no sample, and always gains:
    the span of a bucket shrinks by the number of its parts, and the next scan shrinks it to its keys."""
    buckets = np.repeat(np.arange(len(parts)), parts - 1)
    numbers = np.arange(len(buckets)) - (np.cumsum(parts - 1) - (parts - 1))[buckets] + 1
    low, high = histogram.low[buckets].view(np.uint64), histogram.high[buckets].view(np.uint64)
    totals, numbers = parts[buckets].astype(np.uint64), numbers.astype(np.uint64)
    whole, rest = np.divmod(high - low, totals)
    return distinct_sorted(
        np.sort(np.concatenate([edges, (low + whole * numbers + rest * numbers // totals).view(np.int64)]))
    )
