"""Signs that a column of new data does not mean what the mined one did. Each is a share of rows to be counted."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import NUMBER_KINDS, Column
from mpimine.base.keys import to_ends
from mpimine.conditions.clauses import Clause
from mpimine.conditions.syntax import Comparison, Logic, Node
from mpimine.model.search_space import SearchSpace

_UNKNOWN_SHARE = 0.05
_SCALE_FACTOR = 5  # well short of the factors between units: 10, 60, 100, 1000
_SCALE_SHARE = 0.75
_SCALE_ROWS = 5  # fewer may be outliers
_RUN_ROWS = 30  # fewer may be a run of low or high values that were mined too
_SMALL_SIZE = 100  # the greatest typical size of a column that may number days, weeks or the like


class DriftCheck(NamedTuple):
    """Warns if enough rows are `suspect`, both in number and as a share of those that are `eligible`."""

    column: str
    topic: str  # of a column's checks on one topic, only the first that fails is told
    suspect: Node
    eligible: Node
    least_share: float
    least_rows: int
    finding: str  # what the suspect rows have, and what to do


def drift_checks(space: SearchSpace, clauses: Iterable[Clause], open_ends: bool) -> list[DriftCheck]:
    """The checks on the columns of these conditions."""
    by_column: dict[str, list[Clause]] = {}
    for clause in clauses:
        by_column.setdefault(clause.column.name, []).append(clause)
    checks: list[DriftCheck] = []
    for name, on_column in by_column.items():
        column = space.column(name)
        if name in space.words:
            continue
        if column.kind == "text":
            checks += _unknown_values(space, name, on_column)
        elif space.limits is not None:
            checks += _other_scale(space, column)
            if not open_ends:
                checks += _beyond_open_ends(column, on_column)
    return checks


def drift_warnings(checks: Sequence[DriftCheck], rows_of: Mapping[Node, int], source: str) -> list[str]:
    """`rows_of` has the suspect rows and the eligible rows of each check."""
    warnings: dict[tuple[str, str], str] = {}
    for check in checks:
        suspect, eligible = rows_of[check.suspect], rows_of[check.eligible]
        if suspect >= max(check.least_rows, check.least_share * eligible):
            warning = f"warning: in {suspect:,} of {eligible:,} rows of {source}, {check.column!r} {check.finding}"
            warnings.setdefault((check.column, check.topic), warning)
    return list(warnings.values())


def _unknown_values(space: SearchSpace, name: str, clauses: Sequence[Clause]) -> Iterator[DriftCheck]:
    if name in space.labels:
        expected, share, finding = space.labels[name], _UNKNOWN_SHARE, "has a value that was never mined"
    else:  # earlier releases saved only the values in the rules
        expected = sorted({str(value) for clause in clauses for value in clause.values})
        share, finding = 1.0, "has a value that is in no rule"
    if expected:
        suspect = _not(Comparison(name, "among", tuple(expected)))
        finding += f". Mined values are spelled like {expected[0]!r}."
        yield DriftCheck(name, "values", suspect, _known(name), share, 1, finding)


def _other_scale(space: SearchSpace, column: Column) -> Iterator[DriftCheck]:
    name, index = column.name, space.index_of[column.name]
    assert space.limits is not None
    if column.kind not in (*NUMBER_KINDS, "duration") or space.limits[index][0] > space.limits[index][1]:
        return
    least, greatest = to_ends(np.array(space.limits[index]), column)
    mined = Clause(column, least, greatest)
    remedy = "Check that it has the same units."
    finding = f"lies outside all mined values ({mined}). {remedy}"
    yield DriftCheck(name, "scale", _not(mined.node()), _known(name), _SCALE_SHARE, _SCALE_ROWS, finding)

    size = space.typical_sizes[index] if space.typical_sizes else None
    if size is None:
        return
    nonzero = _not(_within(name, 0))
    than = f"than the typical mined value, {size:.3g}. {remedy}"
    smaller, larger = f"is far smaller {than}", f"is far larger {than}"
    for factor, rows in ((_SCALE_FACTOR, _RUN_ROWS), (_SCALE_FACTOR**2, _SCALE_ROWS)):
        suspect = Logic("and", (_not(_unremarkable(name, size)), _within(name, size / factor)))
        yield DriftCheck(name, "scale", suspect, nonzero, _SCALE_SHARE, rows, smaller)
    # Many columns have a long upper tail, so a few large values tell only if they are also larger than any mined.
    large = _not(_within(name, size * _SCALE_FACTOR))
    yield DriftCheck(name, "scale", large, nonzero, _SCALE_SHARE, _RUN_ROWS, larger)
    unheard_of = Logic("and", (large, _not(mined.node())))
    yield DriftCheck(name, "scale", unheard_of, nonzero, _UNKNOWN_SHARE, _SCALE_ROWS, larger)


def _unremarkable(name: str, size: float) -> Node:
    """Zero, and small whole numbers such as days of the month, of which a batch may well have only the first few."""
    most = int(size / _SCALE_FACTOR) if size <= _SMALL_SIZE else 0
    return Comparison(name, "among", tuple(map(str, range(most + 1))))


def _beyond_open_ends(column: Column, clauses: Sequence[Clause]) -> Iterator[DriftCheck]:
    """All open ends on one side of a column are the same value: the least or the greatest that was mined."""
    sides = {}
    for clause in clauses:
        if clause.open_low:
            sides["below the least"] = Clause(column, clause.low, math.inf)
        if clause.open_high:
            sides["above the greatest"] = Clause(column, -math.inf, clause.high)
    for side, inside in sides.items():
        finding = f"is {side} mined value, at which rules end. --open-ends takes such rows in."
        yield DriftCheck(column.name, side, _not(inside.node()), _known(column.name), 0, 1, finding)


def _within(name: str, size: float) -> Node:
    return Comparison(name, "between", (repr(-size), repr(size)))


def _known(name: str) -> Node:
    return _not(Comparison(name, "missing"))


def _not(node: Node) -> Node:
    return Logic("not", (node,))
