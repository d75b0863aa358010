"""What the rules that users hold have in common. Each module of `forms` adds a public class."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mpimine.base.columns import Array
from mpimine.base.log import printable
from mpimine.conditions import sql
from mpimine.conditions.clauses import Clause
from mpimine.conditions.masks import premise_mask
from mpimine.model.search_space import SearchSpace
from mpimine.model.wording import number_text, percent, rule_text
from mpimine.tables.opening import columns_in_memory


@dataclass(frozen=True, kw_only=True, slots=True)
class AnyRule:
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
    _space: SearchSpace = field(repr=False, compare=False)

    def mask(self, data: Any) -> Array:
        """Tells which rows meet the premise: the rule's conditions and `given`.

        The target is not looked at, so this works on new rows too. A step of a list leaves out the rows of the
        earlier steps.

        Parameters
        ----------
        data : DataFrame, Arrow table or dict of arrays
            It needs the columns of the premise.

        Returns
        -------
        numpy.ndarray of bool, shape (rows,)
        """
        space, columns = self._space, columns_in_memory(data)
        booleans = {*space.booleans, *space.words}
        mask = premise_mask(columns, self._boxes(), self.given, space.codes, booleans, space.texts)
        if excluded := self._excluded_boxes():
            return mask & ~premise_mask(columns, excluded, None, space.codes, booleans, space.texts)
        return mask

    def sql(self) -> str:
        """Writes the premise as a predicate for a WHERE clause, in standard SQL.

        Returns
        -------
        str
        """
        text = self._sql_of(self._boxes())
        if excluded := self._excluded_boxes():
            text += f" AND ({self._sql_of(excluded)}) IS NOT TRUE"
        given = next(family.given_sql for family in self._space.families if family.given == self.given)
        return text if given is None else f"{text} AND {given}"

    def __str__(self) -> str:
        return printable(rule_text(self._conditions_text(), self.given, self._conclusion()))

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

    def _sql_of(self, boxes: Sequence[Sequence[Clause]]) -> str:
        codes, words = self._space.codes, self._space.words
        return sql.any_of([" AND ".join(each.sql(codes(each.column.name), words) for each in box) for box in boxes])

    def _excluded_boxes(self) -> Sequence[Sequence[Clause]]:
        """In a list, the earlier steps."""
        return ()

    def _contributions(self) -> list[str]:
        """What each condition adds, in words, where that is known."""
        return []

    def _conditions_text(self) -> str:
        return " and ".join(map(str, self._boxes()[0]))

    def _boxes(self) -> list[list[Clause]]:
        """A row meets the rule's conditions if it meets all those of any one box."""
        raise NotImplementedError
