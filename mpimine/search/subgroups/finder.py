"""From beam searches to rules: lists, the last count of each rule, its p-value and its profiles."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import listing
from mpimine.base.kinds import GAIN, Kind
from mpimine.base.settings import Settings
from mpimine.model.condition_records import set_neighbours
from mpimine.model.counts import Counts
from mpimine.model.forms.subgroups import SUBGROUPS, padded_conditions
from mpimine.model.profiles import MAX_PAIRS, Pair, Profile, labelled_profile, profile_of
from mpimine.model.run import Run
from mpimine.model.search_space import SearchSpace
from mpimine.model.significance import log_conjunctions, log_ranges, p_values
from mpimine.scan.binning import Binning, merge_extents
from mpimine.scan.conjunctions import Conjunction, ConjunctionCounts, Selector
from mpimine.scan.counting import Axes
from mpimine.search.criteria import Criteria
from mpimine.search.subgroups.beam import BeamSearch, Round
from mpimine.search.subgroups.candidates import Subgroup
from mpimine.search.subgroups.lengths import takes_new_values
from mpimine.search.subgroups.pricing import Noise
from mpimine.search.subgroups.round_cuts import RoundBinning

if TYPE_CHECKING:
    from mpimine.search.subgroups.proof.prover import Prover, Verdict


@dataclass
class _Found:
    """A rule. Its last count fills in `counts`, `conditions` and `profiles`."""

    family: int
    kind: Kind
    step: int  # in a list, or 0
    subgroup: Subgroup
    is_best: bool
    verdict: Verdict | None = None  # of a proof
    counts: Counts = field(default_factory=dict)
    conditions: dict[int, dict[str, Any]] = field(default_factory=dict)  # by attribute, as fields of a record
    profiles: dict[int, Profile] = field(default_factory=dict)


class SubgroupFinder:
    """Exhaust all `searches`, and `finish` has the rules."""

    def __init__(
        self,
        space: SearchSpace,
        binnings: Mapping[int, Binning],
        settings: Settings,
        prover: Prover | None,
        noises: Sequence[Noise],
    ) -> None:
        """For simple rules it takes the noise of each family."""
        search = settings.search
        assert search.depth is not None and search.beam is not None
        self._space, self._binnings, self._prover = space, binnings, prover
        self._noises = noises
        self._searched = dict(binnings)  # a prover adds others
        self._criteria = Criteria(space, settings.thresholds, search.holdout is not None)
        self._depth, self._width, self._cover = search.depth, search.beam, search.cover
        self._extents: dict[int, Array] = {}
        self._found: list[_Found] = []
        self._searches_left = 0
        self._restating: dict[int, set[int]] = {}

    def add_extents(self, extents: Mapping[int, Array]) -> None:
        """Takes in those of a scan, which has them only for the rows whose bucket numbers were not yet kept."""
        for attribute, of_scan in extents.items():
            if attribute not in self._extents:
                self._extents[attribute] = of_scan.copy()
            elif (of_scan[:, 0] <= of_scan[:, 1]).any():
                merge_extents(self._extents[attribute], *of_scan.T)
            else:
                continue
            self._criteria.set_limits(self._index(attribute), *self._ends(attribute))

    def searches(self) -> Iterator[Iterator[Round]]:
        """Yields searches that do not depend on each other, so that they can share scans."""
        families = range(len(self._space.families))
        self._searches_left = len(families)
        if self._cover:
            self._searches_left = self._cover * sum(len(self._criteria.kinds_of(family)) for family in families)
        for family in families:
            if self._cover is None:
                yield self._search(family, self._criteria.kinds_of(family), [])
            else:
                yield from (self._list(family, kind, self._cover) for kind in self._criteria.kinds_of(family))

    def finish(self, labels: Mapping[str, list[str]]) -> Run:
        """`labels` has all values of each text column, of which the rules keep those that they need."""
        rules = sorted(self._found, key=self._stored_order)
        no_rule = SUBGROUPS.records(padded_conditions([], self._depth), self._space.has_sums)
        table = self._criteria.table(SUBGROUPS, np.concatenate([no_rule, *map(self._record, rules)]))
        profiles: dict[Pair, Profile] = {}
        for index in sorted(range(len(rules)), key=lambda index: not rules[index].is_best)[:MAX_PAIRS]:
            profiles |= {
                (index, self._index(attribute)): profile for attribute, profile in rules[index].profiles.items()
            }
        used = {self._binnings[attribute].column.name for rule in rules for attribute in rule.conditions}
        space = replace(table.space, labels={name: labels[name] for name in sorted(used.intersection(labels))})
        return Run(
            table._replace(space=space),
            profiles,
            self._criteria.notes() + self._warnings() + (self._prover.notes if self._prover else []),
        )

    def _list(self, family: int, kind: Kind, length: int) -> Iterator[Round]:
        earlier: list[Conjunction] = []
        for step in range(1, length + 1):
            yield from self._search(family, [kind], earlier, step)
            if len(earlier) < step:
                return

    def _search(self, family: int, kinds: Sequence[Kind], earlier: list[Conjunction], step: int = 0) -> Iterator[Round]:
        """In a list, it adds the rule that it finds to `earlier`."""
        noise = self._noises[family] if self._noises else None
        search = BeamSearch(
            family, kinds, self._searched, self._criteria, tuple(earlier), self._depth, self._width, noise
        )
        yield from search.rounds(has_runners_up=not step and not self._prover)
        self._restating.setdefault(family, set()).update(search.restating)
        rules = [
            _Found(family, kind, step, subgroup, subgroup is best[0])
            for kind, best in search.best.items()
            for subgroup in best
        ]
        if self._prover and family in self._criteria.measures:
            starts = dict.fromkeys(kinds) | {rule.kind: rule.subgroup for rule in rules}
            verdicts = self._prover.prove(family, self._criteria.measures[family], starts, earlier, self._searches_left)
            rules = [
                _Found(family, kind, step, verdict.best, True, verdict)
                for kind, verdict in verdicts.items()
                if verdict.best
            ]
        self._searches_left -= 1
        if rules and (not step or self._lead(rules[0]) > 0):
            yield self._describing(family, rules, tuple(earlier))
            self._found += rules
            earlier.append(rules[0].subgroup.selectors)

    def _describing(self, family: int, rules: Sequence[_Found], excluded: Sequence[Conjunction]) -> Round:
        """Counts each attribute of each rule under the other conditions, which gives all that is reported of it."""

        def receive(all_axes: Sequence[Axes], counts: ConjunctionCounts) -> Iterator[None]:
            for place, (attribute,) in enumerate(all_axes):
                histogram, (low, high) = counts.histogram(place), self._ends(attribute)
                self._criteria.set_typical_size(self._index(attribute), histogram._replace(low=low, high=high))
                for rule in rules:
                    for selector, others in zip(rule.subgroup.selectors, rule.subgroup.generalizations(), strict=True):
                        if selector.attribute == attribute and others in counts.conjunctions:
                            series = counts.conjunctions.index(others)
                            self._describe(rule, selector, histogram.lane_map.counts(series, histogram.cells))
                yield

        generalizations = sorted({others for rule in rules for others in rule.subgroup.generalizations()})
        all_axes = sorted({(attribute,) for rule in rules for attribute in rule.subgroup.attributes})
        return Round(family, generalizations, all_axes, excluded, receive)

    def _describe(self, rule: _Found, selector: Selector, counts: Counts) -> None:
        """`counts` are those of the selector's buckets under the rule's other conditions."""
        binning, (low, high) = self._binnings[selector.attribute], self._ends(selector.attribute)
        inside, bins = selector.mask(binning.size), self._criteria.measures[rule.family].bins(counts)
        rule.counts = {name: cells[inside].sum() for name, cells in counts.items()}
        has_range, is_negated = selector.start < selector.stop, takes_new_values(selector, binning)
        listed = np.flatnonzero(inside[: len(binning.values)] != is_negated).tolist()
        condition = rule.conditions[selector.attribute] = {
            "attribute": self._index(selector.attribute),
            "low": low[selector.start : selector.stop].min() if has_range else 1,
            "high": high[selector.start : selector.stop].max() if has_range else 0,
            "values": tuple(sorted(value for bucket in listed for value in binning.values[bucket])),
            "negated": is_negated,
            "missing": selector.missing,
            "rows_without": counts["rows"].sum(),
            "hits_without": counts["hits"].sum(),
            "rate_without": math.fsum(bins.totals) / math.fsum(bins.weights),
        }
        if has_range and isinstance(binning, RoundBinning):
            ends = {"low": binning.start_keys[selector.start], "high": binning.stop_keys[selector.stop]}
            rule.conditions[selector.attribute] = condition | ends | {"is_round": True}
        if binning.edges is None:
            rule.profiles[selector.attribute] = labelled_profile(binning.values, bins, inside)
        else:
            ranges = padded_conditions([[condition]], 1)[0][: int(has_range)]
            profile = profile_of(low, high, bins.take(slice(-1)), ranges)
            rule.profiles[selector.attribute] = profile.with_missing(bins.take(slice(-1, None)), selector.missing)

    def _index(self, attribute: int) -> int:
        """Returns the place in the search space of the column that a binning is of."""
        return self._space.index_of[self._binnings[attribute].column.name]

    def _ends(self, attribute: int) -> tuple[Array, Array]:
        """Returns the least and the greatest key of each bucket but that of the missing values."""
        return self._extents[attribute][:-1, 0], self._extents[attribute][:-1, 1]

    def _record(self, rule: _Found) -> Array:
        measure, subgroup, is_exact, bound = self._criteria.measures[rule.family], rule.subgroup, False, np.nan
        if rule.verdict:
            is_exact, bound = rule.verdict.is_reached, rule.verdict.bound
        elif self._is_exhaustive(rule):
            is_exact, bound = True, measure.objective(rule.kind, subgroup.weight, subgroup.total)
        record = SUBGROUPS.records(
            padded_conditions([[rule.conditions[attribute] for attribute in subgroup.attributes]], self._depth),
            self._space.has_sums,
            family=rule.family,
            kind=rule.kind.code,
            step=rule.step,
            exact=is_exact,
            bound=bound,
            p_value=np.nan,
            **measure.record_fields(rule.counts),
        )
        for place, attribute in enumerate(() if self._noises else subgroup.attributes):
            set_neighbours(record["conditions"][:, place], *self._ends(attribute))
        if not measure.is_summed:
            record["p_value"] = p_values(record, self._criteria.bases[[rule.family]], self._log_searched(rule))
        return record

    def _is_exhaustive(self, rule: _Found) -> bool:
        """The beam is exhaustive only for gain at depth 1, where each value of each attribute has a bucket."""
        if self._noises or self._depth > 1 or rule.step > 1 or rule.kind is not GAIN or not rule.is_best:
            return False
        attributes = np.flatnonzero(self._space.paired[:, rule.family]).tolist()
        return all(attribute in self._binnings and self._is_finest(attribute) for attribute in attributes)

    def _is_finest(self, attribute: int) -> bool:
        binning, (low, high) = self._binnings[attribute], self._ends(attribute)
        return binning.lists_every_value if binning.edges is None else bool((low >= high).all())

    def _log_searched(self, rule: _Found) -> float:
        """Returns the log of the number of rules that chance had to pick from. A step depends on all before it."""
        attributes = [attribute for attribute in self._searched if self._space.paired[attribute, rule.family]]
        by_size = log_conjunctions([self._log_selectors(attribute) for attribute in attributes], self._depth)
        this_step = by_size[len(rule.conditions) - 1] + math.log(self._depth * len(self._space.families))
        return this_step + max(0, rule.step - 1) * float(np.logaddexp.reduce(by_size)) + math.log(self._cover or 1)

    def _log_selectors(self, attribute: int) -> float:
        """Counts them with and without missing values."""
        binning, (low, high) = self._binnings[attribute], self._ends(attribute)
        if binning.edges is None:
            return (len(binning.values) + 1) * math.log(2)
        values = self._prover.values(attribute) if self._prover else int(np.count_nonzero(low <= high))
        return float(np.logaddexp(log_ranges(values) + math.log(2), 0))

    def _lead(self, rule: _Found) -> Fraction:
        """Returns its gain at the base rate."""
        return rule.subgroup.total - self._criteria.measures[rule.family].base_rate * rule.subgroup.weight

    def _stored_order(self, rule: _Found) -> tuple[Any, ...]:
        """Outside lists, the kinds that found the same rule are side by side."""
        if rule.step:
            return rule.family, rule.kind.name, rule.step
        selectors = rule.subgroup.selectors
        by_column = [selector._replace(attribute=self._index(selector.attribute)) for selector in selectors]
        return rule.family, len(selectors), -self._lead(rule), by_column, rule.kind.name

    def _warnings(self) -> list[str]:
        notes = []
        for family, attributes in sorted(self._restating.items()):
            if names := [repr(self._space.attributes[attribute].name) for attribute in sorted(attributes)]:
                target = self._space.families[family].target
                notes.append(f"warning: {listing(names, 5)} all but restates {target!r}. To leave it out: --exclude")
        return notes
