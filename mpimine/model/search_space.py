"""Which attributes and targets of which table were searched, in the plain terms that are stored with results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import Array, Column
from mpimine.model.sums import Scale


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
        unset = [*(() if self.scale else ("is_average", "scale")), *(("overall",) if self.overall is None else ())]
        return {name: value for name, value in self._asdict().items() if name not in unset}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Family:
        own = {name: stored[name] for name in cls._fields if name in stored}
        scale = Scale(*own["scale"]) if "scale" in own else None
        return cls(**own)._replace(defined_on=tuple(own["defined_on"]), scale=scale)


@dataclass(frozen=True)
class SearchSpace:
    source: str
    rows: int
    attributes: tuple[Column, ...]  # by name
    families: tuple[Family, ...]  # by given and target
    booleans: tuple[str, ...]  # the Boolean columns in premises
    texts: tuple[str, ...]  # the text columns in premises
    missing_codes: dict[str, tuple[str, ...]] | None  # of the columns in premises
    shared_codes: tuple[str, ...] = ()  # those of all columns, in a stored file that has no `missing_codes`
    words: dict[str, list[str]] = field(default_factory=dict)  # the yes/no attributes, with their words if text
    weight: str | None = None
    limits: list[list[int]] | None = None  # the least and the greatest key of each attribute

    @property
    def has_sums(self) -> bool:
        return self.families[0].scale is not None

    def is_summed(self, family: int) -> bool:
        """Otherwise it is plain: its rules are judged by counts."""
        return self.weight is not None or self.families[family].is_average

    @cached_property
    def index_of(self) -> dict[str, int]:
        return {column.name: index for index, column in enumerate(self.attributes)}

    @cached_property
    def paired(self) -> Array:
        """attributes x families: whether the two form a pair."""
        paired = np.ones((len(self.attributes), len(self.families)), bool)
        for index, family in enumerate(self.families):
            paired[[self.index_of[name] for name in family.defined_on if name in self.index_of], index] = False
        return paired

    @cached_property
    def pairs(self) -> int:
        return int(self.paired.sum())

    def column(self, name: str) -> Column:
        return self.attributes[self.index_of[name]]

    def codes(self, name: str) -> Sequence[str]:
        """A column's --missing codes."""
        return self.shared_codes if self.missing_codes is None else self.missing_codes.get(name, ())

    def by_type(self, attributes: Array) -> Iterator[tuple[Column, Array]]:
        """For each way in which keys decode: a column that has it, and which of these `attributes` do."""
        types = [(column.kind, column.dtype, column.utc) for column in self.attributes]
        for shared, column in dict(zip(types, self.attributes, strict=True)).items():
            yield column, np.array([own == shared for own in types])[attributes]

    def stored(self) -> dict[str, Any]:
        return {
            "source": self.source,
            "rows": self.rows,
            "attributes": [{"name": c.name, "type": c.kind, "dtype": c.dtype, "utc": c.utc} for c in self.attributes],
            "families": [family.stored() for family in self.families],
            "booleans": self.booleans,
            "texts": self.texts,
            "missing_codes": self.missing_codes,
            "limits": self.limits,
        } | ({"words": self.words} if self.words else {})

    @classmethod
    def restored(cls, stored: dict[str, Any], settings: Mapping[str, Any]) -> SearchSpace:
        return cls(
            stored["source"],
            stored["rows"],
            tuple(Column(a["name"], a["type"], a["dtype"], utc=a["utc"]) for a in stored["attributes"]),
            tuple(map(Family.restored, stored["families"])),
            tuple(stored["booleans"]),
            tuple(stored.get("texts", ())),
            stored.get("missing_codes"),
            tuple(settings["missing"]),
            stored.get("words", {}),
            settings.get("weight"),
            stored.get("limits"),
        )
