"""The scan of section 4.3 under many conjunctions at once. Each is a lane, and so is counted in every bucket."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.kernels.scan import counter_width, restrict
from mpimine.model.counts import Counts, Histogram
from mpimine.model.sums import COUNT_OF, MINED_WEIGHT, limb_fields, limb_name
from mpimine.scan.binning import Binning, DerivedBlock
from mpimine.scan.lanes import FamilyLanes
from mpimine.scan.summing import Quantity

_MINED_HITS, _HELD_OUT_HITS = 1, 3  # the outcomes; each follows that of the misses
_OUTCOMES_OF = {"rows": [0, 1], "hits": [_MINED_HITS], "holdout_rows": [2, 3], "holdout_hits": [_HELD_OUT_HITS]}


class Selector(NamedTuple):
    """A condition on one attribute: buckets `start` to `stop - 1` and the `members`, and perhaps the missing values."""

    attribute: int
    start: int = 0
    stop: int = 0
    members: tuple[int, ...] = ()
    missing: bool = False

    def mask(self, size: int) -> Array:
        """Tells which of the attribute's `size` buckets it takes."""
        inside = np.zeros(size, bool)
        inside[self.start : self.stop] = True
        inside[list(self.members)] = True
        inside[-1] = self.missing
        return inside


Conjunction = tuple[Selector, ...]  # in the order of the attributes


class ConjunctionLanes:
    """The lanes of some conjunctions for one family, on the rows that meet none of the `excluded` ones.

    The conjunctions are the series of its histograms. A bucket is counted as one cell for each *outcome*: a miss or a
    hit, mined or held out. So a conjunction takes one lane, where its u and v would take two. Lane 0 is true in every
    row.
    """

    def __init__(
        self,
        family: FamilyLanes,
        binnings: Mapping[int, Binning],
        conjunctions: Sequence[Conjunction],
        excluded: Sequence[Conjunction] = (),
    ) -> None:
        self.family, self.conjunctions, self.excluded = family, conjunctions, excluded
        self.attributes = sorted({selector.attribute for selector in chain(*conjunctions, *excluded)})
        self._sizes = {attribute: binnings[attribute].size for attribute in self.attributes}
        self.series = range(len(conjunctions))
        self.outcomes = 4 if family.holdout else 2
        self.sum_lanes = {quantity: list(range(len(self))) for quantity in family.sum_lanes}
        self.columns, self.key, self.limbs = family.columns, family.key, family.limbs

    def __len__(self) -> int:
        return 1 + len(self.conjunctions)

    def pack(self, block: DerivedBlock, buckets: Mapping[int, Array]) -> tuple[Array, Array | None]:
        """Returns the packed lanes as `FamilyLanes.pack` does, and each row's outcome."""
        facts = block.derived(self.key, lambda: self.family.pack(block, {})[0][:, 0].copy())
        outcome_of, lanes_if_counted = self._by_facts
        bits = lanes_if_counted.take(facts, axis=0)
        for attribute, allowed in self._allowed.items():
            restrict(bits, allowed, buckets[attribute])
        for tables in self._allowed_by_excluded:
            is_excluded = np.ones((block.rows, 1), np.uint16)
            for attribute, allowed in tables.items():
                restrict(is_excluded, allowed, buckets[attribute])
            restrict(bits, _packed(np.array([[True] * len(self), np.arange(len(self)) == 0])), is_excluded[:, 0])
        return bits.view(np.uint8), outcome_of.take(facts)

    def histogram(self, counts: Array, limbs: Mapping[Quantity, Array], low: Array, high: Array) -> Histogram:
        """Sums over the outcomes, from arrays as `FamilyLanes.histogram` takes them."""
        (counted,) = self.family.counted
        shape = (-1, self.outcomes, len(self))
        counts = counts.reshape(shape)

        def limb_of(name: str, limb: int) -> Array:
            quantity = counted.quantity(name)
            if quantity is None and limb == 0:
                return counts
            if quantity is None or limb > quantity.limbs:
                return np.zeros_like(counts[:, :, :2])
            return limbs[quantity][:, :, limb].reshape(shape)

        outcomes_of = {name: outcomes for name, outcomes in _OUTCOMES_OF.items() if outcomes[-1] < self.outcomes}
        fields = {name: _sum_over(counts[:, :, 1:], outcomes) for name, outcomes in outcomes_of.items()}
        for limb in range(self.limbs):
            for name, count in COUNT_OF.items():
                if count in outcomes_of:
                    fields[limb_name(name, limb)] = _sum_over(limb_of(name, limb)[:, :, 1:], outcomes_of[count])
            weights = limb_of("weight", limb)[:, :, :1]
            fields[limb_name(MINED_WEIGHT, limb)] = _sum_over(weights, outcomes_of["rows"])
        depths, mined = counts[:, :, 0].sum(axis=1), _sum_over(counts[:, :, 0], outcomes_of["rows"])
        return Histogram.of_fields(self.series, fields, depths, mined, low, high)

    @cached_property
    def _by_facts(self) -> tuple[Array, Array]:
        """Maps a byte of the family's packed lanes to the outcome, and to the lanes true before any selector."""
        lane_map, byte = self.family.lane_map, np.arange(256, dtype=np.uint32)
        holds = {name: byte >> int(lanes[0]) & 1 for name, lanes in lane_map.lanes.items() if name in _OUTCOMES_OF}
        is_held_out = 1 - (byte >> lane_map.mined & 1)
        is_hit = holds["hits"] | holds.get("holdout_hits", 0)
        counts = (holds["rows"] | holds.get("holdout_rows", 0)) > 0
        lanes = np.column_stack([np.ones(256, bool), *[counts] * len(self.conjunctions)])
        return 2 * is_held_out + is_hit, _packed(lanes)

    @cached_property
    def _allowed(self) -> dict[int, Array]:
        return self._lane_tables([(), *self.conjunctions])

    @cached_property
    def _allowed_by_excluded(self) -> list[dict[int, Array]]:
        return [self._lane_tables([conjunction]) for conjunction in self.excluded]

    def _lane_tables(self, conjunctions: Sequence[Conjunction]) -> dict[int, Array]:
        """Tells by attribute which conjunctions each of its buckets leaves true, as packed lanes."""
        tables: dict[int, Array] = {}
        for lane, conjunction in enumerate(conjunctions):
            for selector in conjunction:
                size = self._sizes[selector.attribute]
                if selector.attribute not in tables:
                    tables[selector.attribute] = np.ones((size, len(conjunctions)), bool)
                tables[selector.attribute][:, lane] &= selector.mask(size)
        return {attribute: _packed(table) for attribute, table in tables.items()}


class ConjunctionCounts:
    """The histograms of one request, end to end as they were counted. Series n is in lane n + 1.

    `weights` and `totals` are those of the mined rows. Their shape is buckets x outcomes x groups of lanes x limbs x
    lanes in a group, and the outcomes are yet to be added.
    """

    def __init__(
        self,
        lanes: ConjunctionLanes,
        first_cells: Sequence[int],
        counts: Array,
        sums: Mapping[Quantity, Array],
        histogram: Callable[[int], Histogram],
    ) -> None:
        self.conjunctions, self.histogram = lanes.conjunctions, histogram
        self.first_buckets = np.array(first_cells) // lanes.outcomes  # of each histogram, and then the end
        self._has_sums, (counted,) = lanes.limbs > 0, lanes.family.counted

        def by_outcome(quantity: Quantity | None) -> Array:
            cells = sums[quantity] if quantity else counts[:, None, None, :]
            return cells.reshape(-1, lanes.outcomes, *cells.shape[1:])

        hits = slice(_MINED_HITS, _MINED_HITS + 1)
        rows = hits if counted.total else slice(hits.stop)  # an average has no misses
        self._all_weights, self._rows = by_outcome(counted.weight), by_outcome(None)[:, rows]
        self.weights, self.totals = self._all_weights[:, rows], by_outcome(counted.quantity("total"))[:, hits]

    def fields(self, start: int, stop: int, lanes: Array) -> Counts:
        """Returns the rows, the weight and the total in some of the buckets and lanes, as buckets x lanes."""

        def limbs(sums: Array) -> Array:
            groups, places = np.divmod(lanes, sums.shape[-1])
            return sums[start:stop, :, groups, :, places].sum(axis=2).T

        return {"rows": limbs(self._rows)[0]} | limb_fields(limbs(self.weights), limbs(self.totals))

    def weighted_span(self, start: int, stop: int) -> tuple[int, int]:
        """Narrows some buckets to those from the first to the last with any weight in the table, if it has sums."""
        if not self._has_sums:
            return start, stop
        limbs = self._all_weights[start:stop, :, 0, :, 0].T
        has_weight = np.bitwise_or.reduce(limbs.reshape(-1, stop - start).copy()) != 0
        return start + int(has_weight.argmax()), stop - int(has_weight[::-1].argmax())


def _sum_over(cells: Array, outcomes: Sequence[int]) -> Array:
    return sum((cells[:, outcome] for outcome in outcomes[1:]), cells[:, outcomes[0]])


def _packed(flags: Array) -> Array:
    """Packs rows of flags into the words that `Counter` takes."""
    width = counter_width(flags.shape[1])
    padded = np.zeros((len(flags), width), bool)
    padded[:, : flags.shape[1]] = flags
    return np.packbits(padded, axis=1, bitorder="little").view(np.uint16 if width == 16 else np.uint64)
