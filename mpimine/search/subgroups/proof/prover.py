"""From the beam's best rules to proven ones."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import plural
from mpimine.base.kinds import CONFIDENCE, SUPPORT, Kind
from mpimine.base.settings import Settings
from mpimine.model.wording import bound_text, objective_text, percent
from mpimine.query.building import Query
from mpimine.scan.binning import Binning
from mpimine.scan.conjunctions import Conjunction
from mpimine.search.measures import Measure
from mpimine.search.passes import Coordinator
from mpimine.search.subgroups.candidates import Subgroup
from mpimine.search.subgroups.proof.loading import FamilyRows, NumberedColumn
from mpimine.search.subgroups.proof.problem import Problem, Rule
from mpimine.search.subgroups.proof.rounds import Schedule, run_rounds
from mpimine.search.subgroups.proof.sweeps import Proof


class Verdict(NamedTuple):
    best: Subgroup | None
    bound: float  # as it is reported
    is_reached: bool


class Prover:
    """A proven range may end within a bucket of the beam. So it gets buckets of its own, which are added to the
    `binnings` under a further number."""

    def __init__(
        self, coordinator: Coordinator, query: Query, settings: Settings, binnings: dict[int, Binning], threads: int
    ) -> None:
        self._coordinator, self._query, self._binnings, self._threads = coordinator, query, binnings, threads
        self._depth, self._gap = settings.search.depth or 0, settings.search.gap or Fraction(0)
        self._is_list = bool(settings.search.cover)
        self._seconds_left = settings.running.time_limit or math.inf
        self._columns = {attribute: NumberedColumn(coordinator, binning) for attribute, binning in binnings.items()}
        self.notes: list[str] = []

    def values(self, attribute: int) -> int:
        """Returns the number of distinct values of a numeric attribute."""
        return len(self._columns[attribute].keys)

    def prove(
        self,
        family: int,
        measure: Measure,
        starts: Mapping[Kind, Subgroup | None],
        excluded: Sequence[Conjunction],
        searches_left: int,
    ) -> dict[Kind, Verdict]:
        """Searches the rows that meet none of the `excluded` rules, for its share of the time that is left."""
        began, coordinator = time.monotonic(), self._coordinator
        rows = FamilyRows(coordinator, self._query.lanes(range(family, family + 1)), measure)
        chosen = rows.counts.copy()
        for conjunction in excluded:
            chosen &= ~self._rows_of(conjunction)
        attributes = [attribute for attribute in self._columns if self._query.space.paired[attribute, family]]
        if not attributes or not chosen.any():
            return {}
        problem = self._problem(attributes, rows, chosen)
        proofs = []
        for kind, start in starts.items():
            rule = Rule(len(start.selectors), (), (), start.weight, start.total) if start else None
            proofs.append(Proof(problem, measure.quality(kind), rule, self._gap))

        def show(proof: Proof) -> None:
            name, standing = self._name(family, len(excluded) + 1, proof), self._standing(family, measure, proof)
            coordinator.log.status(f"proving {name}: {standing}")

        identity = [family, [kind.name for kind in starts], problem.classes, [proof.best for proof in proofs], chosen]
        stem = coordinator.checkpoint.stem("proof", identity) if coordinator.checkpoint else None
        schedule = Schedule(proofs, len(problem.classes), began + self._seconds_left / searches_left, show)
        coordinator.run(run_rounds, problem, self._threads, len(proofs), stem, schedule=schedule)
        self._seconds_left -= time.monotonic() - began

        verdicts = {}
        for (kind, best), proof in zip(starts.items(), proofs, strict=True):
            if proof.best and proof.best.box:
                best = self._subgroup(proof.best, problem, attributes, rows.has_weight)
            if not proof.is_finished:
                name, standing = self._name(family, len(excluded) + 1, proof), self._standing(family, measure, proof)
                self.notes.append(f"the proof for {name} was stopped early: {standing}")
            verdicts[kind] = Verdict(best, _reported(measure, proof, proof.bound), proof.bound == proof.value)
        return verdicts

    def _rows_of(self, conjunction: Conjunction) -> Array:
        masks = []
        for selector in conjunction:
            binning = self._binnings[selector.attribute]
            masks.append(self._columns[self._query.space.index_of[binning.column.name]].rows_of(selector, binning))
        return np.logical_and.reduce(masks)

    def _problem(self, attributes: Sequence[int], rows: FamilyRows, chosen: Array) -> Problem:
        axes = [self._columns[attribute].axis for attribute in attributes]
        if not chosen.all():
            axes = [axis._replace(codes=axis.codes[chosen]) for axis in axes]
        used, classes, class_rows = np.unique(rows.classes[chosen], return_inverse=True, return_counts=True)
        depth = min(self._depth, len(axes))
        return Problem(axes, depth, classes.astype(np.uint32), class_rows, rows.weights[used], rows.totals[used])

    def _subgroup(self, rule: Rule, problem: Problem, attributes: Sequence[int], has_weight: Array) -> Subgroup:
        """Words a box as the beam would: by the values of its own rows, but for ends that leave out no row."""
        conditions = dict(problem.conditions(rule.axes, rule.box))

        def meeting(places: Sequence[int]) -> Array:
            masks = [conditions[place][problem.axes[place].codes] for place in places]
            return np.logical_and.reduce([np.ones(len(problem.classes), bool), *masks])

        inside = meeting(rule.axes)
        for place in rule.axes:
            conditions[place] = np.bincount(problem.axes[place].codes[inside], minlength=problem.axes[place].size) > 0
            if not problem.axes[place].is_set and len(numbers := np.flatnonzero(conditions[place][:-2])):
                conditions[place][numbers[0] : numbers[-1]] = True
        selectors = []
        for place in rule.axes:
            axis, taken, column = problem.axes[place], conditions[place], self._columns[attributes[place]]
            others = axis.codes[meeting([other for other in conditions if other != place])]
            if taken[others].all():  # only in a rule that was not yet the best
                del conditions[place]
                continue
            if not axis.is_set and len(numbers := np.flatnonzero(taken[:-2])):
                weighted, others = (codes[codes < axis.size - 2] for codes in (column.axis.codes[has_weight], others))
                if others.min() == numbers[0]:
                    taken[weighted.min() : numbers[0]] = True
                if others.max() == numbers[-1]:
                    taken[numbers[-1] : weighted.max() + 1] = True
            number = max(len(self._query.space.attributes), max(self._binnings) + 1)
            selector, self._binnings[number] = column.selector(number, taken)
            selectors.append(selector)
        return Subgroup(tuple(selectors), rule.weight, rule.total)

    def _name(self, family: int, step: int, proof: Proof) -> str:
        described = self._query.space.families[family]
        given = f" given {described.given}" if described.given else ""
        in_list = f", step {step}" if self._is_list else ""
        return f"{described.target}{given}{in_list}, by {proof.quality.kind.name_for(described.is_average)}"

    def _standing(self, family: int, measure: Measure, proof: Proof) -> str:
        kind = proof.quality.kind.name_for(self._query.space.families[family].is_average)
        bound = bound_text(kind, _reported(measure, proof, proof.bound), measure.sign < 0)
        claim = f"no rule of {plural(self._depth, 'condition')} beats {bound}"
        if not proof.best:
            return f"none was found, and {claim}"
        if proof.bound == proof.value:
            return claim if proof.is_finished else f"{claim}, but a larger or shorter one may tie with the best"
        gap = percent(float((proof.bound - proof.value) / abs(proof.value))) if proof.value else "unbounded"
        return f"the best has {objective_text(kind, _reported(measure, proof, proof.value))}, and {claim} (gap {gap})"


def _reported(measure: Measure, proof: Proof, value: Fraction) -> float:
    """Returns a value that is at least the best rule's, as the objective of a rule that had it."""
    kind, best = proof.quality.kind, proof.best
    if best and value == proof.value:
        return measure.objective(kind, best.weight, best.total)
    if kind is CONFIDENCE:
        return measure.objective(kind, proof.quality.min_weight, value * proof.quality.min_weight)
    return measure.objective(kind, value, 0) if kind is SUPPORT else measure.objective(kind, 0, value)
