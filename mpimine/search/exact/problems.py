"""Rank 0's side of `--exact` for one attribute: a problem for each family and kind."""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE, Kind
from mpimine.kernels.ordering import SLOPE, cell_envelopes
from mpimine.model.counts import Histogram, LaneMap
from mpimine.model.forms.ranges import RANGES
from mpimine.model.rule_table import range_conditions
from mpimine.scan.counting import require_counted_once
from mpimine.search.criteria import Criteria
from mpimine.search.exact.pruning import Candidate, Problem
from mpimine.search.optimizers import best_span


class Question(NamedTuple):
    """All that an owner needs to know of a problem."""

    kind: Kind
    min_rows: int
    theta: Fraction
    lanes: Array  # of the counts of a candidate


class Trial(NamedTuple):
    """The ranges from one bucket to another, or within one."""

    problem: int
    first: int
    last: int


def best_candidate(question: Question, counts: Array, low: Array, high: Array, before: int = 0) -> Candidate | None:
    """The optimum over these buckets, whose `counts` are in the lanes of the question."""
    span = best_span(question.kind, counts, question.min_rows, question.theta)
    if span is None:
        return None
    first, last = span.start, span.stop - 1
    inside = tuple(int(column.sum()) for column in counts[first : span.stop].T)
    is_tight = bool(low[first] == high[first] and low[last] == high[last])
    below = high[first - 1] if first and low[first - 1] == high[first - 1] else low[first]
    above = low[last + 1] if last + 1 < len(low) and low[last + 1] == high[last + 1] else high[last]
    keys = map(int, (low[first], high[last], below, above))
    return Candidate(inside, before + int(counts[:first, 0].sum()), is_tight, *keys)


class AttributeProblems:
    def __init__(self, histogram: Histogram, families: Array, lanes: LaneMap, criteria: Criteria) -> None:
        self.histogram, self._names, self._criteria = histogram, lanes.names, criteria
        self.questions: list[Question] = []
        self._problems: list[Problem] = []
        self._families = np.repeat(families, len(criteria.kinds))
        self._slope_places: dict[tuple[int, int, float], int] = {}
        finest = histogram.finest
        for family in families.tolist():
            own = np.array(lanes[family].item())
            counts = histogram.totals.take(own, axis=1)
            for kind in criteria.kinds:
                question = Question(kind, criteria.min_rows, criteria.thetas[family], own)
                best = best_candidate(question, counts, histogram.low, histogram.high)
                problem = Problem(kind, question.min_rows, question.theta, counts[:, 0], counts[:, 1], finest, best)
                self.questions.append(question)
                self._problems.append(problem)
                for slope in problem.slopes:
                    self._slope_places.setdefault((own[0], own[1], slope), len(self._slope_places))

    @property
    def open_rows(self) -> Array:
        """In each bucket, those that must be ordered."""
        return self._rows_of(self._problems)

    def _rows_of(self, problems: Iterable[Problem]) -> Array:
        is_open = np.zeros(len(self.histogram.low), bool)
        for problem in problems:
            is_open[problem.buckets] = True
        return np.where(is_open & ~self.histogram.finest, self.histogram.depths, 0)

    def rows_open_for_confidence(self) -> int:
        """And for no other kind."""
        others = self._rows_of(problem for problem in self._problems if problem.kind is not CONFIDENCE)
        return int(self.open_rows.sum() - others.sum())

    def narrow(self, cells: Array) -> None:
        """Rules out more buckets for confidence, by the counts of their cells: buckets x parts x lanes."""
        require_counted_once({int(cells[:, :, 0].sum())}, int(self.histogram.depths.sum()))
        for question, problem in zip(self.questions, self._problems, strict=True):
            if problem.kind is CONFIDENCE and len(problem.buckets):
                problem.tighten(
                    cell_envelopes(cells, question.lanes[0], question.lanes[1], problem.slopes[0])[:, np.newaxis]
                )
                if better := self._best_of_cells(question, cells, problem.buckets):
                    problem.update(better)
                    problem.prune()

    def _best_of_cells(self, question: Question, cells: Array, buckets: Array) -> Candidate | None:
        """With these buckets cut into their cells. It is not tight: a trial gives the true ends."""
        totals, parts = self.histogram.totals, cells.shape[1]
        sizes = np.ones(len(totals), np.intp)
        sizes[buckets] = parts
        counts = np.repeat(totals[:, question.lanes], sizes, axis=0)
        counts[np.repeat(sizes > 1, sizes)] = cells[buckets][:, :, question.lanes].reshape(-1, len(question.lanes))
        return best_candidate(question, counts, np.zeros(len(counts), np.int64), np.ones(len(counts), np.int64))

    def slopes(self) -> Array:
        """Those at which the owners are to walk the open buckets."""
        return np.array(list(self._slope_places), SLOPE)

    def tighten(self, walked: Array) -> None:
        for question, problem in zip(self.questions, self._problems, strict=True):
            places = [self._slope_places[question.lanes[0], question.lanes[1], slope] for slope in problem.slopes]
            problem.tighten(walked[:, places])

    def next_trials(self) -> list[Trial]:
        return [Trial(place, *pair) for place, each in enumerate(self._problems) for pair in each.next_pairs()]

    def update(self, problem: int, found: Candidate) -> None:
        self._problems[problem].update(found)

    def records(self, attribute: int) -> Array:
        solved = [(place, each, each.best) for place, each in enumerate(self._problems) if each.best is not None]
        low, high, below, above = np.array([best[3:] for _, _, best in solved], np.int64).reshape(-1, 4).T
        conditions = range_conditions(attribute, low, high)
        conditions["below"][:, 0], conditions["above"][:, 0] = below, above
        mined_rows = self._criteria.mined_rows
        return RANGES.records(
            conditions,
            has_sums=False,
            family=self._families[[place for place, _, _ in solved]],
            kind=[each.kind.code for _, each, _ in solved],
            exact=True,
            bound=[
                each.kind.objective(best.counts[0], best.counts[1], each.theta, mined_rows) for _, each, best in solved
            ],
            **{name: [best.counts[place] for _, _, best in solved] for place, name in enumerate(self._names)},
        )
