"""From bucket counts to rules: rank 0 runs the linear-time optimizers over every pair."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import listing, plural
from mpimine.base.kinds import CONFIDENCE, GAIN, SUPPORT
from mpimine.base.settings import Thresholds
from mpimine.kernels.optimize import GOAL, PAIR_TOTALS, best_ranges
from mpimine.model.condition_records import range_conditions, set_neighbours
from mpimine.model.counts import HOLDOUT_COUNTS, MINED_COUNTS, Histogram
from mpimine.model.forms.ranges import RANGES
from mpimine.model.profiles import Pair, Profile, TopPairs, profile_of
from mpimine.model.ranking import strengths
from mpimine.model.rule_table import in_stored_order
from mpimine.model.run import Run
from mpimine.model.search_space import SearchSpace
from mpimine.model.significance import log_ranges, p_values
from mpimine.model.sums import COUNT_OF
from mpimine.parallel.threads import in_threads
from mpimine.parallel.world import World
from mpimine.search.criteria import Criteria
from mpimine.search.optimizers import CURVE_BYTES, OPTIMIZER_BYTES, kernel_ratio, kind_flags

_WORTH_A_THREAD = 200_000  # buckets x pairs, about 5 ms


class AttributeRules(NamedTuple):
    records: Array
    families: Array  # those that the attribute is paired with
    totals: Array  # PAIR_TOTALS of the kernel, for each of them
    low: Array  # the extents of the attribute's buckets
    high: Array


class RangeFinder:
    """Collects rules pass by pass: `optimize` finds them, and `keep` gives them their p-values and profiles."""

    def __init__(self, space: SearchSpace, thresholds: Thresholds, world: World, *, is_exact: bool = False) -> None:
        self.criteria = Criteria(space, thresholds)
        self._space, self._world, self._is_exact = space, world, is_exact
        self._is_summed = np.array([space.is_summed(family) for family in range(len(space.families))])
        self._goals = np.zeros(len(space.families), GOAL)  # in the lanes of the present pass
        self._reaches_theta = np.zeros(len(space.families), bool)  # whether any value can
        self._top = TopPairs()
        self._records: list[Array] = []
        self._without_values: set[int] = set()
        self._is_unresolved = np.zeros((len(space.families), len(space.attributes)), bool)

    def optimize(self, histograms: Mapping[int, Histogram], threads: int) -> dict[int, AttributeRules]:
        """Finds the best ranges of whole buckets, by attribute. It takes O(buckets) a pair."""
        first = next(iter(histograms.values()))
        families, lane_map = first.lane_map.series, first.lane_map
        self.criteria.measure_families(first, {family: family for family in families})
        for family in families:
            measure = self.criteria.measures[family]
            theta = measure.on_curve(measure.quality(GAIN)).theta
            self._goals[family] = lane_map.lane("rows", family), lane_map.lane("hits", family), *kernel_ratio(theta)
            self._reaches_theta[family] = theta <= 1
        worthwhile = len(histograms) * len(families) * len(first.cells) // _WORTH_A_THREAD
        threads = min(threads, self._world.threads, worthwhile, OPTIMIZER_BYTES // (CURVE_BYTES * len(first.cells)))
        found = in_threads(lambda x: self._optimize(x, histograms[x]), histograms, threads, self._world.check)
        return dict(zip(histograms, found, strict=True))

    def keep(self, found: dict[int, AttributeRules], histograms: Mapping[int, Histogram]) -> None:
        """Completes the rules of one pass, while its counts are at hand."""
        for attribute, rules in found.items():
            families = rules.records["family"]
            totals = rules.totals[np.searchsorted(rules.families, families)]
            searched = log_ranges(totals["distinct_values"]) + math.log(self._space.pairs)
            p_value = p_values(rules.records, totals, searched)
            rules.records["p_value"] = np.where(self._is_summed[families], np.nan, p_value)
            self._find_gaps(attribute, rules)
            set_neighbours(rules.records["conditions"], rules.low, rules.high)
        records = np.concatenate([rules.records for rules in found.values()])
        self._records.append(records)
        histogram_of = lru_cache(1)(histograms.__getitem__)

        def profile(pair: Pair) -> Profile:
            family, attribute = pair
            rules, histogram = found[attribute].records, histogram_of(attribute)
            bins = self.criteria.measures[family].bins(histogram.lane_map.counts(family, histogram.buckets))
            return profile_of(histogram.low, histogram.high, bins, rules["conditions"][rules["family"] == family, 0])

        self._top.update(records, False, strengths(self.criteria.table(RANGES, records)), profile)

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
        unresolved = np.argwhere(self._is_unresolved)
        if not len(unresolved):
            return []
        attributes, families = self._space.attributes, self._space.families
        first_pairs = [f"{attributes[a].name} => {families[f].target}" for f, a in unresolved[:2].tolist()]
        return [
            f"for {plural(len(unresolved), 'pair')} no range of whole buckets reaches the minimum confidence, "
            f"but a finer one might ({listing(first_pairs, count=len(unresolved))}). --exact settles it."
        ]

    def _find_gaps(self, attribute: int, rules: AttributeRules) -> None:
        """Remembers an attribute with no values, and the pairs that may owe their lack of a rule to the buckets."""
        bases, records = self.criteria.bases[rules.families], rules.records
        if not rules.totals["rows"].any() and bases["rows"].any():
            self._without_values.add(attribute)
        if not self._is_exact and any(kind.uses_theta for kind in self.criteria.kinds):
            is_open = (rules.totals["has_coarse_hit"] > 0) & self._reaches_theta[rules.families]
            is_open[np.searchsorted(rules.families, records["family"][records["kind"] != CONFIDENCE.code])] = False
            self._is_unresolved[rules.families[is_open], attribute] = True

    def _optimize(self, attribute: int, histogram: Histogram) -> AttributeRules:
        self.criteria.set_limits(attribute, histogram.low, histogram.high)
        self.criteria.set_typical_size(attribute, histogram)
        families = np.array(histogram.lane_map.series)
        families = families[self._space.paired[attribute, families]]
        is_summed, totals = self._is_summed[families], np.zeros(len(families), PAIR_TOTALS)
        records, totals[~is_summed] = self._optimize_counts(attribute, histogram, families[~is_summed])
        found = [records]
        for place in np.flatnonzero(is_summed).tolist():
            of_family, totals[place] = self._optimize_sums(attribute, histogram, int(families[place]))
            found += of_family
        return AttributeRules(np.concatenate(found), families, totals, histogram.low, histogram.high)

    def _optimize_counts(self, attribute: int, histogram: Histogram, families: Array) -> tuple[Array, Array]:
        """Counts are never rounded, so all these families go to the kernel in one call, and need no check."""
        criteria, finest, goals = self.criteria, histogram.finest.view(np.uint8), self._goals[families]
        optima, totals = best_ranges(histogram.buckets, finest, goals, criteria.min_rows, kind_flags(criteria.kinds))
        optima["bound"][:, SUPPORT.code] /= criteria.mined_rows
        pair, kind = np.nonzero(optima["rows"])
        best = optima[pair, kind]
        fields = {name: best[name] for name in (*MINED_COUNTS, "bound")}
        held_out = [name for name in HOLDOUT_COUNTS if name in histogram.lane_map.lanes]
        fields |= histogram.between(held_out, families[pair], best["start"], best["stop"])
        if self._space.has_sums:
            fields |= {name: fields[count] for name, count in COUNT_OF.items() if count in fields}
        fields |= {"family": families[pair], "kind": kind, "exact": totals["coarse_rows"][pair] == 0}
        conditions = range_conditions(attribute, histogram.low[best["start"]], histogram.high[best["stop"] - 1])
        return RANGES.records(conditions, self._space.has_sums, **fields), totals

    def _optimize_sums(self, attribute: int, histogram: Histogram, family: int) -> tuple[list[Array], Array]:
        from mpimine.search.curves import Curves

        measure, records = self.criteria.measures[family], []
        counts = histogram.lane_map.counts(np.array([family]), histogram.buckets)
        curves = Curves(measure, counts)
        for kind in self.criteria.kinds_of(family):
            for best in curves.best_ranges(measure.quality(kind), finest=histogram.finest.view(np.uint8)):
                inside = slice(best.start, best.stop)
                fields = measure.record_fields({name: cells[inside].sum() for name, cells in counts.items()})
                fields |= {"family": family, "kind": kind.code, "exact": not curves.totals[0]["coarse_rows"]}
                fields["bound"] = measure.objective(kind, best.weight, best.total)
                if not fields["exact"]:
                    fields["bound"] = measure.bound(kind, best.bound, fields["bound"])
                conditions = range_conditions(attribute, histogram.low[inside][:1], histogram.high[inside][-1:])
                records.append(RANGES.records(conditions, has_sums=True, **fields))
        return records, curves.totals[0]
