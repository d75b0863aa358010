"""Rules as rows of a NumPy array. There can be millions, which as objects would not fit the budget."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpimine.base.columns import Array, Column
from mpimine.base.keys import End, to_ends
from mpimine.base.settings import KINDS
from mpimine.model.search_space import SearchSpace

_COMMON = [
    ("family", "i4"), ("attribute", "i4"), ("kind", "i1"), ("exact", "?"), ("rows", "i8"), ("hits", "i8"),
    ("holdout_rows", "i8"), ("holdout_hits", "i8"), ("bound", "f8"), ("p_value", "f8"),
]  # fmt: skip
RANGE_RECORD = np.dtype([*_COMMON, ("low", "i8"), ("high", "i8")])  # the ends are keys
REGION_RECORD = np.dtype([*_COMMON, ("second", "i4"), ("alone", "f8"), ("adds", "f8"), ("boxes", "O")])
BASE = np.dtype([("rows", "i8"), ("hits", "i8"), ("min_confidence", "f8")])

_CHUNK = 4096
_Z_95 = 1.959963984540054


@dataclass(frozen=True)
class RuleTable:
    space: SearchSpace
    records: Array  # RANGE_RECORD or REGION_RECORD, in the order in which rules are stored
    bases: Array  # BASE, for each family: over all mined rows where its premise is true and its target known
    mined_rows: int
    has_holdout: bool

    @property
    def is_regions(self) -> bool:
        return self.records.dtype == REGION_RECORD

    @property
    def family_rates(self) -> Array:
        return self.bases["hits"] / np.maximum(self.bases["rows"], 1)

    def base_rates(self, records: Array) -> Array:
        return self.family_rates[records["family"]]

    def chunks(self) -> Iterator[dict[str, list[Any]]]:
        """At least one, even if it is empty."""
        for start in range(0, len(self.records) or 1, _CHUNK):
            yield self.fields(self.records[start : start + _CHUNK])

    def fields(self, records: Array) -> dict[str, list[Any]]:
        """The public fields of some records, a list for each. None stands for what is undefined."""
        families = _looked_up(self.space.families, records["family"])
        confidence, base_rate = records["hits"] / records["rows"], self.base_rates(records)
        place = self._region_fields(records) if self.is_regions else self._range_fields(records)
        types = {name: place.pop(name) for name in list(place) if name.startswith("attribute_type")}
        fields = {
            "kind": _looked_up(KINDS, records["kind"]),
            **place,
            "given": [family.given for family in families],
            "target": [family.target for family in families],
            "rows": records["rows"].tolist(),
            "hits": records["hits"].tolist(),
            "support": (records["rows"] / self.mined_rows).tolist(),
            "confidence": confidence.tolist(),
            "base_rate": base_rate.tolist(),
            "lift": _ratios(confidence, base_rate),
            "min_confidence": self.bases["min_confidence"][records["family"]].tolist(),
            **types,
            "exact": records["exact"].tolist(),
            "bound": _defined(records["bound"]),
            "p_value": records["p_value"].tolist(),
        }
        if self.is_regions:
            fields |= {"alone": _defined(records["alone"]), "adds": records["adds"].tolist()}
        return fields | _holdout_fields(records) if self.has_holdout else fields

    def _range_fields(self, records: Array) -> dict[str, list[Any]]:
        columns = _looked_up(self.space.attributes, records["attribute"])
        low, high = (self._ends(records[end], records["attribute"]) for end in ("low", "high"))
        names, kinds = [column.name for column in columns], [column.kind for column in columns]
        return {"attribute": names, "low": low, "high": high, "attribute_type": kinds}

    def _region_fields(self, records: Array) -> dict[str, list[Any]]:
        pairs = list(
            zip(*(_looked_up(self.space.attributes, records[a]) for a in ("attribute", "second")), strict=True)
        )
        boxes = [
            tuple(tuple(tuple(to_ends(box[axis], pair[axis])) for axis in (0, 1)) for box in keys)
            for pair, keys in zip(pairs, records["boxes"], strict=True)
        ]
        names, kinds = [(a.name, b.name) for a, b in pairs], [(a.kind, b.kind) for a, b in pairs]
        return {"attributes": names, "boxes": boxes, "attribute_types": kinds}

    def _ends(self, keys: Array, attributes: Array) -> list[End]:
        ends = np.empty(len(keys), object)
        for column, alike in by_type(self.space, attributes):
            ends[alike] = to_ends(keys[alike], column)
        return ends.tolist()


def by_type(space: SearchSpace, attributes: Array) -> Iterator[tuple[Column, Array]]:
    """For each way in which keys decode: an attribute that has it, and which of `attributes` do."""
    types = [(column.kind, column.dtype, column.utc) for column in space.attributes]
    for shared, column in dict(zip(types, space.attributes, strict=True)).items():
        yield column, np.array([own == shared for own in types])[attributes]


def in_stored_order(records: Array) -> Array:
    """By given, target, attribute and kind, all by name. The space has the first three in that order."""
    kinds = np.argsort(np.argsort(KINDS)).astype(np.int8)[records["kind"]]
    second = [records["second"]] if records.dtype == REGION_RECORD else []
    return records[np.lexsort([kinds, *second, records["attribute"], records["family"]])]


def _holdout_fields(records: Array) -> dict[str, list[Any]]:
    """With Wilson's 95% score interval."""
    rows, hits = records["holdout_rows"].astype(float), records["holdout_hits"].astype(float)
    spread = _Z_95 * np.sqrt(hits * (rows - hits) / np.maximum(rows, 1) + _Z_95**2 / 4)
    centre, widened = hits + _Z_95**2 / 2, np.where(rows > 0, rows + _Z_95**2, 0)
    return {
        "holdout_rows": records["holdout_rows"].tolist(),
        "holdout_hits": records["holdout_hits"].tolist(),
        "holdout_confidence": _ratios(hits, rows),
        "holdout_low": _ratios(np.where(hits > 0, centre - spread, 0), widened),
        "holdout_high": _ratios(np.where(hits < rows, centre + spread, widened), widened),
    }


def _looked_up(items: Any, indices: Array) -> list[Any]:
    return [items[index] for index in indices.tolist()]


def _ratios(numerators: Array, denominators: Array) -> list[float | None]:
    return _defined(numerators / np.where(denominators > 0, denominators, np.nan))


def _defined(numbers: Array) -> list[float | None]:
    return np.ma.masked_invalid(numbers).tolist() if np.isnan(numbers).any() else numbers.tolist()
