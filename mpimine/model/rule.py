"""What the rules that users hold have in common. Each module of `forms` adds a public class."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import plural
from mpimine.base.keys import to_ends
from mpimine.base.log import printable
from mpimine.conditions.clauses import Clause
from mpimine.conditions.syntax import Comparison, Logic, Node, parse, quoted_name
from mpimine.model.search_space import SearchSpace
from mpimine.model.wording import number_text, percent, premise_text

# Marks the rows of some data that meet a rule, with or without open ends, and quietly or not. It takes a whole job.
Marker = Callable[["AnyRule", Any, bool, bool], Array]


@dataclass(frozen=True, kw_only=True, slots=True, init=False, eq=False, repr=False)
class AnyRule:
    """The fields of docs/formats.md that every rule has."""

    kind: str
    given: str | None
    target: str
    rows: int
    hits: int | None
    support: float
    confidence: float | None
    base_rate: float | None
    lift: float | None
    min_confidence: float | None
    exact: bool
    bound: float | None
    p_value: float | None
    recall: float | None = None
    false_positive_rate: float | None = None
    weight: float | None = None
    hit_weight: float | None = None
    total: float | None = None
    mean: float | None = None
    base_mean: float | None = None
    min_mean: float | None = None
    holdout_rows: int | None = None
    holdout_hits: int | None = None
    holdout_confidence: float | None = None
    holdout_low: float | None = None
    holdout_high: float | None = None
    holdout_weight: float | None = None
    holdout_hit_weight: float | None = None
    holdout_total: float | None = None
    holdout_mean: float | None = None
    holdout_base_rate: float | None = field(default=None, compare=False)  # files of earlier releases lack these
    holdout_recall: float | None = field(default=None, compare=False)
    holdout_verdict: str | None = field(default=None, compare=False)
    overall_lift: float | None = field(default=None, compare=False)
    new_rows: int | None = None
    new_hits: int | None = None
    new_confidence: float | None = None
    new_lift: float | None = None
    new_base_rate: float | None = None
    new_weight: float | None = None
    new_hit_weight: float | None = None
    new_total: float | None = None
    new_mean: float | None = None
    _neighbours: Sequence[tuple[int, int]] = field(default=(), repr=False, compare=False)  # keys, for each condition
    _space: SearchSpace = field(repr=False, compare=False)
    _has_closed_ends: bool = field(default=False, repr=False, compare=False)  # as it was counted on new data
    _marker: Marker | None = field(default=None, repr=False, compare=False)

    def mask(self, data: Any, *, open_ends: bool = False, quiet: bool = False) -> Array:
        """Tells which rows meet the premise: the rule's conditions and `given`.

        The target is not looked at, so this works on new rows too. A step of a list leaves out the rows of the
        earlier steps.

        Parameters
        ----------
        data : as for `mine`
            It needs the columns of the premise, which are read and checked as by `Result.evaluate`.
        open_ends : bool, default False
            Leaves out the ends beyond which no mined value lay, so that new values there are taken too.
        quiet : bool, default False
            Keeps notes and warnings off standard error.

        Returns
        -------
        numpy.ndarray of bool, shape (rows,)
        """
        assert self._marker is not None
        return self._marker(self, data, open_ends, quiet)

    def sql(self, *, open_ends: bool = False, dialect: str | None = None) -> str:
        """Writes the premise as a predicate for a WHERE clause, on one line.

        Parameters
        ----------
        open_ends : bool, default False
            As for `mask`.
        dialect : str
            "duckdb", "sqlite", "postgres", "mysql", "bigquery", "spark" or "snowflake". By default, standard SQL.

        Returns
        -------
        str
        """
        from mpimine.model.rule_sql import premise_sql

        boxes, excluded = _opened(self._boxes(), open_ends), _opened(self._excluded_boxes(), open_ends)
        return premise_sql(self._space, boxes, excluded, self.given, dialect)

    def __str__(self) -> str:
        among = "among the rows that earlier steps left, " if self._excluded_boxes() else ""
        return printable(f"{among}{premise_text(self._conditions_text(), self.given)} => {self._conclusion()}")

    def __repr__(self) -> str:
        facts = f"{self._rate_text(self._rate)} in {plural(self.rows, 'row')}, base {self._rate_text(self._base)}"
        if self.holdout_rows is not None:
            facts += f", held out {self._rate_text(self._holdout_rate)}"
        return f"<{type(self).__name__} by {self.kind}: {self} ({facts})>"

    def _conclusion(self) -> str:
        return self.target if self.mean is None else f"mean {self.target}"

    def _rate_text(self, rate: float | None) -> str:
        """A confidence or a mean of this rule's target."""
        return percent(rate) if self.mean is None else number_text(rate)

    @property
    def _rate(self) -> float | None:
        return self.confidence if self.mean is None else self.mean

    @property
    def _base(self) -> float | None:
        return self.base_rate if self.mean is None else self.base_mean

    @property
    def _holdout_rate(self) -> float | None:
        return self.holdout_confidence if self.mean is None else self.holdout_mean

    def _premise_node(self, open_ends: bool, names: Collection[str]) -> Node:
        """For a table whose columns have these names."""

        def met(clause: Clause) -> Node:
            """False, not unknown, on a missing value, so that it can be negated."""
            is_known = Logic("not", (Comparison(clause.column.name, "missing"),))
            return clause.node() if clause.missing else Logic("and", (clause.node(), is_known))

        boxes = (Logic("and", tuple(clause.node() for clause in box)) for box in _opened(self._boxes(), open_ends))
        parts: list[Node] = [Logic("or", tuple(boxes))]
        parts += (
            Logic("not", (Logic("and", tuple(map(met, box))),)) for box in _opened(self._excluded_boxes(), open_ends)
        )
        if self.given is not None:
            parts.append(parse(self.given, names))
        return Logic("and", tuple(parts))

    def _premise_text(self) -> str:
        """The same, as --given takes it."""

        def met(clause: Clause) -> str:
            return clause.text() + ("" if clause.missing else f" and {quoted_name(clause.column.name)} is not missing")

        boxes = [" and ".join(clause.text() for clause in box) for box in self._boxes()]
        parts = [boxes[0] if len(boxes) == 1 else f"({' or '.join(boxes)})"]
        parts += [f"not ({' and '.join(map(met, box))})" for box in self._excluded_boxes()]
        if self.given is not None:
            parts.append(quoted_name(self.given) if self.given in self._space.booleans else f"({self.given})")
        return " and ".join(parts)

    def _excluded_boxes(self) -> Sequence[Sequence[Clause]]:
        """In a list, the earlier steps."""
        return ()

    def _all_clauses(self) -> list[Clause]:
        return [clause for box in (*self._boxes(), *self._excluded_boxes()) for clause in box]

    def _contributions(self) -> list[str]:
        """What each condition adds, in words, where that is known."""
        return []

    def _conditions_text(self) -> str:
        return " and ".join(map(str, self._shown_clauses()))

    def _shown_clauses(self) -> list[Clause]:
        """Those of the first box, with the neighbours that let their decimals be shortened."""
        clauses = self._boxes()[0]
        if self._has_closed_ends:
            return [clause._replace(open_low=False, open_high=False) for clause in clauses]
        for place, (clause, keys) in enumerate(zip(clauses, self._neighbours, strict=False)):
            if clause.values and self.new_rows is None:
                clauses[place] = clause.shortest(self._space.labels.get(clause.column.name, ()))
            if clause.column.kind == "float" and self.new_rows is None and clause.open_low is not None:
                below, above = to_ends(np.array(keys), clause.column)
                clauses[place] = clause._replace(below=below, above=above)
        return clauses

    def _boxes(self) -> list[list[Clause]]:
        """A row meets the rule's conditions if it meets all those of any one box."""
        raise NotImplementedError


def _opened(boxes: Sequence[Sequence[Clause]], open_ends: bool) -> Sequence[Sequence[Clause]]:
    return [[clause.opened() for clause in box] for box in boxes] if open_ends else boxes
