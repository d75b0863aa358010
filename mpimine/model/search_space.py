"""Which attributes and targets of which table were searched, in the plain terms that are stored with results."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import BOOLEAN_WORDS, Array, Column
from mpimine.model.sums import Scale

_STORED_IF_SET = ("words", "condition_words", "encoding", "unnamed_columns", "typical_sizes", "labels")


class Family(NamedTuple):
    """The rules that share a premise C1 and a conclusion C2."""

    given: str | None
    target: str
    defined_on: tuple[str, ...]  # the target's columns, which are not paired with it
    given_sql: str | None = None
    is_average: bool = False
    scale: Scale | None = None  # of every family, in a run that has any sums
    overall: float | None = None  # the target's rate or mean without the premise, if there is one

    def stored(self) -> dict[str, Any]:
        """Returns its fields for JSON, less those that only some runs have."""
        stored = self._asdict()
        if self.scale is None:
            del stored["is_average"], stored["scale"]
        if self.overall is None:
            del stored["overall"]
        return stored

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Family:
        family = cls(**{name: stored[name] for name in cls._fields if name in stored})
        scale = Scale(*family.scale) if family.scale else None
        return family._replace(defined_on=tuple(family.defined_on), scale=scale)


@dataclass(frozen=True, eq=False, repr=False)
class SearchSpace:
    """What a run searched. Rules refer to its attributes and families by their places."""

    source: str
    rows: int
    attributes: tuple[Column, ...]  # by name
    families: tuple[Family, ...]  # by given and target
    booleans: tuple[str, ...]  # the Boolean columns in premises
    texts: tuple[str, ...]  # the text columns in premises
    missing_codes: dict[str, tuple[str, ...]] | None  # of the columns that rules use
    shared_codes: tuple[str, ...] = ()  # those of all columns, in a stored file that has no `missing_codes`
    words: dict[str, list[str]] = field(default_factory=dict)  # the yes/no attributes, with their words if text
    weight: str | None = None
    limits: list[list[int]] | None = None  # the least and the greatest key of each attribute
    # The rest tells how to read new data, and what to expect of it. Files of earlier releases have none of it.
    condition_columns: tuple[Column, ...] | None = None  # those of givens, targets and the weight
    condition_words: dict[str, list[str]] = field(default_factory=dict)  # as `words`, of those columns
    encoding: str | None = None
    unnamed_columns: int = 0  # how many columns of the table were named by their position
    typical_sizes: list[float | None] | None = None  # of each attribute: the median magnitude, zeros aside
    labels: dict[str, list[str]] = field(default_factory=dict)  # all values of the text attributes in rules

    @property
    def has_sums(self) -> bool:
        return self.families[0].scale is not None

    def is_summed(self, family: int) -> bool:
        """Tells whether a family's rules are judged by sums, and not by counts."""
        return self.weight is not None or self.families[family].is_average

    @cached_property
    def index_of(self) -> dict[str, int]:
        return {column.name: index for index, column in enumerate(self.attributes)}

    @cached_property
    def paired(self) -> Array:
        """Whether the two form a pair, in the shape attributes x families."""
        paired = np.ones((len(self.attributes), len(self.families)), bool)
        for index, family in enumerate(self.families):
            paired[[self.index_of[name] for name in family.defined_on if name in self.index_of], index] = False
        return paired

    @cached_property
    def pairs(self) -> int:
        return int(self.paired.sum())

    @cached_property
    def columns(self) -> dict[str, Column]:
        """Every column whose type is known."""
        return {column.name: column for column in (*self.attributes, *(self.condition_columns or ()))}

    @property
    def given_booleans(self) -> Mapping[str, Collection[str]]:
        """The yes/no columns of givens and targets, as `bind` takes them."""
        return dict.fromkeys(self.booleans, BOOLEAN_WORDS) if self.condition_columns is None else self.condition_words

    def column(self, name: str) -> Column:
        return self.attributes[self.index_of[name]]

    def codes(self, name: str) -> Sequence[str]:
        """Returns a column's --missing codes."""
        return self.shared_codes if self.missing_codes is None else self.missing_codes.get(name, ())

    def by_type(self, attributes: Array) -> Iterator[tuple[Column, Array]]:
        """Yields a column for each way in which keys decode, and which of these `attributes` decode alike."""
        types = [(column.kind, column.dtype, column.utc) for column in self.attributes]
        for shared, column in dict(zip(types, self.attributes, strict=True)).items():
            yield column, np.array([column_type == shared for column_type in types])[attributes]

    def stored(self) -> dict[str, Any]:
        stored = {
            "source": self.source,
            "rows": self.rows,
            "attributes": [_stored_column(column) for column in self.attributes],
            "families": [family.stored() for family in self.families],
            "booleans": self.booleans,
            "texts": self.texts,
            "missing_codes": self.missing_codes,
            "limits": self.limits,
        }
        if self.condition_columns is not None:
            stored["condition_columns"] = [_stored_column(column) for column in self.condition_columns]
        return stored | {name: getattr(self, name) for name in _STORED_IF_SET if getattr(self, name)}

    @classmethod
    def restored(cls, stored: dict[str, Any], settings: Mapping[str, Any]) -> SearchSpace:
        optional = {name: stored[name] for name in _STORED_IF_SET if name in stored}
        if "condition_columns" in stored:
            optional["condition_columns"] = tuple(map(_restored_column, stored["condition_columns"]))
        return cls(
            stored["source"],
            stored["rows"],
            tuple(map(_restored_column, stored["attributes"])),
            tuple(map(Family.restored, stored["families"])),
            tuple(stored["booleans"]),
            tuple(stored.get("texts", ())),
            stored.get("missing_codes"),
            tuple(settings["missing"]),
            weight=settings.get("weight"),
            limits=stored.get("limits"),
            **optional,
        )


def _stored_column(column: Column) -> dict[str, Any]:
    details = {name: getattr(column, name) for name in ("stored", "style") if getattr(column, name)}
    if column.stored == "string" and column.remark:  # it tells SQL that the strings are not plain numbers or times
        details["remark"] = column.remark
    return {"name": column.name, "type": column.kind, "dtype": column.dtype, "utc": column.utc} | details


def _restored_column(stored: dict[str, Any]) -> Column:
    details = {name: stored[name] for name in ("utc", "stored", "style", "remark") if name in stored}
    return Column(stored["name"], stored["type"], stored["dtype"], **details)
