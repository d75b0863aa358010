"""From bucket counts to rules: rank 0 runs the linear-time optimizers over every pair."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import listing, plural
from mpimine.base.kinds import CONFIDENCE, SUPPORT
from mpimine.base.settings import Thresholds
from mpimine.kernels.optimize import PAIR_TOTALS, best_ranges
from mpimine.model.counts import HOLDOUT_COUNTS, MINED_COUNTS, Histogram, LaneMap, PassCounts
from mpimine.model.forms.ranges import RANGES
from mpimine.model.profiles import Pair, Profile, TopPairs, profile_of
from mpimine.model.ranking import strengths
from mpimine.model.rule_table import in_stored_order, range_conditions, set_neighbours
from mpimine.model.run import Run
from mpimine.model.search_space import SearchSpace
from mpimine.model.significance import log_ranges, p_values
from mpimine.model.sums import HOLDOUT_SUMS, MINED_SUMS
from mpimine.parallel.threads import in_threads
from mpimine.parallel.world import World
from mpimine.search.criteria import Criteria
from mpimine.search.optimizers import CURVE_BYTES, OPTIMIZER_BYTES, kind_flags
from mpimine.search.summed_ranges import SummedRanges

_WORTH_A_THREAD = 200_000  # buckets x pairs, about 5 ms


class AttributeRules(NamedTuple):
    records: Array
    families: Array  # those that the attribute is paired with
    totals: Array  # PAIR_TOTALS of the kernel, for each of them


class RangeFinder:
    """Collects rules pass by pass: `optimize` finds them, and `keep` gives them their p-values and profiles."""

    def __init__(self, space: SearchSpace, thresholds: Thresholds, world: World, *, is_exact: bool = False) -> None:
        self.criteria = Criteria(space, thresholds)
        self._space, self._world, self._is_exact = space, world, is_exact
        self._is_summed = np.array([space.is_summed(family) for family in range(len(space.families))])
        self._top = TopPairs()
        self._records: list[Array] = []
        self._without_values: set[int] = set()
        self._unresolved: list[tuple[int, int]] = []

    def optimize(self, counts: PassCounts) -> dict[int, AttributeRules]:
        """The best ranges of whole buckets, by attribute. It takes O(buckets) a pair."""
        histograms = counts.histograms
        self.criteria.update(next(iter(histograms.values())).overall(), counts.lanes)
        buckets = max(len(histogram.low) for histogram in histograms.values())
        worthwhile = len(histograms) * len(counts.lanes.families) * buckets // _WORTH_A_THREAD
        threads = min(self._world.threads, worthwhile, OPTIMIZER_BYTES // (CURVE_BYTES * (buckets + 1)))
        found = in_threads(
            lambda a: self._optimize(a, histograms[a], counts.lanes), histograms, threads, self._world.check
        )
        return dict(zip(histograms, found, strict=True))

    def keep(self, found: dict[int, AttributeRules], counts: PassCounts) -> None:
        for attribute, rules in found.items():
            totals = rules.totals[np.searchsorted(rules.families, rules.records["family"])]
            searched = log_ranges(totals["distinct_values"]) + math.log(self._space.pairs)
            is_summed = self._is_summed[rules.records["family"]]
            rules.records["p_value"] = np.where(is_summed, np.nan, p_values(rules.records, totals, searched))
            self._find_gaps(attribute, rules)
            self.criteria.set_limits(attribute, *counts.histograms[attribute][:2])
            self.criteria.set_typical_size(
                attribute, counts.histograms[attribute].low, counts.histograms[attribute].depths
            )
            set_neighbours(rules.records["conditions"], *counts.histograms[attribute][:2])
        records = np.concatenate([rules.records for rules in found.values()])
        self._records.append(records)

        def profile(pair: Pair) -> Profile:
            family, attribute = pair
            own = found[attribute].records
            ranges = own["conditions"][own["family"] == family, 0]
            low, high, totals, _ = counts.histograms[attribute]
            return profile_of(low, high, self.criteria.bins(family, counts.lanes.counts(family, totals)), ranges)

        self._top.update(records, strengths(self.criteria.table(RANGES, records)), profile)

    def finish(self) -> Run:
        records = np.concatenate(self._records)
        self._records.clear()
        table = self.criteria.table(RANGES, in_stored_order(records))
        return Run(table, self._top.profiles, self.notes_on_columns() + self._notes_on_buckets())

    def notes_on_columns(self) -> list[str]:
        notes = self.criteria.notes()
        if names := [repr(self._space.attributes[index].name) for index in sorted(self._without_values)]:
            notes.append(f"{listing(names, 5)} has no value in the rows that count")
        return notes

    def _notes_on_buckets(self) -> list[str]:
        if not self._unresolved:
            return []
        attributes, families = self._space.attributes, self._space.families
        pairs = (f"{attributes[a].name} => {families[f].target}" for f, a in sorted(self._unresolved))
        return [
            f"for {plural(len(self._unresolved), 'pair')} no range of whole buckets reaches the minimum "
            f"confidence, but a finer one might ({listing(pairs, 2)}). --exact settles it."
        ]

    def _find_gaps(self, attribute: int, rules: AttributeRules) -> None:
        """Remembers an attribute with no values, and the pairs that may owe their lack of a rule to the buckets."""
        bases, records = self.criteria.bases[rules.families], rules.records
        if not rules.totals["rows"].any() and bases["rows"].any():
            self._without_values.add(attribute)
        if not self._is_exact and any(kind.uses_theta for kind in self.criteria.kinds):
            is_open = (rules.totals["has_coarse_hit"] > 0) & np.array(
                [self.criteria.thetas[f] <= 1 for f in rules.families], bool
            )
            is_open[np.searchsorted(rules.families, records["family"][records["kind"] != CONFIDENCE.code])] = False
            self._unresolved += [(family, attribute) for family in rules.families[is_open].tolist()]

    def _optimize(self, attribute: int, histogram: Histogram, lanes: LaneMap) -> AttributeRules:
        families = np.array(lanes.families)
        families = families[self._space.paired[attribute, families]]
        is_summed, totals = self._is_summed[families], np.zeros(len(families), PAIR_TOTALS)
        records, totals[~is_summed] = self._optimize_plain(attribute, histogram, lanes, families[~is_summed])
        found = [records]
        for place in np.flatnonzero(is_summed).tolist():
            own, totals[place] = self._optimize_summed(attribute, histogram, lanes, int(families[place]))
            found += own
        return AttributeRules(np.concatenate(found), families, totals)

    def _optimize_plain(
        self, attribute: int, histogram: Histogram, lanes: LaneMap, families: Array
    ) -> tuple[Array, Array]:
        """All these families in one call."""
        criteria, has_sums = self.criteria, self._space.has_sums
        finest, wanted = histogram.finest.view(np.uint8), kind_flags(criteria.kinds)
        optima, totals = best_ranges(histogram.totals, finest, criteria.goals(families), criteria.min_rows, wanted)
        optima["bound"][:, SUPPORT.code] /= criteria.mined_rows
        pair, kind = np.nonzero(optima["rows"])
        best = optima[pair, kind]
        measures = {name: best[name] for name in (*MINED_COUNTS, "bound")}
        for name in set(lanes.names).intersection(HOLDOUT_COUNTS):
            spans = zip(best["start"], best["stop"], lanes[families[pair]][name], strict=True)
            measures[name] = np.array([histogram.totals[start:stop, lane].sum() for start, stop, lane in spans])
        if has_sums:
            alike = zip((*MINED_COUNTS, *HOLDOUT_COUNTS), (*MINED_SUMS, *HOLDOUT_SUMS), strict=True)
            measures |= {name: measures[count] for count, name in alike if count in measures}
        conditions = range_conditions(attribute, histogram.low[best["start"]], histogram.high[best["stop"] - 1])
        exact = totals["coarse_rows"][pair] == 0
        return RANGES.records(conditions, has_sums, family=families[pair], kind=kind, exact=exact, **measures), totals

    def _optimize_summed(
        self, attribute: int, histogram: Histogram, lanes: LaneMap, family: int
    ) -> tuple[list[Array], Array]:
        criteria, counts, records = self.criteria, lanes.counts(family, histogram.totals), []
        ranges = SummedRanges(
            criteria.measures[family], counts, histogram.finest.view(np.uint8), criteria.kinds_of(family)
        )
        is_exact = not ranges.totals[0]["coarse_rows"]
        for kind, start, stop, inside, bound in ranges.best():
            fields = criteria.record_fields(family, inside)
            fields["bound"] = criteria.objective(kind, family, fields) if is_exact else bound
            conditions = range_conditions(attribute, histogram.low[start : start + 1], histogram.high[stop - 1 : stop])
            records.append(RANGES.records(conditions, True, family=family, kind=kind.code, exact=is_exact, **fields))
        return records, ranges.totals[0]
