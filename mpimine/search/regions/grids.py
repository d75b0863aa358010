"""Two-attribute rules: the one-attribute job, and then one more scan, on grids.

The first scan does double duty. Its buckets merge into the grid's, and its rules are what a region must beat.
"""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import InputError
from mpimine.base.settings import Settings
from mpimine.model.counts import Histogram
from mpimine.model.forms.regions import REGIONS
from mpimine.model.profiles import MAX_PAIRS, merged_ends
from mpimine.model.run import Run
from mpimine.model.sums import MINED_WEIGHT, approximate
from mpimine.query.building import Query
from mpimine.scan.binning import Binning
from mpimine.scan.counting import Axes, BucketCounts, Request, bucket_bytes
from mpimine.search.passes import Coordinator
from mpimine.search.planning import Budget, Footprint, Pass
from mpimine.search.ranges.mining import Histograms, mine_ranges
from mpimine.search.ranges.planning import RangePlan, plan_ranges
from mpimine.search.regions.finder import RegionFinder
from mpimine.search.regions.shapes import BAND_CELLS, SHAPES

_GRID_COPIES = 4  # that the optimizers work on


def mine_regions(coordinator: Coordinator, query: Query, settings: Settings) -> Run:
    """Finds the best regions of every two attributes."""
    log, search, space = coordinator.log, settings.search, query.space
    assert search.shape is not None and search.grid is not None
    shape, size = SHAPES[search.shape], search.grid
    if space.paired.sum(axis=0).max() < 2:
        raise InputError(f"regions need two numeric columns besides the target's, and {space.source} has one.")
    for_ranges = settings._replace(search=search.changed(buckets=search.buckets and max(search.buckets, size)))

    def plan(budget: Budget) -> tuple[list[Pass], RangePlan]:
        return _plan_grids(budget, query, settings, size, shape.max_boxes(size)), plan_ranges(budget, query, for_ranges)

    passes, range_plan = coordinator.budget.plan(plan)
    if len(passes) > 1:
        log.note(f"the grids do not fit --memory at once, so they are counted in {len(passes)} passes")
    axes: dict[int, Array] = {}

    def merge_buckets(histograms: Histograms) -> None:
        for attribute, histogram in histograms.items():
            depths, scale = histogram.depths, space.families[0].scale
            if query.uneven_weight and scale:
                counts = histogram.lane_map.counts(histogram.lane_map.series[0], histogram.buckets)
                weights = approximate(counts, MINED_WEIGHT, scale)
                depths = depths + weights * (depths.sum() / (weights.sum() or 1))
            axes[attribute] = _axis(histogram, depths, size)

    # The first scan keeps decoded columns for the second, which has planned on the same memory: so in scratch space.
    ranges = mine_ranges(coordinator, query, for_ranges, range_plan, merge_buckets, caches_in_memory=False)
    binnings = {x: Binning(space.attributes[x], axis[:-1, 1].copy()) for x, axis in axes.items()}
    finder = RegionFinder(ranges, axes, shape, size, coordinator.world)

    def optimize(this_pass: Pass, counts: BucketCounts) -> None:
        with log.phase("optimize"):
            finder.optimize(this_pass.requests[0].axes, counts, this_pass.threads)

    coordinator.run_passes(passes, lambda _: binnings, optimize)
    with log.phase("optimize"):
        return finder.finish()


def _plan_grids(budget: Budget, query: Query, settings: Settings, size: int, max_boxes: int) -> list[Pass]:
    names, families, cells = list(query.space.index_of), range(len(query.counted)), (size + 1) ** 2
    rules = math.comb(len(names), 2) * len(families) * len(settings.thresholds.kinds)
    rule_bytes = 2 * REGIONS.record_type(2 * max_boxes).itemsize + 256
    budget = budget.reserving(rules * rule_bytes + min(rules, MAX_PAIRS) * 16 * cells)

    def footprint(requests: Sequence[Request]) -> Footprint:
        lanes = requests[0].lanes
        optimizers = _GRID_COPIES * cells * bucket_bytes(lanes) + BAND_CELLS * 128 * lanes.limbs
        return budget.counting(requests, names, lambda _: size + 1)._replace(once=optimizers)

    budget.require(footprint([Request(query.lanes(families[:1]), [(0, 1)])]))  # before millions of pairs are listed
    pairs: list[Axes] = list(combinations(range(len(names)), 2))
    return budget.family_passes(families, query.lanes, pairs, footprint)


def _axis(histogram: Histogram, depths: Array, size: int) -> Array:
    """Returns at most `size` buckets of near-equal depth, as (low, high); finest ones if the values are few."""
    filled = np.flatnonzero(histogram.depths)
    if not len(filled):
        return np.zeros((1, 2), np.int64)
    return merged_ends(histogram.low[filled], histogram.high[filled], _even_runs(depths[filled], size))


def _even_runs(depths: Array, count: int) -> Array:
    """Returns where each of at most `count` runs of buckets starts.

    The rows are shared out anew after each run, so that a bucket which is larger than its share stands alone and
    costs the others nothing.
    """
    if len(depths) <= count:
        return np.arange(len(depths))
    before, starts = np.concatenate([[0], np.cumsum(depths)]), [0]
    for runs_left in range(count, 1, -1):
        aim = before[starts[-1]] + (before[-1] - before[starts[-1]]) / runs_left
        cut = int(before.searchsorted(aim))
        if aim - before[cut - 1] < before[cut] - aim:
            cut -= 1
        starts.append(min(max(cut, starts[-1] + 1), len(depths) - runs_left + 1))
    return np.array(starts)
