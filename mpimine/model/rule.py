"""One rule, as the user of the library holds it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mpimine.base.keys import End
from mpimine.conditions import sql
from mpimine.model.wording import bounds_text, region_text, rule_text

if TYPE_CHECKING:
    from mpimine.base.columns import Array, Column
    from mpimine.model.search_space import SearchSpace

Box = tuple[tuple[End, End], ...]


@dataclass(frozen=True)
class Context:
    """What the rules of one result share."""

    space: SearchSpace
    missing: tuple[str, ...]

    def codes(self, name: str) -> Sequence[str]:
        """A column's --missing codes. Files that do not list them by column applied all codes to all columns."""
        by_column = self.space.missing_codes
        return self.missing if by_column is None else by_column.get(name, ())

    @cached_property
    def columns(self) -> dict[str, Column]:
        return {column.name: column for column in self.space.attributes}


@dataclass(frozen=True, kw_only=True, slots=True)
class _AnyRule:
    kind: str
    given: str | None
    target: str
    rows: int
    hits: int
    support: float
    confidence: float
    base_rate: float
    lift: float | None
    min_confidence: float
    exact: bool
    bound: float | None
    p_value: float
    holdout_rows: int | None = None
    holdout_hits: int | None = None
    holdout_confidence: float | None = None
    holdout_low: float | None = None
    holdout_high: float | None = None
    _context: Context = field(repr=False, compare=False)

    def mask(self, data: Any) -> Array:
        """Which rows of a DataFrame, Arrow table or dict of arrays meet the premise: the range and `given`.

        The target is not looked at, so this works on new rows too.
        """
        from mpimine.conditions.masks import premise_mask

        names, boxes = self._shape()
        return premise_mask(data, names, boxes, self.given, self._context)

    def sql(self) -> str:
        """The premise as a predicate for a WHERE clause, in standard SQL."""
        names, boxes = self._shape()
        columns, codes = [self._context.columns[name] for name in names], self._context.codes
        tests = [
            " AND ".join(sql.between(c, low, high, codes(c.name)) for c, (low, high) in zip(columns, box, strict=True))
            for box in boxes
        ]
        given = next(family.given_sql for family in self._context.space.families if family.given == self.given)
        return sql.any_of(tests) + ("" if given is None else f" AND {given}")

    def _shape(self) -> tuple[tuple[str, ...], tuple[Box, ...]]:
        """(the attributes, the boxes)."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True, slots=True)
class Rule(_AnyRule):
    """`attribute in [low, high] and given => target`. The fields are those of docs/formats.md."""

    attribute: str
    low: End
    high: End
    attribute_type: str

    def _place(self) -> str:
        return bounds_text(self.low, self.high, self._context.columns[self.attribute].dtype)

    def __str__(self) -> str:
        return rule_text(f"{self.attribute} in {self._place()}", self.given, self.target)

    def _shape(self) -> tuple[tuple[str, ...], tuple[Box, ...]]:
        return (self.attribute,), (((self.low, self.high),),)


@dataclass(frozen=True, kw_only=True, slots=True)
class RegionRule(_AnyRule):
    """`(a, b) in one of the boxes and given => target`. The fields are those of docs/formats.md."""

    attributes: tuple[str, str]
    boxes: tuple[Box, ...]
    attribute_types: tuple[str, str]
    alone: float | None
    adds: float

    def _place(self) -> str:
        return region_text(self.attributes, self.boxes, [self._context.columns[name].dtype for name in self.attributes])

    def __str__(self) -> str:
        return rule_text(self._place(), self.given, self.target)

    def _shape(self) -> tuple[tuple[str, ...], tuple[Box, ...]]:
        return self.attributes, self.boxes
