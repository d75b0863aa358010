"""What a search has learnt of the whole table: each family's measure, and each attribute's limits."""

from dataclasses import replace

import numpy as np

from mpimine.base.columns import NUMBER_KINDS, Array
from mpimine.base.errors import InputError, listing
from mpimine.base.keys import HIGHEST, LOWEST, from_keys
from mpimine.base.kinds import CONFIDENCE, KINDS, SUPPORT, Kind
from mpimine.base.settings import Thresholds
from mpimine.model.counts import HOLDOUT_COUNTS, Histogram
from mpimine.model.rule_table import BASE, BASE_SUMS, RuleForm, RuleTable, Sums
from mpimine.model.search_space import SearchSpace
from mpimine.model.sums import HOLDOUT_SUMS
from mpimine.search.measures import Measure


class Criteria:
    """Thresholds are shares of the table, so they are known as numbers only once a pass has counted it."""

    def __init__(self, space: SearchSpace, thresholds: Thresholds, has_holdout: bool = False) -> None:
        self.space, self.kinds, self._thresholds = space, thresholds.kinds, thresholds
        self.mined_rows = self.min_rows = 0
        self.bases = np.zeros(len(space.families), BASE)
        self.measures: dict[int, Measure] = {}  # by family
        self._limits = np.zeros((len(space.attributes), 2), np.int64)
        self._typical_sizes: list[float | None] = [None] * len(space.attributes)
        self._has_holdout = has_holdout

    def measure_families(self, histogram: Histogram, series_of: dict[int, int]) -> None:
        """Takes in those families that are new, each from a series that counts all its rows."""
        if self.measures.keys() >= series_of.keys():
            return
        lane_map, overall = histogram.lane_map, histogram.overall()
        self._has_holdout, self.mined_rows = HOLDOUT_COUNTS[0] in lane_map.lanes, int(overall[lane_map.mined])
        if not self.mined_rows:
            raise InputError(f"--holdout leaves no row of {self.space.source} to mine. Hold out less.")
        self.min_rows = self._thresholds.rows_needed(self.mined_rows)
        for family, series in series_of.items():
            measure = Measure(self.space, family, self._thresholds, lane_map.counts(series, overall), self.mined_rows)
            self.measures[family] = measure
            self.bases[family] = measure.base["rows"], measure.base["hits"], float(measure.threshold)

    def set_limits(self, attribute: int, low: Array, high: Array) -> None:
        """Takes in the extents of an attribute's buckets."""
        self._limits[attribute] = low.min(initial=HIGHEST), high.max(initial=LOWEST)

    def set_typical_size(self, attribute: int, histogram: Histogram) -> None:
        """Takes the median magnitude of an attribute's values other than 0."""
        column, is_filled = self.space.attributes[attribute], histogram.depths > 0
        if column.kind not in NUMBER_KINDS or column.name in self.space.words:
            return
        sizes, depths = np.abs(from_keys(histogram.low[is_filled], column).astype(float)), histogram.depths[is_filled]
        order = np.flatnonzero((sizes > 0) & np.isfinite(sizes))
        order = order[sizes[order].argsort()]
        if len(order):
            rows = depths[order].cumsum()
            self._typical_sizes[attribute] = float(sizes[order[rows.searchsorted(rows[-1] / 2)]])

    def kinds_of(self, family: int) -> tuple[Kind, ...]:
        """Nearly all rows reach the base mean together, so by default an average has no support rule."""
        thresholds = self._thresholds
        has_theta = thresholds.min_mean is not None or thresholds.min_lift is not None
        if self.space.families[family].is_average and self.kinds == KINDS and not has_theta:
            return tuple(kind for kind in KINDS if kind is not SUPPORT)
        return self.kinds

    def table(self, form: RuleForm, records: Array) -> RuleTable:
        """Returns the rules with all that their fields are derived from."""
        space = replace(self.space, limits=self._limits.tolist(), typical_sizes=self._typical_sizes)
        table = RuleTable(space, form, records, self.bases, self.mined_rows, self._has_holdout)
        if self._has_holdout:
            table = table._replace(known_bases={"holdout": self._holdout_bases(table)})
        if not space.has_sums or not self.measures:
            return table
        bases = np.zeros(len(self.bases), BASE_SUMS)
        for family, measure in self.measures.items():
            bases[family] = measure.base["weight"], measure.base["total"]
        return table._replace(sums=Sums(bases, measure.mined_weight, self._thresholds.lowest))

    def _holdout_bases(self, table: RuleTable) -> Array:
        bases = table.other_bases("holdout")
        for family, measure in self.measures.items():
            sums = HOLDOUT_SUMS if measure.is_summed else HOLDOUT_COUNTS
            bases[family] = [measure.base[name] for name in ("holdout_rows", *sums)]
        return bases

    def notes(self) -> list[str]:
        """Returns remarks on givens and targets that no row meets, and on figures that sums do not have."""
        empty, never_true, small, notes = {}, {}, {}, []
        for family, base in zip(self.space.families, self.bases, strict=True):
            if not base["rows"]:
                empty[repr(family.given or family.target)] = True
            elif not base["hits"]:
                never_true[repr(family.target)] = True
            if family.given is not None and 0 < base["rows"] < self.min_rows and self.space.weight is None:
                small[f"{family.given!r} ({base['rows']:,})"] = True
        if empty:
            notes.append(f"no row counts for {listing(empty, 5)}. Check the spelling of its values.")
        if never_true:
            notes.append(f"warning: {listing(never_true, 5)} is never true in the rows that count. Check its values.")
        if small and CONFIDENCE in self.kinds:
            notes.append(
                f"fewer rows meet {listing(small, 5)} than the minimum support, which is {self.min_rows:,} rows of the "
                "whole table, so there is no confidence rule under it. Lower --min-support, or give --min-rows."
            )
        if self.space.has_sums:
            notes.append(
                "weighted rules and averages have no p-value and no interval, as a few heavy rows would make those "
                "wrong." + ("" if self._has_holdout else " To see whether a rule holds, use --holdout.")
            )
        return notes
