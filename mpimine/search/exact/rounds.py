"""`--exact`: the optimum over all ranges, in further scans of the same shape as the first.

Bounds rule out most buckets. Scans split the others while that pays; what is left is fetched in slices.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import count, islice

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import plural
from mpimine.model.counts import Histogram, PassCounts
from mpimine.scan.counting import count_buckets
from mpimine.scan.sampling import distinct_sorted
from mpimine.scan.scanner import Scanner
from mpimine.search.criteria import Criteria
from mpimine.search.exact.attribute_search import AttributeSearch
from mpimine.search.exact.slices import BucketRequest, SliceRows
from mpimine.search.planning import Pass
from mpimine.search.ranges import AttributeRules

_ROWS_A_PART = 64  # splitting finer than this costs more than ordering the rows
_WORTH_SPLITTING = 100_000  # live rows


class ExactPass:
    """Collective, for the pairs of one pass. Rank 0 decides each next step and broadcasts it."""

    def __init__(self, scanner: Scanner, plan: Pass, criteria: Criteria) -> None:
        self._scanner, self._plan, self._criteria, self._columns = scanner, plan, criteria, criteria.space.attributes
        self._searches: dict[int, AttributeSearch] = {}
        self._edges: dict[int, Array] = {}

    def run(self, counts: PassCounts, found: dict[int, AttributeRules]) -> dict[int, AttributeRules]:
        """`found` has rank 0's rules from these counts. Returns the same with exact records."""
        scanner, world, lanes = self._scanner, self._scanner.world, self._plan.lanes
        self._start(counts, found)
        is_first = True
        while finer := world.from_root(partial(self._finer_edges, is_first)):
            self._start(count_buckets(scanner, self._columns, finer, lanes), found)
            is_first = False
        rounds = self._rounds()
        while requests := world.from_root(lambda: next(rounds, {})):
            rows = SliceRows(requests, lanes)
            scanner.scan(rows, "slice scan")
            for attribute, search in self._searches.items():
                if attribute in requests:
                    search.settle(rows.slice(attribute, search.histogram), world.check)
        return {a: rules._replace(records=self._searches[a].records(a)) for a, rules in found.items()}

    def _start(self, counts: PassCounts, found: dict[int, AttributeRules]) -> None:
        self._edges |= counts.edges
        for attribute, histogram in counts.histograms.items():
            families = found[attribute].families
            self._searches[attribute] = AttributeSearch(histogram, families, counts.lanes, self._criteria)
            self._scanner.world.check()

    def _finer_edges(self, is_first: bool) -> dict[int, Array]:
        """Once, to let the bounds rule out more; after that only where a bucket is too large for a slice."""
        finer, largest = {}, self._plan.slice_rows // 2
        for attribute, search in self._searches.items():
            sizes = search.sizes * search.live()
            parts = np.where(sizes > largest, np.maximum(16, 4 * sizes // largest), 1)
            if is_first and sizes.sum() > _WORTH_SPLITTING:
                parts = np.maximum(parts, sizes // max(_ROWS_A_PART, sizes.sum() // self._plan.spare_buckets + 1))
            if (parts > 1).any():
                finer[attribute] = _split(self._edges[attribute], search.histogram, parts)
        if finer:
            self._scanner.log.say(
                f"--exact: one more scan splits the open buckets of {plural(len(finer), 'attribute')}"
            )
        return finer

    def _rounds(self) -> Iterator[dict[int, BucketRequest]]:
        """Each round fills one slice with the requests of as many attributes as fit."""
        capacity = self._plan.slice_rows
        rows = sum(int(search.sizes[search.live()].sum()) for search in self._searches.values())
        if rows:
            passes = plural(math.ceil(rows / capacity), "more pass")
            hint = " More --memory, or --kinds confidence, makes that fewer." if rows > capacity else ""
            self._scanner.log.say(f"--exact: {rows:,} values are left to order on rank 0, in about {passes}.{hint}")
        sources = {attribute: search.bucket_requests(capacity) for attribute, search in self._searches.items()}
        pending = {a: wanted for a in sources for wanted in islice(sources[a], 1)}
        for number in count(1):
            if not pending:
                return
            self._scanner.log.throttled(f"--exact: pass {number}")
            sizes = {a: self._searches[a].sizes[wanted].sum() for a, wanted in pending.items()}
            requests, room = {}, capacity
            for attribute in sorted(sizes, key=lambda a: -sizes[a]):
                if sizes[attribute] <= room:
                    requests[attribute] = BucketRequest(
                        self._columns[attribute], self._edges[attribute], pending.pop(attribute)
                    )
                    room -= sizes[attribute]
            yield requests
            pending |= {a: wanted for a in requests for wanted in islice(sources[a], 1)}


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
