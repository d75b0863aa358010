"""Two-attribute rules: the one-attribute job, and then one more scan, on grids.

The first scan does double duty. Its buckets merge into the grid's, and its rules are what a region must beat.
"""

from dataclasses import replace

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import InputError
from mpimine.base.settings import Settings
from mpimine.model.profiles import merged_ends, merged_starts
from mpimine.query.building import Query
from mpimine.scan.counting import Counts, Histogram
from mpimine.scan.scanner import Scanner
from mpimine.search.passes import mine_ranges
from mpimine.search.planning import Tile, plan_grid_passes
from mpimine.search.regions.finder import Grid, RegionFinder


def mine_regions(scanner: Scanner, query: Query, settings: Settings) -> RegionFinder | None:
    """Collective. Only rank 0 gets the rules."""
    world, log, search, space = scanner.world, scanner.log, settings.search, query.space
    assert search.shape is not None and search.grid is not None
    if search.exact or settings.running.save_counts:
        raise InputError("regions take neither --exact nor --save-counts. A larger --grid gives finer regions.")
    if space.paired.sum(axis=0).max() < 2:
        raise InputError(f"regions need two numeric columns besides the target's, and {space.source} has one.")
    passes = plan_grid_passes(scanner.table, query, settings)
    if len(passes) > 1:
        log.note(f"the grids do not fit --memory at once, so they are counted in {len(passes)} passes")

    size, ends = search.grid, {}

    def merge_buckets(_: Tile, histograms: dict[int, Histogram]) -> None:
        ends.update({attribute: _axis(histogram, size) for attribute, histogram in histograms.items()})

    first = replace(settings, search=replace(search, buckets=search.buckets and max(search.buckets, size)))
    single = mine_ranges(scanner, query, first, merge_buckets if world.is_root else None)
    edges = world.from_root(lambda: {attribute: axis[:-1, 1].copy() for attribute, axis in ends.items()})
    finder = RegionFinder(single, search.shape, world.check) if world.is_root else None

    for pairs, families, lanes in passes:
        places = {attribute: place for place, attribute in enumerate(sorted({a for pair in pairs for a in pair}))}
        columns = [space.attributes[attribute] for attribute in places]
        counts = Counts(columns, [edges[a] for a in places], lanes, [(places[a], places[b]) for a, b in pairs])
        scanner.scan(counts, "scan", "reduce")
        if finder is not None:
            grids = {(a, b): Grid((ends[a], ends[b]), counts.grid(index)) for index, (a, b) in enumerate(pairs)}
            with log.phase("optimize"):
                finder.optimize(grids, dict(zip(families, lanes.map.families, strict=True)))
            del grids
        del counts  # before the next pass allocates its own
    return finder


def _axis(histogram: Histogram, size: int) -> Array:
    """At most `size` buckets of near-equal depth, as (low, high). Finest if there are no more values."""
    filled = np.flatnonzero(histogram.totals[:, 0])
    if not len(filled):
        return np.zeros((1, 2), np.int64)
    return merged_ends(histogram.low[filled], histogram.high[filled], merged_starts(histogram.totals[filled, 0], size))
