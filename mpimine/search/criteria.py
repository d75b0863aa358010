"""The thresholds as counts and fractions. They depend on the table, so they are known once a pass has counted it."""

from fractions import Fraction

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import InputError, listing
from mpimine.base.settings import Thresholds
from mpimine.kernels.optimize import GOAL
from mpimine.model.counts import HOLDOUT_COUNTS, LaneMap
from mpimine.model.rule_table import BASE, RuleForm, RuleTable
from mpimine.model.search_space import SearchSpace
from mpimine.search.optimizers import kernel_ratio


class Criteria:
    def __init__(self, space: SearchSpace, thresholds: Thresholds, has_holdout: bool = False) -> None:
        self.space, self.kinds, self._thresholds = space, thresholds.kinds, thresholds
        self.mined_rows = self.min_rows = 0
        self.bases = np.zeros(len(space.families), BASE)
        self.thetas = [Fraction(0)] * len(space.families)
        self._goals = np.zeros(len(space.families), GOAL)
        self._has_holdout = has_holdout

    def update(self, overall: Array, lanes: LaneMap) -> None:
        """Takes in the families of one pass, from each lane's count over the whole table."""
        self._has_holdout = HOLDOUT_COUNTS[0] in lanes.names
        for family in lanes.families:
            rows_lane, hits_lane = lanes[family]["rows"], lanes[family]["hits"]
            self.set_base(family, int(overall[lanes.mined]), int(overall[rows_lane]), int(overall[hits_lane]))
            self._goals[family] = rows_lane, hits_lane, *kernel_ratio(self.thetas[family])

    def set_base(self, family: int, mined_rows: int, rows: int, hits: int) -> None:
        """Takes in a family's counts over all mined rows."""
        if not mined_rows:
            raise InputError(f"--holdout leaves no row of {self.space.source} to mine. Hold out less.")
        self.mined_rows, self.min_rows = mined_rows, self._thresholds.rows_needed(mined_rows)
        self.thetas[family] = self._thresholds.theta(rows, hits)
        self.bases[family] = rows, hits, float(self.thetas[family])

    def base_rate(self, family: int) -> Fraction:
        return Fraction(int(self.bases["hits"][family]), max(1, int(self.bases["rows"][family])))

    def goals(self, families: Array) -> Array:
        """What the kernels need of these families, which must be of the pass that was last taken in."""
        return self._goals[families]

    def table(self, form: RuleForm, records: Array) -> RuleTable:
        return RuleTable(self.space, form, records, self.bases, self.mined_rows, self._has_holdout)

    def notes(self) -> list[str]:
        """On premises and targets that no row meets."""
        empty, never_true, notes = {}, {}, []
        for family, base in zip(self.space.families, self.bases, strict=True):
            if not base["rows"]:
                empty[repr(family.given or family.target)] = True
            elif not base["hits"]:
                never_true[repr(family.target)] = True
        if empty:
            notes.append(f"no row counts for {listing(empty, 5)}. Check the spelling of its values.")
        if never_true:
            notes.append(f"{listing(never_true, 5)} is never true in the rows that count. Check its values.")
        return notes
