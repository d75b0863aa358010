"""The best regions of one grid of counts: rectangles, or connected x-monotone regions.

A grid has the shape columns (the first attribute) x rows (the second).
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE, GAIN, KINDS, Kind
from mpimine.kernels.optimize import best_monotone, best_rectangles
from mpimine.model.counts import Counts, running_sums
from mpimine.model.significance import log_ranges
from mpimine.search.curves import Curves
from mpimine.search.measures import Measure
from mpimine.search.optimizers import MAX_ROWS, kernel_ratio, kind_flags
from mpimine.search.quality import Quality

BAND_CELLS = 1 << 15  # that are optimized at a time, where sums are rounded


class Region(NamedTuple):
    intervals: Array  # for each column of the grid, (first row, stop); (0, 0) outside the region

    @classmethod
    def rectangle(cls, columns: int, left: int, right: int, bottom: int, top: int) -> "Region":
        intervals = np.zeros((columns, 2), np.int64)
        intervals[left:right] = bottom, top
        return cls(intervals)

    def total(self, cells: Array) -> int:
        rows, (first, stop) = np.arange(cells.shape[1]), self.intervals.T
        return int(cells[(rows >= first[:, None]) & (rows < stop[:, None])].sum())

    def blocks(self) -> list[tuple[int, int, int, int]]:
        """Returns disjoint (first column, last column, first row, last row), with equal neighbours joined."""
        blocks: list[tuple[int, int, int, int]] = []
        for column, (first, stop) in enumerate(self.intervals.tolist()):
            if first == stop:
                continue
            left = column
            if blocks and blocks[-1][2:] == (first, stop - 1):
                left = blocks.pop()[0]
            blocks.append((left, column, first, stop - 1))
        return blocks


class Grid:
    """One family's counts on a grid, and their u and v."""

    def __init__(self, measure: Measure, counts: Counts, is_average: bool) -> None:
        self.measure, self.counts, self.is_exact = measure, counts, measure.is_curve_exact
        self.u, self.v = measure.curve(counts)
        self._divisor = 0
        if not self.is_exact and not is_average:  # weights such as 0.1 are whole numbers of their common divisor
            weights, totals = measure.sums(counts)
            divisor = math.gcd(*weights.flat, *totals.flat)
            if weights.sum() < divisor * MAX_ROWS:
                self.u, self.v = (weights // divisor).astype(np.int64), (totals // divisor).astype(np.int64)
                self._divisor, self.is_exact = divisor, True

    def on_curve(self, kind: Kind) -> Quality:
        """Returns a kind's quality function in terms of u and v."""
        quality = self.measure.quality(kind)
        if self._divisor:
            return Quality(kind, min(MAX_ROWS, -(-quality.min_weight // self._divisor)), quality.theta)
        return self.measure.on_curve(quality)

    def inside(self, region: Region) -> Counts:
        return {name: region.total(cells) for name, cells in self.counts.items()}


class Shape:
    """Rectangles. Other shapes hold them too, and fall back on them."""

    def is_optimal(self, kind: Kind, grid: Grid) -> bool:
        """Tells whether `best` is the optimum on the grid."""
        return True

    def max_boxes(self, columns: int) -> int:
        return 1

    def log_count(self, columns: int, rows: int) -> Array:
        """Returns the log of the number of such regions on a grid."""
        return log_ranges(columns) + log_ranges(rows)

    def best(self, grid: Grid, kinds: Sequence[Kind]) -> dict[Kind, Region]:
        """Finds a region for each kind that has one. It takes O(G^3) on a G x G grid."""
        if not grid.is_exact:
            return _checked_rectangles(grid, kinds)
        cells = np.stack([grid.u.T, grid.v.T], axis=2).copy()
        theta, min_size = grid.on_curve(GAIN).theta, grid.on_curve(CONFIDENCE).min_weight
        found = best_rectangles(cells, *kernel_ratio(theta), min_size, kind_flags(kinds))
        regions = {}
        for kind, (left, right, bottom, top, size, _) in zip(KINDS, found.tolist(), strict=True):
            if size:
                regions[kind] = Region.rectangle(len(grid.u), left, right, bottom, top)
        return regions


class _XMonotone(Shape):
    """One interval, or none, in each column."""

    def is_optimal(self, kind: Kind, grid: Grid) -> bool:
        return kind is GAIN and grid.is_exact

    def max_boxes(self, columns: int) -> int:
        return columns

    def log_count(self, columns: int, rows: int) -> Array:
        return columns * np.logaddexp(log_ranges(rows), 0)

    def best(self, grid: Grid, kinds: Sequence[Kind]) -> dict[Kind, Region]:
        """For other kinds than gain, it is the best on the hull of (u, v), or a rectangle if that is as good."""
        regions = super().best(grid, kinds)
        for kind in kinds:
            quality, on_curve = grid.measure.quality(kind), grid.on_curve(kind)
            found = _greatest_gain(grid, on_curve.theta).region if kind is GAIN else _on_hull(grid, on_curve)
            sums = grid.measure.sums(grid.inside(found))
            if not quality.admits(*sums):
                continue
            if kind not in regions or quality.key(*sums) > quality.key(*grid.measure.sums(grid.inside(regions[kind]))):
                regions[kind] = found
        return regions


SHAPES = {"rectangle": Shape(), "x-monotone": _XMonotone()}


def _checked_rectangles(grid: Grid, kinds: Sequence[Kind]) -> dict[Kind, Region]:
    """Takes each band of rows as a series of `Curves`. Ties are broken as by `best_rectangles`."""
    (columns, height), is_filled = grid.u.shape, grid.u > 0
    below = {name: running_sums(cells.T).T for name, cells in grid.counts.items()}
    bands = np.array(np.triu_indices(height + 1, 1))
    best: dict[Kind, tuple[tuple[int, ...], Region]] = {}
    for bottoms, tops in np.array_split(bands, -(-bands.shape[1] * columns // BAND_CELLS), axis=1):
        curves = Curves(grid.measure, {name: sums[:, tops] - sums[:, bottoms] for name, sums in below.items()})
        for kind in kinds:
            quality = grid.measure.quality(kind)
            for band, left, right, weight, total, _ in curves.best_ranges(quality, only_best=True):
                bottom, top, key = bottoms[band], tops[band], (*quality.key(weight, total), -left)
                is_tight = is_filled[left:right, bottom].any() and is_filled[left:right, top - 1].any()
                if is_tight and (kind not in best or key > best[kind][0]):
                    best[kind] = key, Region.rectangle(columns, left, right, bottom, top)
    return {kind: region for kind, (_, region) in best.items()}


class _Corner(NamedTuple):
    region: Region
    u: int
    v: int


def _greatest_gain(grid: Grid, theta: Fraction) -> _Corner:
    region = Region(best_monotone(grid.u, grid.v, *kernel_ratio(theta)))
    return _Corner(region, region.total(grid.u), region.total(grid.v))


def _on_hull(grid: Grid, quality: Quality) -> Region:
    """Along the hull, u rises and confidence falls. This closes in on the two corners that the threshold lies between.

    The greatest gain at the slope between two corners is a corner between them, if any is.
    """

    def is_past_threshold(corner: _Corner) -> bool:
        return quality.admits(corner.u, corner.v) == (quality.kind is CONFIDENCE)

    columns, height = grid.u.shape
    small = _Corner(Region.rectangle(columns, 0, 0, 0, 0), 0, 0)
    large = _Corner(Region.rectangle(columns, 0, columns, 0, height), int(grid.u.sum()), int(grid.v.sum()))
    if not large.u or not is_past_threshold(large):
        return large.region
    while True:
        slope = Fraction(large.v - small.v, large.u - small.u)
        corner = _greatest_gain(grid, slope)
        if corner.v - slope * corner.u <= small.v - slope * small.u:
            return large.region if quality.kind is CONFIDENCE else small.region
        if is_past_threshold(corner):
            large = corner
        else:
            small = corner
