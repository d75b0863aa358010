"""From bucket counts to rules: rank 0 runs the linear-time optimizers over every pair."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import InputError, listing, plural
from mpimine.base.settings import KINDS, Thresholds
from mpimine.kernels.optimize import best_ranges
from mpimine.model.profiles import Leaders, Pair, Profile, profile_of
from mpimine.model.ranking import strengths
from mpimine.model.rule_table import BASE, RANGE_RECORD, RuleTable, in_stored_order
from mpimine.model.search_space import SearchSpace
from mpimine.model.significance import log_ranges, p_values
from mpimine.parallel.threads import in_threads
from mpimine.scan.counting import Histogram
from mpimine.scan.lanes import LaneMap
from mpimine.search.optimizers import kernel_ratio, kind_flags
from mpimine.search.planning import OPTIMIZER_BYTES

_WORTH_A_THREAD = 200_000  # buckets x pairs, about 5 ms


class Found(NamedTuple):
    """The rules of one attribute, and for each of its pairs what the p-values rest on."""

    records: Array
    families: Array
    facts: Array  # as `best_ranges` gives them


class RuleFinder:
    """Collects rules pass by pass."""

    def __init__(self, space: SearchSpace, thresholds: Thresholds, check: Callable[[], None] = lambda: None) -> None:
        self.space, self.kinds, self._thresholds, self._check = space, thresholds.kinds, thresholds, check
        self.bases = np.zeros(len(space.families), BASE)
        self.thetas = [Fraction(0)] * len(space.families)
        self.lanes = np.zeros((len(space.families), 0), np.int64)  # of the current pass
        self.leaders = Leaders()
        self.mined_rows = self.min_rows = 0
        self._ratios = np.zeros((len(space.families), 2), np.int64)
        self._records: list[Array] = []
        self._empty: dict[int, str] = {}
        self._unresolved: list[tuple[int, int]] = []

    def optimize(self, histograms: dict[int, Histogram], families: Sequence[int], lanes: LaneMap) -> dict[int, Found]:
        self._take_bases(next(iter(histograms.values())), families, lanes)
        buckets = max(len(histogram.low) for histogram in histograms.values())
        threads = min(
            len(histograms) * len(families) * buckets // _WORTH_A_THREAD, OPTIMIZER_BYTES // 48 // (buckets + 1)
        )
        found = in_threads(
            lambda item: self._optimize(*item, np.array(families)), histograms.items(), threads, self._check
        )
        return dict(zip(histograms, found, strict=True))

    def keep(self, found: dict[int, Found], histograms: dict[int, Histogram], *, is_exact: bool = False) -> None:
        for attribute, (records, families, facts) in found.items():
            own = facts[np.searchsorted(families, records["family"])]
            searched = log_ranges(own[:, 2]) + math.log(self.space.pairs)
            records["p_value"] = p_values(records, own[:, 0], own[:, 1], searched)
            if not facts[:, 0].any() and self.bases["rows"][families].any():
                self._empty[attribute] = repr(self.space.attributes[attribute].name)
            if not is_exact and self.kinds != ("confidence",):
                hopeful = (facts[:, 4] > 0) & (self.bases["min_confidence"][families] <= 1)
                hopeful[np.searchsorted(families, records["family"][records["kind"] > 0])] = False
                self._unresolved += [(family, attribute) for family in families[hopeful].tolist()]
        records = np.concatenate([each.records for each in found.values()])
        self._records.append(records)

        def profile(pair: Pair) -> Profile:
            own = found[pair[1]].records
            return profile_of(histograms[pair[1]], self.lanes[pair[0]], own[own["family"] == pair[0]][["low", "high"]])

        scores = strengths(records, self.table_of(records).base_rates(records), self.mined_rows)
        self.leaders.offer(np.stack([records["family"], records["attribute"]], axis=1), scores, profile)

    def _goals(self, families: Array) -> Array:
        return np.concatenate([self.lanes[families, :2], self._ratios[families]], axis=1)

    def table_of(self, records: Array) -> RuleTable:
        return RuleTable(self.space, records, self.bases, self.mined_rows, self.lanes.shape[1] > 2)

    def finish(self) -> RuleTable:
        records = np.concatenate(self._records)
        self._records.clear()
        return self.table_of(in_stored_order(records))

    def notes_on_conditions(self) -> list[str]:
        families = self.space.families
        empty = {repr(f.given or f.target): 0 for f, base in zip(families, self.bases, strict=True) if not base["rows"]}
        never = {
            repr(f.target): 0 for f, base in zip(families, self.bases, strict=True) if base["rows"] > 0 == base["hits"]
        }
        notes = [f"no row counts for {listing(empty, 5)}. Check the spelling of its values."] if empty else []
        notes += [f"{listing(never, 5)} is never true in the rows that count. Check its values."] if never else []
        notes += [f"{listing(self._empty.values(), 5)} has no value in the rows that count"] if self._empty else []
        return notes

    def notes(self) -> list[str]:
        families, notes = self.space.families, self.notes_on_conditions()
        if self._unresolved:
            pairs = (f"{self.space.attributes[a].name} => {families[f].target}" for f, a in sorted(self._unresolved))
            notes.append(
                f"for {plural(len(self._unresolved), 'pair')} no range of whole buckets reaches the minimum "
                f"confidence, but a finer one might ({listing(pairs, 2)}). --exact settles it."
            )
        return notes

    def _take_bases(self, histogram: Histogram, families: Sequence[int], lanes: LaneMap) -> None:
        totals = histogram.totals.sum(axis=0) + histogram.missing
        self.mined_rows = int(totals[lanes.mined])
        if not self.mined_rows:
            raise InputError(f"--holdout leaves no row of {self.space.source} to mine. Hold out less.")
        self.min_rows = self._thresholds.rows_needed(self.mined_rows)
        self.lanes = np.zeros((len(self.bases), lanes.families.shape[1]), np.int64)
        self.lanes[families] = lanes.families
        for family, (rows, hits) in zip(families, totals[lanes.families[:, :2]].tolist(), strict=True):
            theta = self.thetas[family] = self._thresholds.theta(rows, hits)
            self.bases[family], self._ratios[family] = (rows, hits, float(theta)), kernel_ratio(theta)

    def _optimize(self, attribute: int, histogram: Histogram, families: Array) -> Found:
        families = families[self.space.paired[attribute, families]]
        finest = histogram.finest.view(np.uint8)
        spans, bounds, facts = best_ranges(
            histogram.totals, finest, self._goals(families), self.min_rows, kind_flags(self.kinds)
        )
        goal, kind = np.nonzero(spans[:, :, 2])
        start, stop, rows, hits = spans[goal, kind].T
        records = np.zeros(len(goal), RANGE_RECORD)
        records["family"], records["attribute"], records["kind"] = families[goal], attribute, kind
        records["low"], records["high"] = histogram.low[start], histogram.high[stop - 1]
        records["rows"], records["hits"], records["bound"] = rows, hits, bounds[goal, kind]
        records["bound"][kind == KINDS.index("support")] /= self.mined_rows
        records["exact"] = facts[goal, 3] == 0
        for name, lanes in zip(("holdout_rows", "holdout_hits"), self.lanes[families[goal], 2:].T, strict=False):
            records[name] = [histogram.totals[a:b, lane].sum() for a, b, lane in zip(start, stop, lanes, strict=True)]
        return Found(records, families, facts)
