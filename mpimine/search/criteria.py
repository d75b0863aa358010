"""The thresholds as counts and fractions. They depend on the table, so they are known once a pass has counted it."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from mpimine.base.columns import NUMBER_KINDS, Array
from mpimine.base.errors import InputError, listing
from mpimine.base.keys import HIGHEST, LOWEST, from_keys
from mpimine.base.kinds import CONFIDENCE, KINDS, SUPPORT, Kind
from mpimine.base.settings import Thresholds
from mpimine.kernels.optimize import GOAL
from mpimine.model.counts import HOLDOUT_COUNTS, MINED_COUNTS, LaneMap
from mpimine.model.profiles import Bins
from mpimine.model.rule_table import BASE, BASE_SUMS, RuleForm, RuleTable, Sums
from mpimine.model.search_space import SearchSpace
from mpimine.model.sums import HOLDOUT_SUMS, MINED_SUMS, approximate, limb_name
from mpimine.search.measures import SumMeasure
from mpimine.search.optimizers import kernel_ratio


class Criteria:
    """`thetas`, `min_size` and `base_rate` are in the terms of `curve`, which for a plain family are rows and hits."""

    def __init__(self, space: SearchSpace, thresholds: Thresholds, has_holdout: bool = False) -> None:
        self.space, self.kinds, self._thresholds = space, thresholds.kinds, thresholds
        self.mined_rows = self.min_rows = 0
        self.bases = np.zeros(len(space.families), BASE)
        self.thetas = [Fraction(0)] * len(space.families)
        self.measures: dict[int, SumMeasure] = {}  # of every family, in a run that has any sums
        self._limits = np.zeros((len(space.attributes), 2), np.int64)
        self._typical_sizes: list[float | None] = [None] * len(space.attributes)
        self._goals = np.zeros(len(space.families), GOAL)
        self._has_holdout = has_holdout

    def update(self, overall: Array, lanes: LaneMap) -> None:
        """Takes in the families of one pass, from each lane's count over the whole table."""
        self._has_holdout = HOLDOUT_COUNTS[0] in lanes.names
        for family in lanes.families:
            self.set_base(family, int(overall[lanes.mined]), lanes.counts(family, overall))
            self._goals[family] = lanes[family]["rows"], lanes[family]["hits"], *kernel_ratio(self.thetas[family])

    def set_base(self, family: int, mined_rows: int, counts: Mapping[str, Any]) -> None:
        """Takes in a family's counts over the whole table."""
        if not mined_rows:
            raise InputError(f"--holdout leaves no row of {self.space.source} to mine. Hold out less.")
        rows, hits = int(counts["rows"]), int(counts["hits"])
        self.mined_rows, self.min_rows = mined_rows, self._thresholds.rows_needed(mined_rows)
        theta = self.thetas[family] = self._thresholds.theta(rows, hits)
        if self.space.has_sums:
            self.measures[family] = SumMeasure(self.space, family, self._thresholds, counts)
        if self.space.is_summed(family):
            theta = self.measures[family].theta
            self.thetas[family] = self.measures[family].curve_rate(theta)
        self.bases[family] = rows, hits, float(theta)

    def set_limits(self, attribute: int, low: Array, high: Array) -> None:
        """Takes in the extents of an attribute's buckets."""
        self._limits[attribute] = low.min(initial=HIGHEST), high.max(initial=LOWEST)

    def set_typical_size(self, attribute: int, low: Array, depths: Array) -> None:
        """Takes the median magnitude of an attribute's values other than 0, from its buckets and their rows."""
        column, is_filled = self.space.attributes[attribute], depths > 0
        if column.kind not in NUMBER_KINDS or column.name in self.space.words:
            return
        sizes, depths = np.abs(from_keys(low[is_filled], column).astype(float)), depths[is_filled]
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

    def curve(self, family: int, counts: Mapping[str, Array]) -> tuple[Array, Array]:
        """The u and v that the optimizers take, for any array of cells."""
        return self.measures[family].curve(counts) if self.space.is_summed(family) else (counts["rows"], counts["hits"])

    def min_size(self, family: int) -> int:
        return self.measures[family].min_size if self.space.is_summed(family) else self.min_rows

    def base_rate(self, family: int) -> Fraction:
        if self.space.is_summed(family):
            return self.measures[family].curve_rate(self.measures[family].base_rate)
        return Fraction(int(self.bases["hits"][family]), max(1, int(self.bases["rows"][family])))

    def is_curve_exact(self, family: int) -> bool:
        return not self.space.is_summed(family) or self.measures[family].is_curve_exact

    def goals(self, families: Array) -> Array:
        """What the kernels need of these plain families, which must be of the pass that was last taken in."""
        return self._goals[families]

    def record_fields(self, family: int, counts: Mapping[str, Any]) -> dict[str, Any]:
        """A rule's counts, with its sums as floats in place of their limbs."""
        fields: dict[str, Any] = {name: counts[name] for name in (*MINED_COUNTS, *HOLDOUT_COUNTS) if name in counts}
        sums = (name for name in (*MINED_SUMS, *HOLDOUT_SUMS) if limb_name(name, 0) in counts)
        return fields | {name: float(self.measures[family].exact(counts, name)) for name in sums}

    def objective(self, kind: Kind, family: int, fields: Any) -> float:
        """What a kind optimizes, as it is reported, from a record or its fields."""
        if self.space.is_summed(family):
            return self.measures[family].objective(kind, Fraction(fields["weight"]), Fraction(fields["total"]))
        return kind.objective(int(fields["rows"]), int(fields["hits"]), self.thetas[family], self.mined_rows)

    def bins(self, family: int, counts: Mapping[str, Array]) -> Bins:
        """What a picture shows of these cells."""
        scale = self.space.families[family].scale
        if scale is None:
            return Bins(counts["rows"].copy(), counts["rows"].copy(), counts["hits"].copy())
        return Bins(counts["rows"].copy(), *(approximate(counts, name, scale) for name in MINED_SUMS))

    def table(self, form: RuleForm, records: Array) -> RuleTable:
        space = replace(self.space, limits=self._limits.tolist(), typical_sizes=self._typical_sizes)
        table = RuleTable(space, form, records, self.bases, self.mined_rows, self._has_holdout)
        if not self.measures:
            return table
        bases = np.zeros(len(self.bases), BASE_SUMS)
        for family, measure in self.measures.items():
            bases[family] = measure.base_weight, measure.base_total
        mined_weight = float(next(iter(self.measures.values())).mined_weight)
        return table._replace(sums=Sums(bases, mined_weight, self._thresholds.lowest))

    def notes(self) -> list[str]:
        """On premises and targets that no row meets, and on figures that sums do not have."""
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
                "wrong. To see whether a rule holds, use --holdout."
            )
        return notes
