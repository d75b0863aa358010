"""*Cells* are equal parts of each bucket's span of keys. Their counts bound confidence far more tightly.

A bound is too high by the hits of its two end cells, and chance varies as the square root of the rows. So that many
cells rule out most buckets, with no value ordered. They are of no use for gain and support, whose optimum may be a run
of a few rows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mpimine.base.columns import Array, Values
from mpimine.base.keys import widen
from mpimine.kernels.ordering import to_cells
from mpimine.model.counts import Histogram
from mpimine.scan.binning import Binning, Locator

MIN_PARTS = 8  # of a bucket; fewer rule out too little
_CELLS_A_ROOT = 25
_MIN_ROWS = 1_000_000  # fewer are ordered sooner than their cells are bounded


def wanted_cells(rows: int) -> int:
    return _CELLS_A_ROOT * math.isqrt(rows) if rows >= _MIN_ROWS else 0


@dataclass(frozen=True, kw_only=True)
class CellBinning(Binning):
    """Cuts each bucket into `parts` cells, that of the missing values too. See `to_cells`."""

    lows: Array
    scales: Array

    @classmethod
    def of(cls, binning: Binning, histogram: Histogram, parts: int) -> CellBinning:
        extents = zip(histogram.low.tolist(), histogram.high.tolist(), strict=True)
        scales = [min((parts << 64) // max(1, high - low + 1), 2**64 - 1) for low, high in extents]
        lows = np.append(histogram.low, 0)
        return cls(binning.column, binning.edges, parts=parts, lows=lows, scales=np.array([*scales, 0], np.uint64))

    def locator(self, extents: Array) -> Locator:
        buckets_of = super().locator(extents)

        def locate(values: Values) -> Array:
            cells, keys = buckets_of(values), np.ascontiguousarray(widen(values.data))
            to_cells(keys, self.column.kind == "float", self.lows, self.scales, self.parts, cells)
            return cells

        return locate
