"""What a pass over the table yields: for each bucket, or cell of a grid, a count in each lane.

A lane counts the rows of which one Boolean fact holds. A family's u and v of section 4.3 are two lanes.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array

# The counts of a family. Rule records, saved counts and `LaneMap.lanes` all use these names.
MINED_COUNTS = ("rows", "hits")
HOLDOUT_COUNTS = ("holdout_rows", "holdout_hits")


@dataclass(frozen=True)
class LaneMap:
    """Which lane holds which count of which family."""

    families: range  # of the search space, those in this pass
    lanes: Array  # a record for each of them, with a field for each of its counts and each limb of its sums
    mined: int  # the lane of all rows that are not held out

    @classmethod
    def of(cls, families: range, lanes: Mapping[str, Array | list[int]], mined: int) -> "LaneMap":
        records = np.empty(len(families), [(name, np.int64) for name in lanes])
        for name, own in lanes.items():
            records[name] = own
        return cls(families, records, mined)

    @property
    def names(self) -> tuple[str, ...]:
        return self.lanes.dtype.names or ()

    def counts(self, family: int, totals: Array) -> dict[str, Array]:
        """A family's counts by name, from an array whose last axis is the lanes."""
        return {name: totals[..., lane] for name, lane in zip(self.names, self[family].item(), strict=True)}

    def __getitem__(self, family: int | Array) -> Array:
        return self.lanes[family - self.families.start]


class Histogram(NamedTuple):
    """One attribute's buckets. `low` and `high` are the keys that occur; low > high in an empty bucket."""

    low: Array
    high: Array
    totals: Array  # buckets x lanes
    missing: Array  # the lanes of the rows where the attribute is missing

    @property
    def finest(self) -> Array:
        """Which buckets hold at most one value."""
        return self.low >= self.high

    @property
    def depths(self) -> Array:
        """All rows in each bucket, whether they count for a family or not. They are lane 0."""
        return self.totals[:, 0]

    def overall(self) -> Array:
        """Each lane's count over the whole table."""
        return self.totals.sum(axis=0) + self.missing


class PassCounts(NamedTuple):
    """The counts of some attributes for some families. Only rank 0 has histograms or grids."""

    lanes: LaneMap
    edges: dict[int, Array]  # by attribute, as is the next
    histograms: dict[int, Histogram]
    grids: dict[tuple[int, int], Array]  # buckets x buckets x lanes
