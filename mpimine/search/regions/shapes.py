"""The best regions of one grid of counts: rectangles, or connected x-monotone regions.

`u` and `v` are the rows and hits of each cell, as columns (the first attribute) x rows (the second).
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE, GAIN, KINDS, Kind
from mpimine.kernels.optimize import best_monotone, best_rectangles
from mpimine.model.significance import log_ranges
from mpimine.search.optimizers import kernel_ratio, kind_flags


class Region(NamedTuple):
    intervals: Array  # for each column of the grid, (first row, stop); (0, 0) outside the region
    rows: int
    hits: int

    def total(self, counts: Array) -> int:
        return _total(self.intervals, counts)

    def blocks(self) -> list[tuple[int, int, int, int]]:
        """Disjoint (first column, last column, first row, last row), with equal neighbours joined."""
        blocks: list[tuple[int, int, int, int]] = []
        for column, (first, stop) in enumerate(self.intervals.tolist()):
            if first == stop:
                continue
            left = column
            if blocks and blocks[-1][2:] == (first, stop - 1):
                left = blocks.pop()[0]
            blocks.append((left, column, first, stop - 1))
        return blocks


class Shape:
    """Rectangles. Other shapes hold them too, and fall back on them."""

    exact_kinds: Sequence[Kind] = KINDS  # those for which `best` is the optimum on the grid

    def max_boxes(self, columns: int) -> int:
        return 1

    def log_count(self, columns: int, rows: int) -> Array:
        """The log of the number of such regions on a grid."""
        return log_ranges(columns) + log_ranges(rows)

    def best(self, u: Array, v: Array, kinds: Sequence[Kind], min_rows: int, theta: Fraction) -> dict[Kind, Region]:
        """For each kind that has a region. It takes O(G^3) on a G x G grid."""
        found = best_rectangles(np.stack([u.T, v.T], axis=2).copy(), *kernel_ratio(theta), min_rows, kind_flags(kinds))
        regions: dict[Kind, Region] = {}
        for kind, (left, right, bottom, top, rows, hits) in zip(KINDS, found.tolist(), strict=True):
            if rows:
                regions[kind] = Region(np.zeros((len(u), 2), np.int64), rows, hits)
                regions[kind].intervals[left:right] = bottom, top
        return regions


class _XMonotone(Shape):
    """One interval, or none, in each column."""

    exact_kinds = (GAIN,)

    def max_boxes(self, columns: int) -> int:
        return columns

    def log_count(self, columns: int, rows: int) -> Array:
        return columns * np.logaddexp(log_ranges(rows), 0)

    def best(self, u: Array, v: Array, kinds: Sequence[Kind], min_rows: int, theta: Fraction) -> dict[Kind, Region]:
        """For other kinds than gain, the best on the hull of (rows, hits), or a rectangle if that is as good."""
        regions = super().best(u, v, kinds, min_rows, theta)
        for kind in kinds:
            found = _greatest_gain(u, v, theta) if kind is GAIN else _on_hull(u, v, kind, min_rows, theta)
            if found is None or not found.rows:
                continue
            rival = regions.get(kind)
            if rival is None or kind.merit(found.rows, found.hits, theta) > kind.merit(rival.rows, rival.hits, theta):
                regions[kind] = found
        return regions


SHAPES = {"rectangle": Shape(), "x-monotone": _XMonotone()}


def _greatest_gain(u: Array, v: Array, theta: Fraction) -> Region:
    intervals = best_monotone(u, v, *kernel_ratio(theta))
    return Region(intervals, _total(intervals, u), _total(intervals, v))


def _on_hull(u: Array, v: Array, kind: Kind, min_rows: int, theta: Fraction) -> Region | None:
    """Along the hull, rows rise and confidence falls. This closes in on the two corners that the threshold lies
    between: the greatest gain at the slope between two corners is a corner between them, if any is."""

    def is_past_threshold(region: Region) -> bool:
        return kind.qualifies(region.rows, region.hits, min_rows, theta) == (kind is CONFIDENCE)

    small = Region(np.zeros((len(u), 2), np.int64), 0, 0)
    large = Region(np.tile([0, u.shape[1]], (len(u), 1)), int(u.sum()), int(v.sum()))
    if not large.rows or not is_past_threshold(large):
        return None if kind is CONFIDENCE else large
    while True:
        slope = Fraction(large.hits - small.hits, large.rows - small.rows)
        corner = _greatest_gain(u, v, slope)
        if corner.hits - slope * corner.rows <= small.hits - slope * small.rows:
            return large if kind is CONFIDENCE else small
        if is_past_threshold(corner):
            large = corner
        else:
            small = corner


def _total(intervals: Array, counts: Array) -> int:
    rows, (first, stop) = np.arange(counts.shape[1]), intervals.T
    return int(counts[(rows >= first[:, None]) & (rows < stop[:, None])].sum())
