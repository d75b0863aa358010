"""The table as value numbers on rank 0, and selectors in terms of those."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.keys import HIGHEST, LOWEST, to_keys
from mpimine.model.sums import MINED_SUMS, limb_name
from mpimine.scan.binning import Binning, DerivedBlock, empty_extents
from mpimine.scan.conjunctions import Selector
from mpimine.scan.lanes import FamilyLanes
from mpimine.scan.summing import doubles_of
from mpimine.scan.values import gather_rows
from mpimine.search.measures import Measure
from mpimine.search.passes import Coordinator
from mpimine.search.subgroups.proof.problem import Axis


class NumberedColumn:
    """A number has a value number for each of its distinct `keys`. Other columns have one for each of their buckets."""

    def __init__(self, coordinator: Coordinator, binning: Binning) -> None:
        self.binning, names = binning, [binning.column.name]
        if binning.edges is None:
            (codes,) = coordinator.run(gather_rows, names, partial(_buckets, binning))
            self.keys, self.axis = np.empty(0, np.int64), Axis(codes, binning.size, is_set=True)
            return
        keys, is_known = coordinator.run(gather_rows, names, partial(_keys, names[0]))
        self.keys, numbers = np.unique(keys[is_known], return_inverse=True)
        codes = np.full(len(keys), len(self.keys) + 1, np.uint32)
        codes[is_known] = numbers
        self.axis = Axis(codes, len(self.keys) + 2, is_set=False)

    def rows_of(self, selector: Selector, binning: Binning) -> Array:
        """Tells which rows a selector takes, whose buckets are those of any binning of this column."""
        taken = selector.mask(binning.size)
        if binning.edges is not None:
            taken = taken[np.append(binning.edges.searchsorted(self.keys), [binning.size - 2, binning.size - 1])]
        return taken[self.axis.codes]

    def selector(self, attribute: int, taken: Array) -> tuple[Selector, Binning]:
        """Returns a selector of these value numbers, and the buckets for it: the usual ones, also cut at its ends."""
        numbers, missing = np.flatnonzero(taken[:-2]), bool(taken[-1])
        if self.binning.edges is None:
            return Selector(attribute, members=tuple(numbers.tolist()), missing=missing), self.binning
        if not len(numbers):
            return Selector(attribute, missing=missing), self.binning
        low, high = self.keys[numbers[[0, -1]]].tolist()
        cuts = np.array([cut for cut in (low - 1, high) if LOWEST <= cut < HIGHEST], np.int64)
        edges = np.union1d(self.binning.edges, cuts)
        start, last = edges.searchsorted([low, high]).tolist()
        return Selector(attribute, start, last + 1, missing=missing), Binning(self.binning.column, edges)


class FamilyRows:
    """Which rows count for one family, and their classes."""

    def __init__(self, coordinator: Coordinator, lanes: FamilyLanes, measure: Measure) -> None:
        (counted,) = lanes.counted
        names = list(dict.fromkeys(name for quantity in lanes.sum_lanes for name in quantity.columns))
        facts, *columns = coordinator.run(gather_rows, lanes.columns, partial(_facts, lanes, names))
        is_mined, is_hit = (facts >> lanes.lane_map.lanes[name][0] & 1 for name in ("rows", "hits"))
        self.classes = is_hit.astype(np.int64)
        for doubles in columns:
            distinct, numbers = np.unique(doubles, return_inverse=True)
            self.classes = self.classes * len(distinct) + numbers
        _, examples, self.classes = np.unique(self.classes, return_index=True, return_inverse=True)

        counts = {"rows": np.ones(len(examples), np.int64), "hits": is_hit[examples].astype(np.int64)}
        doubles_by_name: Mapping[str, Array] = {
            name: column[examples] for name, column in zip(names, columns, strict=True)
        }
        for name, count in zip(MINED_SUMS, ("rows", "hits"), strict=True):
            if quantity := counted.quantity(name):
                limbs = quantity.addends(doubles_by_name.__getitem__).T
                counts |= {limb_name(name, place): limb * counts[count] for place, limb in enumerate(limbs)}
        self.weights, self.totals = measure.sums(counts)  # of one row of each class
        self.has_weight = (self.weights > 0)[self.classes]
        self.counts = (is_mined > 0) & self.has_weight


def _buckets(binning: Binning, block: DerivedBlock) -> list[Array]:
    return [binning.locator(empty_extents(0))(block.values(binning.column.name))]


def _keys(name: str, block: DerivedBlock) -> list[Array]:
    values = block.values(name)
    known = values.known()
    return [to_keys(values.data), np.ones(block.rows, bool) if known is None else known]


def _facts(lanes: FamilyLanes, summed: list[str], block: DerivedBlock) -> list[Array]:
    return [lanes.pack(block, {})[0][:, 0], *(doubles_of(block.values(name)) for name in summed)]
