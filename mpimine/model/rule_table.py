"""Rules as records of one NumPy array. There can be millions, which as objects would not fit the budget.

Every rule has the same record: its counts, and a list of conditions. Its `RuleForm` says what users see of those.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE, KINDS
from mpimine.model.condition_records import CONDITION, UNUSED
from mpimine.model.search_space import SearchSpace
from mpimine.model.significance import VERDICT_NAMES, verdicts, wilson_interval
from mpimine.model.sums import HOLDOUT_SUMS, MINED_SUMS

if TYPE_CHECKING:
    from mpimine.model.rule import Marker

Fields = dict[str, list[Any]]  # public fields of some rules, a list for each. None stands for what is undefined


MEASURES = [
    ("exact", "?"),
    ("rows", "i8"),
    ("hits", "i8"),
    ("holdout_rows", "i8"),
    ("holdout_hits", "i8"),
    ("bound", "f8"),
    ("p_value", "f8"),
]
BASE = np.dtype([("rows", "i8"), ("hits", "i8"), ("min_confidence", "f8")])
BASE_SUMS = np.dtype([(name, "f8") for name in MINED_SUMS])
OTHER_BASE = ("rows", *MINED_SUMS)  # what is kept of a family on held-out rows, and on new data
SUMS = [(name, "f8") for name in (*MINED_SUMS, *HOLDOUT_SUMS)]  # further measures, in a run that has any sums
NEW = [("new_rows", "i8"), *((f"new_{name}", "f8") for name in ("hits", "weight", "total", "base"))]  # on other data

_CHUNK = 4096
_SHOWN = 12  # conditions of a rule that are ever printed


class RuleForm(ABC):
    """A type of rule, such as a range or a region: its public fields, and what a reader is told about it."""

    subject: str  # what each rule is the best of, in words
    extra_measures: Sequence[tuple[str, str]] = ()  # public as they are
    further_record_fields: Sequence[tuple[str, str]] = ()  # public through `further_fields`
    has_pairs = True  # whether there is a best rule for each attribute, or pair of them, and target
    condition_type = CONDITION
    first_version = 1  # of the JSON format, that can hold it

    def record_type(self, max_conditions: int, has_sums: bool = False) -> np.dtype[Any]:
        conditions = ("conditions", self.condition_type, (max_conditions,))
        further = (*self.extra_measures, *self.further_record_fields, *(SUMS if has_sums else ()))
        return np.dtype([("family", "i4"), ("kind", "i1"), *MEASURES, *further, conditions])

    def records(self, conditions: Array, has_sums: bool = False, **fields: Any) -> Array:
        """Makes rules from their `conditions` (rules x conditions), and a value or an array for each field."""
        records = np.zeros(len(conditions), self.record_type(conditions.shape[1], has_sums))
        for name, values in (fields | {"conditions": conditions}).items():
            records[name] = values
        return records

    @abstractmethod
    def rule_class(self) -> Any:
        """Returns the public class, which is derived from `AnyRule`."""

    @abstractmethod
    def condition_fields(self, space: SearchSpace, conditions: Array) -> Fields:
        """Returns the public fields that give these conditions."""

    @abstractmethod
    def type_fields(self, space: SearchSpace, conditions: Array) -> Fields:
        """Returns the public fields that give the types of their columns."""

    @abstractmethod
    def restore_conditions(self, space: SearchSpace, rules: list[dict[str, Any]]) -> Array:
        """Inverts `condition_fields`, for rules as JSON holds them."""

    @abstractmethod
    def cells(self, rule: Any, all_exact: bool) -> dict[str, str]:
        """Returns the columns that the table and the report have for this form alone."""

    @abstractmethod
    def footnotes(self, all_exact: bool, settings: Mapping[str, Any]) -> list[str]: ...

    def openness_fields(self, space: SearchSpace, conditions: Array) -> Fields:
        """Returns the public fields that tell beyond which ends no value lay, unless the conditions have them."""
        return {}

    def further_fields(self, table: RuleTable, records: Array) -> Fields:
        """Returns the public fields that follow the measures."""
        return {}

    def private_fields(self, table: RuleTable, records: Array) -> Fields:
        """Returns what the objects that users hold need besides."""
        return {}

    def profile_keys(self, records: Array, index: int) -> list[tuple[int, ...]]:
        """Returns the keys of the run's profiles that show the rule at `index`."""
        return [(int(records["family"][index]), *subjects_of(records[index : index + 1])[0].tolist())]

    def is_list(self, records: Array) -> bool:
        """Tells whether each rule builds on those before it, so that their order must be kept."""
        return False


class Sums(NamedTuple):
    """What a run with weights or averages knows of the whole table."""

    bases: Array  # BASE_SUMS, for each family
    mined_weight: float
    seeks_lowest: bool


class NewData(NamedTuple):
    """The table that rules were applied to, and whether their open ends were left out there."""

    source: str
    rows: int
    open_ends: bool


class NewMeasures(NamedTuple):
    """A rule's measures on new data, first in the order of `NEW`. Data without the target gives only the rows."""

    rows: int
    hits: int | None = None
    weight: float | None = None
    total: float | None = None
    base_rate: float | None = None
    base: NewMeasures | None = None  # of all rows that count for its family


class RuleTable(NamedTuple):
    """The records of a run, and all that their public fields are derived from."""

    space: SearchSpace
    form: RuleForm
    records: Array  # in the order in which rules are stored
    bases: Array  # BASE, for each family: over all mined rows where its premise is true and its target known
    mined_rows: int
    has_holdout: bool
    sums: Sums | None = None
    new_data: NewData | None = None
    known_bases: Mapping[str, Array] = {}  # see `other_bases`

    @property
    def mined_weight(self) -> float:
        return self.sums.mined_weight if self.sums else self.mined_rows

    @property
    def family_sums(self) -> tuple[Array, Array]:
        return self.sums_of(self.sums.bases if self.sums else self.bases)

    @property
    def family_rates(self) -> Array:
        """The base rate or base mean of each family."""
        weights, totals = self.family_sums
        return totals / np.where(weights > 0, weights, np.inf)

    @property
    def family_averages(self) -> Array:
        """Which families are averages."""
        return np.array([family.is_average for family in self.space.families])

    @property
    def signs(self) -> Array:
        """For each family, -1 if lower means are better, and otherwise 1."""
        return np.where(self.family_averages & bool(self.sums and self.sums.seeks_lowest), -1, 1)

    def other_bases(self, sample: str) -> Array:
        """Returns families x OTHER_BASE for the "holdout" or the "new" data. It is NaN where it was not stored."""
        return self.known_bases.get(sample, np.full((len(self.bases), len(OTHER_BASE)), np.nan))

    def verdicts(self, records: Array) -> Array:
        """Judges rules against the held-out base rate, or in a file that lacks it, against the mined one."""
        families, mined_base = records["family"], self.base_rates(records)
        signs, (_, weights, totals) = self.signs[families], self.other_bases("holdout")[families].T
        base = np.where(weights > 0, ratios(totals, weights), mined_base)
        mined, held_out = (ratios(*self.sums_of(records, prefix)[::-1]) for prefix in ("", "holdout_"))
        low, _ = wilson_interval(records["holdout_rows"], records["holdout_hits"])
        low[self.family_averages[families] | (self.space.weight is not None)] = np.nan
        return verdicts(signs * (mined - mined_base), signs * (held_out - base), low - base)

    @property
    def format_version(self) -> int:
        """The first version that can hold these rules, so that earlier releases open all that they can."""
        return 2 if self.sums else self.form.first_version

    def sums_of(self, records: Array, prefix: str = "") -> tuple[Array, Array]:
        """Returns the weights and the totals, which without sums are rows and hits."""
        weight, total = MINED_SUMS if self.sums else ("rows", "hits")
        return records[prefix + weight], records[prefix + total]

    @property
    def all_exact(self) -> bool:
        return bool(self.records["exact"].all())

    def base_rates(self, records: Array) -> Array:
        return self.family_rates[records["family"]]

    def chunks(self) -> Iterator[Fields]:
        """Yields the fields of all rules, a few thousand at a time. Without rules, it yields one empty chunk."""
        for start in range(0, len(self.records) or 1, _CHUNK):
            yield self.fields(self.records[start : start + _CHUNK])

    def rules(self, records: Array, marker: Marker | None = None) -> list[Any]:
        """Returns some records as the objects that users hold. With a `marker` they can make masks."""
        if not len(records):
            return []
        fields = self.fields(records) | self.form.private_fields(self, records)
        shown = records["conditions"][:, :_SHOWN]
        fields["_neighbours"] = np.stack([shown["below"], shown["above"]], axis=2).tolist()
        rows = zip(*fields.values(), strict=True)
        has_closed_ends = self.new_data is not None and not self.new_data.open_ends
        make = partial(self.form.rule_class(), _space=self.space, _has_closed_ends=has_closed_ends, _marker=marker)
        return [make(**dict(zip(fields, row, strict=True))) for row in rows]

    def fields(self, records: Array) -> Fields:
        """Returns the fields of docs/formats.md, in its order."""
        places, conditions = records["family"], records["conditions"]
        families, is_average = looked_up(self.space.families, places), self.family_averages[places]
        weights, totals = self.sums_of(records)
        base_weights, base_totals = (sums[places] for sums in self.family_sums)
        rates, base_rates, thetas = totals / weights, self.base_rates(records), self.bases["min_confidence"][places]
        if self.sums:  # a rule that just reaches its threshold must not seem to miss it, as its sums are rounded
            is_at_theta = np.isclose(rates, thetas, rtol=5e-16, atol=0) & (records["kind"] != CONFIDENCE.code)
            rates = np.where(is_at_theta, thetas, rates)
        names = [kind.name_for(average) for average in (False, True) for kind in KINDS]
        fields = {
            "kind": looked_up(names, records["kind"] + len(KINDS) * is_average),
            **self.form.condition_fields(self.space, conditions),
            "given": [family.given for family in families],
            "target": [family.target for family in families],
            "rows": records["rows"].tolist(),
            "hits": nulled(records["hits"], is_average),
            "support": (weights / self.mined_weight).tolist(),
            "confidence": nulled(rates, is_average),
            "base_rate": nulled(base_rates, is_average),
            "lift": nulled(ratios(rates, base_rates)),
            "min_confidence": nulled(thetas, is_average),
            **self.form.type_fields(self.space, conditions),
            "exact": records["exact"].tolist(),
            "bound": nulled(records["bound"]),
            "p_value": nulled(records["p_value"]),
            **{name: nulled(records[name]) for name, _ in self.form.extra_measures},
            **self.form.further_fields(self, records),
        }
        if self.has_holdout:
            fields |= self._holdout_fields(records, is_average)
        fields["recall"] = nulled(ratios(totals, base_totals), is_average)
        fields["false_positive_rate"] = nulled(ratios(weights - totals, base_weights - base_totals), is_average)
        fields |= self._sum_fields(weights, totals, rates, is_average)
        if self.family_averages.any():
            fields |= {"base_mean": nulled(base_rates, ~is_average), "min_mean": nulled(thetas, ~is_average)}
        fields |= self.form.openness_fields(self.space, conditions)
        if any(family.given is not None for family in self.space.families):
            fields["overall_lift"] = nulled(ratios(rates, np.array([family.overall for family in families], float)))
        fields |= self._verdict_fields(records, is_average) if self.has_holdout else {}
        if "new_rows" in (records.dtype.names or ()):
            fields |= self._new_fields(records, is_average)
        return fields

    def with_new(self, measures: Sequence[NewMeasures], new_data: NewData | None) -> RuleTable:
        """Returns the table with each rule's measures on new data."""
        new, old = np.array([each[: len(NEW)] for each in measures], NEW), self.records
        kept = [(name, old.dtype[name]) for name in old.dtype.names or () if not name.startswith("new_")]
        records = np.zeros(len(old), kept + NEW)
        for source, dtype in ((old, kept), (new, NEW)):
            for name, _ in dtype:
                records[name] = source[name]
        bases = np.full_like(self.other_bases("new"), np.nan)
        for family, each in zip(old["family"], measures, strict=True):
            if each.base:
                bases[family] = each.base.rows, each.base.weight, each.base.total
        return self._replace(records=records, new_data=new_data, known_bases={**self.known_bases, "new": bases})

    def _new_fields(self, records: Array, is_average: Array) -> Fields:
        hits, weights, totals, bases = (records[f"new_{name}"] for name in ("hits", "weight", "total", "base"))
        rates = ratios(totals, weights)
        return {
            "new_rows": records["new_rows"].tolist(),
            "new_hits": nulled(np.nan_to_num(hits).astype(np.int64), np.isnan(hits) | is_average),
            "new_confidence": nulled(rates, is_average),
            "new_lift": nulled(ratios(rates, bases)),
            "new_base_rate": nulled(bases),
            **self._sum_fields(weights, totals, rates, is_average, "new_"),
        }

    def _sum_fields(self, weights: Array, totals: Array, rates: Array, is_average: Array, prefix: str = "") -> Fields:
        """Returns the fields that only a run with weights or with averages has."""
        fields: Fields = {}
        if self.space.weight is not None:
            fields |= {"weight": nulled(weights), "hit_weight": nulled(totals, is_average)}
        if self.family_averages.any():
            fields |= {"total": nulled(totals, ~is_average), "mean": nulled(rates, ~is_average)}
        return {prefix + name: values for name, values in fields.items()}

    def _holdout_fields(self, records: Array, is_average: Array) -> Fields:
        rows, hits = records["holdout_rows"], records["holdout_hits"]
        low, high = wilson_interval(rows, hits)
        weights, totals = self.sums_of(records, "holdout_")
        rates = ratios(totals, weights)
        is_summed = is_average | (self.space.weight is not None)
        return {
            "holdout_rows": rows.tolist(),
            "holdout_hits": nulled(hits, is_average),
            "holdout_confidence": nulled(rates, is_average),
            "holdout_low": nulled(low, is_summed),
            "holdout_high": nulled(high, is_summed),
            **self._sum_fields(weights, totals, rates, is_average, "holdout_"),
        }

    def _verdict_fields(self, records: Array, is_average: Array) -> Fields:
        _, base_weights, base_totals = self.other_bases("holdout")[records["family"]].T
        return {
            "holdout_base_rate": nulled(ratios(base_totals, base_weights)),
            "holdout_recall": nulled(ratios(self.sums_of(records, "holdout_")[1], base_totals), is_average),
            "holdout_verdict": looked_up(VERDICT_NAMES, self.verdicts(records)),
        }


def subjects_of(records: Array) -> Array:
    """Returns rules x attributes: what each rule is about. A region's further boxes repeat those of its first."""
    conditions = records["conditions"]
    in_first_box = (conditions["box"] == 0) & (conditions["attribute"] != UNUSED)
    return conditions["attribute"][:, : in_first_box.sum(axis=1).max(initial=1)]


def in_stored_order(records: Array) -> Array:
    """Sorts by given, target, attribute and kind, all by name. The search space has the first three sorted."""
    kind_order = np.argsort(np.argsort([kind.name for kind in KINDS])).astype(np.int8)
    return records[np.lexsort([kind_order[records["kind"]], *subjects_of(records).T[::-1], records["family"]])]


def looked_up(items: Sequence[Any], indices: Array) -> list[Any]:
    return [items[index] for index in indices.tolist()]


def ratios(numerators: Array, denominators: Array) -> Array:
    """Divides, and gives NaN where the denominator is not positive."""
    return numerators / np.where(denominators > 0, denominators, np.nan)


def nulled(numbers: Array, where: Array | bool = False) -> list[Any]:
    """Returns a list that has None for NaN, and `where` that is true."""
    is_null = np.isnan(numbers) | where
    if not is_null.any():
        return numbers.tolist()
    return np.where(is_null, np.array(None), numbers.astype(object)).tolist()
