"""The best regions of one grid: rectangles, or connected x-monotone regions."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.settings import KINDS
from mpimine.kernels.optimize import best_monotone, best_rectangles
from mpimine.search.optimizers import kernel_ratio, kind_flags, merit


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
            if first < stop:
                same = bool(blocks) and blocks[-1][2:] == (first, stop - 1)
                blocks.append((blocks.pop()[0] if same else column, column, first, stop - 1))
        return blocks


def rectangles(grid: Array, lanes: Array, kinds: tuple[str, ...], min_rows: int, theta: Fraction) -> dict[str, Region]:
    goal, regions = np.array([*lanes[:2], *kernel_ratio(theta)], np.int64), {}
    for kind, found in zip(KINDS, best_rectangles(grid, goal, min_rows, kind_flags(kinds)).tolist(), strict=True):
        left, right, bottom, top, rows, hits = found
        if rows:
            regions[kind] = Region(np.zeros((len(grid), 2), np.int64), rows, hits)
            regions[kind].intervals[left:right] = bottom, top
    return regions


def monotone_regions(
    grid: Array, lanes: Array, kinds: tuple[str, ...], min_rows: int, theta: Fraction
) -> dict[str, Region]:
    """Exact for gain. For the others, the best on the hull of (rows, hits), or a rectangle if that is better."""
    u, v = grid[:, :, lanes[0]], grid[:, :, lanes[1]]
    regions = rectangles(grid, lanes, kinds, min_rows, theta)
    for kind in kinds:
        found = _greatest_gain(u, v, theta) if kind == "gain" else _on_hull(u, v, kind, min_rows, theta)
        rival = regions.get(kind)
        if found and found.rows and not (rival and merit(kind, *rival[1:], theta) >= merit(kind, *found[1:], theta)):
            regions[kind] = found
    return regions


def _greatest_gain(u: Array, v: Array, theta: Fraction) -> Region:
    intervals = best_monotone(u, v, *kernel_ratio(theta))
    return Region(intervals, _total(intervals, u), _total(intervals, v))


def _on_hull(u: Array, v: Array, kind: str, min_rows: int, theta: Fraction) -> Region | None:
    """Along the hull rows rise and confidence falls. This closes in on the two corners that the threshold
    lies between: the greatest gain at the slope between two corners is a corner between them, if any is."""

    def is_past(region: Region) -> bool:
        return region.rows >= min_rows if kind == "confidence" else region.hits < theta * region.rows

    small = Region(np.zeros((len(u), 2), np.int64), 0, 0)
    large = Region(np.tile([0, u.shape[1]], (len(u), 1)), int(u.sum()), int(v.sum()))
    if not is_past(large):
        return None if kind == "confidence" else large
    while True:
        slope = Fraction(large.hits - small.hits, large.rows - small.rows)
        corner = _greatest_gain(u, v, slope)
        if corner.hits - slope * corner.rows <= small.hits - slope * small.rows:
            return large if kind == "confidence" else small
        small, large = (small, corner) if is_past(corner) else (corner, large)


def _total(intervals: Array, counts: Array) -> int:
    rows = np.arange(counts.shape[1])
    return int(counts[(rows >= intervals[:, :1]) & (rows < intervals[:, 1:])].sum())
