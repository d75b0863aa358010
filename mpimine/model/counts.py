"""What a pass over the table yields: histograms with named fields.

A *lane* counts the rows of which one Boolean fact holds, or holds one limb of a sum over them. A *series* is one thing
that is measured in every bucket: a family of rules, or a subgroup. Each of its fields, such as "rows" and "hits" (the
u and v of section 4.3), is a lane, and series may share lanes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import Array

# Rule records and saved counts use these names too. `model/sums.py` has those of the sums.
MINED_COUNTS = ("rows", "hits")
HOLDOUT_COUNTS = ("holdout_rows", "holdout_hits")

Counts = Mapping[str, Any]  # by the name of the field: integers, or arrays of them that are all of one shape


class LaneMap(NamedTuple):
    """Tells which lane holds which field of which series."""

    series: range
    lanes: Mapping[str, Array]  # by field, with an entry for each series
    mined: int  # the lane of all rows that are not held out

    def lane(self, name: str, series: int | Array) -> Array:
        return self.lanes[name][series - self.series.start]

    def counts(self, series: int | Array, cells: Array) -> dict[str, Array]:
        """Picks fields from an array whose last axis is the lanes. An array of series takes the place of that axis."""
        return {name: cells[..., self.lane(name, series)] for name in self.lanes}


class Histogram(NamedTuple):
    """The counts along one attribute, on a grid of two, or of all rows in one cell."""

    lane_map: LaneMap
    cells: Array  # buckets x lanes, or buckets x buckets x lanes. An attribute's last bucket has its missing values
    low: Array  # the least and the greatest key in each other bucket of the first attribute; low > high if it is empty
    high: Array

    @classmethod
    def of_fields(
        cls, series: range, fields: Counts, depths: Array, mined: Array, low: Array, high: Array
    ) -> Histogram:
        """Lays out fields of the shape buckets x series, or buckets x 1 if all series share one, as lanes."""
        lanes, first = {}, 2
        for name, counts in fields.items():
            lanes[name] = np.broadcast_to(first + np.arange(counts.shape[1]), len(series))
            first += counts.shape[1]
        return cls(LaneMap(series, lanes, mined=1), np.column_stack([depths, mined, *fields.values()]), low, high)

    @property
    def buckets(self) -> Array:
        """The cells without that of the missing values."""
        return self.cells[:-1]

    @property
    def depths(self) -> Array:
        """All rows in each of the `buckets`, whether they count for a series or not. They are lane 0."""
        return self.buckets[:, 0]

    @property
    def finest(self) -> Array:
        """Which of the `buckets` hold at most one value."""
        return self.low >= self.high

    def fields(self) -> dict[str, Array]:
        """Returns each field as cells x series, without a copy if `of_fields` laid it out."""
        fields = {}
        for name, lanes in self.lane_map.lanes.items():
            is_run = (lanes == lanes[0] + np.arange(len(lanes))).all()
            fields[name] = self.cells[:, lanes[0] : lanes[-1] + 1] if is_run else self.cells[:, lanes]
        return fields

    def overall(self) -> Array:
        """Returns each lane's count over the whole table."""
        return self.cells.sum(axis=0)

    def between(self, names: Sequence[str], series: Array, starts: Array, stops: Array) -> dict[str, Array]:
        """Sums these fields of each series from its start bucket up to its stop bucket."""
        if not names:
            return {}
        below = running_sums(self.buckets)
        lanes = {name: self.lane_map.lane(name, series) for name in names}
        return {name: below[stops, lane] - below[starts, lane] for name, lane in lanes.items()}


def running_sums(counts: Array) -> Array:
    """Returns the sums of the first 0, 1, ..., n entries along the first axis."""
    sums = np.zeros((len(counts) + 1, *counts.shape[1:]), counts.dtype)
    np.cumsum(counts, axis=0, out=sums[1:])
    return sums
