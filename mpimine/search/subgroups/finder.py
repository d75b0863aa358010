"""From beam searches to rules, on rank 0: lists, the last count of each rule, its p-value and its profiles."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import listing
from mpimine.base.kinds import GAIN, Kind
from mpimine.base.settings import Settings
from mpimine.model.forms.subgroups import SUBGROUPS, padded_conditions
from mpimine.model.profiles import MAX_PAIRS, Bins, Pair, Profile, labelled_profile, profile_of
from mpimine.model.rule_table import set_neighbours
from mpimine.model.run import Run
from mpimine.model.search_space import SearchSpace
from mpimine.model.significance import log_conjunctions, log_ranges, p_values
from mpimine.scan.coding import Coding
from mpimine.scan.locating import empty_extents, merge_extents
from mpimine.scan.premises import ColumnCounts, Premise, Request, Term
from mpimine.search.criteria import Criteria
from mpimine.search.subgroups.beam import BeamSearch, Round
from mpimine.search.subgroups.goals import Subgroup


class _Found(NamedTuple):
    family: int
    kind: Kind
    step: int  # in a list, or 0
    subgroup: Subgroup
    is_best: bool
    counts: dict[str, int]
    without: dict[int, dict[str, Any]]  # by column: the counts of the other conditions
    profiles: dict[int, Profile]


class SubgroupFinder:
    def __init__(self, space: SearchSpace, codings: Mapping[int, Coding], settings: Settings) -> None:
        search = settings.search
        assert search.depth is not None and search.beam is not None
        self._space, self._codings = space, codings
        self._criteria = Criteria(space, settings.thresholds, search.holdout is not None)
        self._depth, self._width, self._cover = search.depth, search.beam, search.cover
        self._extents = {column: empty_extents(coding.size) for column, coding in codings.items()}
        self._found: list[_Found] = []
        self._restating: dict[int, set[int]] = {}

    def add_extents(self, extents: Mapping[int, Array]) -> None:
        for column, own in extents.items():
            merge_extents(self._extents[column], own)
            self._criteria.set_limits(column, *self._extents[column][:-1].T)

    def searches(self) -> Iterator[Iterator[Round]]:
        """Each goes its own way, so that they can share scans."""
        for family in range(len(self._space.families)):
            if self._cover is None:
                yield self._search(family, self._criteria.kinds_of(family), [])
            else:
                yield from (self._list(family, kind, self._cover) for kind in self._criteria.kinds_of(family))

    def finish(self) -> Run:
        found = sorted(self._found, key=self._stored_order)
        records = np.concatenate(
            [SUBGROUPS.records(padded_conditions([], self._depth), self._space.has_sums), *map(self._record, found)]
        )
        leading = sorted(range(len(found)), key=lambda index: not found[index].is_best)[:MAX_PAIRS]
        profiles: dict[Pair, Profile] = {}
        for index in leading:
            profiles |= {(index, column): profile for column, profile in found[index].profiles.items()}
        used = [self._codings[column] for column in sorted({c for each in found for c in each.subgroup.columns})]
        labels = {coding.column.name: list(coding.labels) for coding in used if coding.labels}
        table = self._criteria.table(SUBGROUPS, records)
        table = table._replace(space=replace(table.space, labels=labels))
        return Run(table, profiles, self._criteria.notes() + self._warnings())

    def _list(self, family: int, kind: Kind, length: int) -> Iterator[Round]:
        earlier: list[Premise] = []
        for step in range(1, length + 1):
            yield from self._search(family, [kind], earlier, step)
            if len(earlier) < step:
                return

    def _search(self, family: int, kinds: Sequence[Kind], earlier: list[Premise], step: int = 0) -> Iterator[Round]:
        """In a list, it adds the rule that it finds to `earlier`."""
        search = BeamSearch(family, kinds, self._codings, self._criteria, tuple(earlier))
        yield from search.rounds(self._depth, self._width, has_runners_up=not step)
        self._restating.setdefault(family, set()).update(search.restating)
        found = [
            _Found(family, kind, step, subgroup, subgroup is best[0], {}, {}, {})
            for kind, best in search.best.items()
            for subgroup in best
            if not step or subgroup.hits > self._criteria.base_rate(family) * subgroup.rows
        ]
        if found:
            yield self._describing(family, found, tuple(earlier))
            self._found += found
            earlier.append(found[0].subgroup.terms)

    def _describing(self, family: int, found: Sequence[_Found], excluded: Sequence[Premise]) -> Round:
        """Counts each column of each rule under the other conditions, which gives all that is reported of it."""
        premises = sorted({terms for each in found for terms in each.subgroup.shortenings()})
        columns = sorted({column for each in found for column in each.subgroup.columns})

        def receive(column: int, answer: ColumnCounts) -> None:
            for each in found:
                for term, others in zip(each.subgroup.terms, each.subgroup.shortenings(), strict=True):
                    if term.column == column:
                        own = {name: counts[:, premises.index(others)] for name, counts in answer.counts.items()}
                        self._criteria.set_typical_size(column, self._extents[column][:-1, 0], answer.depths[:-1])
                        inside = term.mask(self._codings[column].size)
                        each.counts.update((name, int(counts[inside].sum())) for name, counts in own.items())
                        bins = self._criteria.bins(family, own)
                        each.without[column] = {f"{name}_without": int(own[name].sum()) for name in ("rows", "hits")}
                        each.without[column]["rate_without"] = math.fsum(bins.totals) / math.fsum(bins.weights)
                        each.profiles[column] = self._profile(term, bins)

        return Round(Request(family, premises, columns, excluded), receive)

    def _profile(self, term: Term, bins: Bins) -> Profile:
        coding = self._codings[term.column]
        if coding.edges is None:
            return labelled_profile(coding.values, bins, term.mask(coding.size))
        low, high = self._extents[term.column][:-1].T
        ranges = padded_conditions([[self._condition(term)]], 1)[0][: int(term.start < term.stop)]
        return profile_of(low, high, bins.take(slice(-1)), ranges).with_missing(
            bins.take(slice(-1, None)), term.missing
        )

    def _condition(self, term: Term) -> dict[str, Any]:
        coding, low, high = self._codings[term.column], 1, 0
        if term.start < term.stop:
            lows, highs = self._extents[term.column][term.start : term.stop].T
            low, high = lows.min(), highs.max()
        values = tuple(sorted(value for bucket in term.members for value in coding.values[bucket]))
        return {"attribute": term.column, "low": low, "high": high, "values": values, "missing": term.missing}

    def _record(self, found: _Found) -> Array:
        criteria, is_exact = self._criteria, self._is_proven(found)
        fields = criteria.record_fields(found.family, found.counts)
        conditions = [self._condition(term) | found.without[term.column] for term in found.subgroup.terms]
        record = SUBGROUPS.records(
            padded_conditions([conditions], self._depth),
            self._space.has_sums,
            family=found.family,
            kind=found.kind.code,
            step=found.step,
            exact=is_exact,
            bound=criteria.objective(GAIN, found.family, fields) if is_exact else np.nan,
            p_value=np.nan,
            **fields,
        )
        for place, column in enumerate(found.subgroup.columns):
            set_neighbours(record["conditions"][:, place], *self._extents[column][:-1].T)
        if not self._space.is_summed(found.family):
            record["p_value"] = p_values(record, criteria.bases[[found.family]], self._log_searched(found))
        return record

    def _is_proven(self, found: _Found) -> bool:
        """Only gain at depth 1 is searched exhaustively, and only where each value of each column has a bucket."""
        if self._depth > 1 or found.step > 1 or found.kind is not GAIN or not found.is_best:
            return False
        columns = np.flatnonzero(self._space.paired[:, found.family]).tolist()
        is_finest = all(column in self._codings and self._is_finest(column) for column in columns)
        return is_finest and self._criteria.is_curve_exact(found.family)

    def _is_finest(self, column: int) -> bool:
        coding, (low, high) = self._codings[column], self._extents[column][:-1].T
        return bool((low >= high).all()) if coding.edges is not None else coding.lists_every_value

    def _log_searched(self, found: _Found) -> float:
        """The log of the number of rules that chance had to pick from. A step of a list depends on all before it."""
        columns = [column for column in self._codings if self._space.paired[column, found.family]]
        by_size = log_conjunctions([self._log_terms(column) for column in columns], self._depth)
        own = by_size[len(found.subgroup.terms) - 1] + math.log(self._depth * len(self._space.families))
        return own + max(0, found.step - 1) * float(np.logaddexp.reduce(by_size)) + math.log(self._cover or 1)

    def _log_terms(self, column: int) -> float:
        """With and without missing values."""
        coding, (low, high) = self._codings[column], self._extents[column][:-1].T
        if coding.edges is None:
            return (len(coding.values) + 1) * math.log(2)
        return float(np.logaddexp(log_ranges(int(np.count_nonzero(low <= high))) + math.log(2), 0))

    def _stored_order(self, found: _Found) -> tuple[Any, ...]:
        """Outside lists, the kinds that found the same rule are side by side."""
        terms, rows, hits = found.subgroup
        if found.step:
            return found.family, found.kind.name, found.step
        return found.family, len(terms), self._criteria.base_rate(found.family) * rows - hits, terms, found.kind.name

    def _warnings(self) -> list[str]:
        notes = []
        for family, columns in sorted(self._restating.items()):
            if names := [repr(self._space.attributes[column].name) for column in sorted(columns)]:
                target = self._space.families[family].target
                notes.append(f"warning: {listing(names, 5)} all but restates {target!r}. To leave it out: --exclude")
        return notes
