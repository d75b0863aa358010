"""What was asked of which table, in the plain terms that are stored with rules and counts."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mpimine.base.columns import Array, Column


@dataclass(frozen=True)
class Family:
    """The rules that share a premise C1 and a conclusion C2."""

    given: str | None
    target: str
    defined_on: tuple[str, ...]  # the target's columns, which are not paired with it
    given_sql: str | None = None


@dataclass(frozen=True)
class SearchSpace:
    source: str
    rows: int
    attributes: tuple[Column, ...]  # by name
    families: tuple[Family, ...]  # by given and target
    booleans: tuple[str, ...]  # the Boolean columns in premises
    texts: tuple[str, ...]  # the text columns in premises
    missing_codes: dict[str, tuple[str, ...]] | None  # of the columns in premises; None in early stored files

    @cached_property
    def paired(self) -> Array:
        """attributes x families: whether the two form a pair."""
        places = {column.name: place for place, column in enumerate(self.attributes)}
        paired = np.ones((len(self.attributes), len(self.families)), bool)
        for index, family in enumerate(self.families):
            paired[[places[name] for name in family.defined_on if name in places], index] = False
        return paired

    @cached_property
    def pairs(self) -> int:
        return int(self.paired.sum())

    def stored(self) -> dict[str, Any]:
        return {
            "source": self.source,
            "rows": self.rows,
            "attributes": [{"name": c.name, "type": c.kind, "dtype": c.dtype, "utc": c.utc} for c in self.attributes],
            "families": [asdict(family) for family in self.families],
            "booleans": self.booleans,
            "texts": self.texts,
            "missing_codes": self.missing_codes,
        }

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> SearchSpace:
        return cls(
            stored["source"],
            stored["rows"],
            tuple(Column(a["name"], a["type"], a["dtype"], utc=a["utc"]) for a in stored["attributes"]),
            tuple(Family(f["given"], f["target"], tuple(f["defined_on"]), f["given_sql"]) for f in stored["families"]),
            tuple(stored["booleans"]),
            tuple(stored.get("texts", ())),
            stored.get("missing_codes"),
        )
