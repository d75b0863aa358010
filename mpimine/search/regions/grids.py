"""Two-attribute rules: the one-attribute job, and then one more scan, on grids.

The first scan does double duty. Its buckets merge into the grid's, and its rules are what a region must beat.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import InputError
from mpimine.base.settings import Settings
from mpimine.model.counts import Histogram, PassCounts
from mpimine.model.forms.regions import REGIONS
from mpimine.model.profiles import MAX_PAIRS, merged_ends
from mpimine.model.run import Run
from mpimine.model.sums import ALL_WEIGHT, approximate
from mpimine.query.building import Query
from mpimine.scan.counting import count_buckets
from mpimine.scan.lanes import Lanes
from mpimine.scan.scanner import Scanner
from mpimine.search.passes import mine_ranges, run_passes
from mpimine.search.planning import Budget, Pass
from mpimine.search.regions.finder import RegionFinder
from mpimine.search.regions.shapes import SHAPES

_GRID_COPIES = 4  # that the optimizers work on


def mine_regions(scanner: Scanner, query: Query, settings: Settings) -> Run | None:
    """Collective. Only rank 0 gets the rules."""
    world, log, search, space = scanner.world, scanner.log, settings.search, query.space
    assert search.shape is not None and search.grid is not None
    shape, size = SHAPES[search.shape], search.grid
    if space.paired.sum(axis=0).max() < 2:
        raise InputError(f"regions need two numeric columns besides the target's, and {space.source} has one.")
    passes = _plan(scanner, query, settings, size, shape.max_boxes(size))
    if len(passes) > 1:
        log.note(f"the grids do not fit --memory at once, so they are counted in {len(passes)} passes")

    axes: dict[int, Array] = {}

    def merge_buckets(counts: PassCounts) -> None:
        for attribute, histogram in counts.histograms.items():
            depths, scale = histogram.depths, space.families[0].scale
            if query.uneven_weight and scale:
                weights = approximate(
                    counts.lanes.counts(counts.lanes.families[0], histogram.totals), ALL_WEIGHT, scale
                )
                depths = depths + weights * (depths.sum() / (weights.sum() or 1))
            axes[attribute] = _axis(histogram, depths, size)

    at_least_as_fine = replace(search, buckets=search.buckets and max(search.buckets, size))
    # The first scan keeps decoded columns for the second, which has planned on the same memory: so in scratch space.
    ranges = mine_ranges(
        scanner, query, settings._replace(search=at_least_as_fine), merge_buckets, cache_in_memory=False
    )
    edges = world.from_root(lambda: {attribute: axis[:-1, 1].copy() for attribute, axis in axes.items()})
    finder = RegionFinder(ranges, axes, shape, size, world) if world.is_root else None

    def count(plan: Pass) -> PassCounts:
        own_edges = {attribute: edges[attribute] for attribute in plan.attributes}
        return count_buckets(
            scanner._replace(threads=plan.threads), space.attributes, own_edges, plan.lanes, plan.grids
        )

    def optimize(_plan: Pass, counts: PassCounts) -> None:
        if finder:
            with log.phase("optimize"):
                finder.optimize(counts)

    run_passes(passes, count, optimize, log)
    with log.phase("optimize"):
        return finder.finish() if finder else None


def _plan(scanner: Scanner, query: Query, settings: Settings, size: int, max_boxes: int) -> list[Pass]:
    attributes, cells = len(query.space.attributes), (size + 1) ** 2
    rules = math.comb(attributes, 2) * len(query.conditions) * len(settings.thresholds.kinds)
    rule_bytes = 2 * REGIONS.record_type(2 * max_boxes).itemsize + 256
    budget = Budget(scanner, query, settings, rules * rule_bytes + min(rules, MAX_PAIRS) * 16 * cells)

    def spare(grids: Sequence[tuple[int, int]], lanes: Lanes) -> int:
        return budget.room(_attributes_of(grids), lanes) - (len(grids) + _GRID_COPIES) * cells * budget.cell_bytes(
            lanes
        )

    budget.split([(0, 1)], spare)  # refuses a hopeless request before millions of pairs are listed
    grouped = budget.split(list(combinations(range(attributes), 2)), spare)
    return [
        budget.with_threads(Pass(_attributes_of(grids), lanes, grids), spare(grids, lanes)) for grids, lanes in grouped
    ]


def _attributes_of(grids: Sequence[tuple[int, int]]) -> list[int]:
    return sorted({attribute for pair in grids for attribute in pair})


def _axis(histogram: Histogram, depths: Array, size: int) -> Array:
    """At most `size` buckets of near-equal depth, as (low, high). Finest if there are no more values."""
    filled = np.flatnonzero(histogram.depths)
    if not len(filled):
        return np.zeros((1, 2), np.int64)
    return merged_ends(histogram.low[filled], histogram.high[filled], _even_runs(depths[filled], size))


def _even_runs(depths: Array, count: int) -> Array:
    """Where each of at most `count` runs of buckets starts.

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
