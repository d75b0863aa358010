"""The best term on one column under each premise, by the linear optimizers.

A set of values is a range too, once the values are in the order of their confidence. That is optimal for gain. For
the other kinds it is not, so all sets are tried where they are few.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE, SUPPORT
from mpimine.kernels.optimize import GOAL, best_ranges
from mpimine.scan.coding import Coding
from mpimine.scan.premises import Term
from mpimine.search.optimizers import kernel_ratio, kind_flags
from mpimine.search.subgroups.goals import Goal

_FEW_VALUES = 12


class Extension(NamedTuple):
    premise: int
    term: Term
    rows: int
    hits: int


def extensions(column: int, coding: Coding, u: Array, v: Array, goals: Sequence[Goal]) -> set[Extension]:
    """`u` and `v` are buckets x premises. Some of what is returned may meet no goal."""
    if coding.edges is not None:
        return set(_ranges(column, u, v, goals))
    usable = np.append(np.arange(len(coding.values)), coding.size - 1)
    return {each for premise in range(u.shape[1]) for each in _sets(column, premise, usable, u, v, goals)}


def _ranges(column: int, u: Array, v: Array, goals: Sequence[Goal]) -> Iterator[Extension]:
    count, totals, filled = u.shape[1], np.hstack([u[:-1], v[:-1]]), u[:-1] > 0
    firsts, stops = filled.argmax(axis=0).tolist(), (len(filled) - filled[::-1].argmax(axis=0)).tolist()
    absent = list(zip(u[-1].tolist(), v[-1].tolist(), strict=True))
    with_missing = np.flatnonzero(u[-1]).tolist()

    def best(goal: Goal, premises: Sequence[int], min_rows: int) -> Iterator[Extension]:
        lanes = np.array([(premise, count + premise, *kernel_ratio(goal.theta)) for premise in premises], GOAL)
        optima = best_ranges(totals, None, lanes, max(1, min_rows), kind_flags([goal.kind]))[0][:, goal.kind.code]
        for premise, (start, stop, rows, hits, _) in zip(premises, optima.tolist(), strict=True):
            if not rows:
                continue
            # Where the premise leaves no row beyond an end, nothing speaks for that end.
            term = Term(
                column, 0 if start == firsts[premise] else start, len(filled) if stop == stops[premise] else stop
            )
            yield Extension(premise, term, rows, hits)
            if absent[premise][0]:
                yield Extension(
                    premise, term._replace(missing=True), rows + absent[premise][0], hits + absent[premise][1]
                )

    for goal in goals:
        yield from best(goal, range(count), goal.min_rows)
        for premise in with_missing if goal.kind is CONFIDENCE else ():
            yield from best(goal, [premise], goal.min_rows - absent[premise][0])
    yield from (Extension(premise, Term(column, missing=True), *absent[premise]) for premise in with_missing)


def _sets(column: int, premise: int, usable: Array, u: Array, v: Array, goals: Sequence[Goal]) -> Iterator[Extension]:
    buckets = usable[u[usable, premise] > 0]
    if not len(buckets):
        return
    buckets = buckets[np.argsort(-v[buckets, premise] / u[buckets, premise], kind="stable")]
    is_few = len(buckets) <= _FEW_VALUES
    rows, hits = (
        _subset_sums(each[buckets, premise]) if is_few else each[buckets, premise].cumsum() for each in (u, v)
    )
    for goal in goals:
        index = _best(rows, hits, goal)
        members = sorted(buckets[_subsets(len(buckets))[index] > 0 if is_few else slice(index + 1)].tolist())
        is_missing = members[-1] == usable[-1]
        term = Term(column, members=tuple(members[: len(members) - is_missing]), missing=bool(is_missing))
        yield Extension(premise, term, int(rows[index]), int(hits[index]))


def _subset_sums(counts: Array) -> Array:
    return _subsets(len(counts)) @ counts


@cache
def _subsets(count: int) -> Array:
    """All but the empty one, as rows of 0 and 1."""
    return (np.arange(1, 1 << count)[:, None] >> np.arange(count)) & 1


def _best(rows: Array, hits: Array, goal: Goal) -> int:
    """In floating point, with ties going to more rows."""
    theta = float(goal.theta)
    if goal.kind is CONFIDENCE:
        scores = np.where(rows >= goal.min_rows, hits / rows, -1.0)
    elif goal.kind is SUPPORT:
        scores = np.where(hits / rows >= theta, rows, -1)
    else:
        scores = hits - theta * rows + 1e-14 * rows
    return int(np.where(scores == scores.max(), rows, 0).argmax())
