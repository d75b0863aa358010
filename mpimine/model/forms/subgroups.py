"""Subgroups: a conjunction of conditions on any kinds of columns, alone or as a step of a list."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.keys import HIGHEST, LOWEST, from_ends, to_ends
from mpimine.conditions.clauses import Clause
from mpimine.model.condition_records import CONDITION, UNUSED, openness
from mpimine.model.rule import AnyRule
from mpimine.model.rule_table import Fields, RuleForm, RuleTable
from mpimine.model.search_space import SearchSpace

# It has no range where low > high. A simple rule's `is_round`, with LOWEST or HIGHEST for an end that it lacks.
_SELECTING = [("values", "O"), ("negated", "?"), ("missing", "?"), ("is_round", "?")]
_WITHOUT = [("rows_without", "i8"), ("hits_without", "i8"), ("rate_without", "f8")]  # of the rule's other conditions
_CONDITION = np.dtype([*CONDITION.descr, *_SELECTING, *_WITHOUT])


@dataclass(frozen=True, kw_only=True, slots=True, repr=False)
class SubgroupRule(AnyRule):
    """`all conditions and given => target`. The fields are those of docs/formats.md."""

    conditions: list[dict[str, Any]] = field(hash=False)
    premise: str
    rows_without: tuple[int, ...]
    hits_without: tuple[int, ...] | None
    rates_without: tuple[float, ...]
    step: int | None = None
    reached_rows: int | None = None
    reached_hits: int | None = None
    _earlier: Sequence[Sequence[Clause]] = field(default=(), repr=False, compare=False)

    def _boxes(self) -> list[list[Clause]]:
        return [_clauses(self._space, self.conditions)]

    def _contributions(self) -> list[str]:
        outcome = f"{self.rows:,} at {self._rate_text(self._rate)}"
        return [
            f"{clause} narrows {rows:,} rows at {self._rate_text(rate)} to {outcome}"
            for clause, rows, rate in zip(self._shown_clauses(), self.rows_without, self.rates_without, strict=True)
        ]

    def _excluded_boxes(self) -> Sequence[Sequence[Clause]]:
        return self._earlier


def padded_conditions(rules: Sequence[Sequence[Mapping[str, Any]]], depth: int) -> Array:
    """rules x depth, from the fields of each condition."""
    conditions = np.zeros((len(rules), depth), _CONDITION)
    conditions["attribute"] = UNUSED
    for own, rule in zip(conditions, rules, strict=True):
        for place, fields in enumerate(rule):
            for name, value in fields.items():
                own[name][place] = value
    conditions["below"], conditions["above"] = conditions["low"], conditions["high"]
    return conditions


def _clauses(space: SearchSpace, conditions: Sequence[Mapping[str, Any]]) -> list[Clause]:
    clauses = []
    for fields in conditions:
        low, high = fields.get("low"), fields.get("high")
        if "low" in fields:
            low, high = -math.inf if low is None else low, math.inf if high is None else high
        values = tuple(fields.get("values") or fields.get("other_than") or ())
        clause = Clause(space.column(fields["attribute"]), low, high, values, "missing" in fields)
        clause = clause._replace(open_low=fields.get("open_low"), open_high=fields.get("open_high"))
        clauses.append(clause._replace(negated="other_than" in fields))
    return clauses


def _public(space: SearchSpace, conditions: Array) -> list[dict[str, Any]]:
    found = []
    for condition in conditions[conditions["attribute"] != UNUSED]:
        column = space.attributes[condition["attribute"]]
        fields: dict[str, Any] = {"attribute": column.name}
        if condition["low"] <= condition["high"]:
            for end, lacking in (("low", LOWEST), ("high", HIGHEST)):
                is_null = condition["is_round"] and condition[end] == lacking
                fields[end] = None if is_null else to_ends(np.array([condition[end]]), column)[0]
            if not condition["is_round"]:
                fields["open_low"], fields["open_high"] = map(bool, openness(space, condition))
        if condition["values"]:
            fields["other_than" if condition["negated"] else "values"] = list(condition["values"])
        found.append(fields | ({"missing": True} if condition["missing"] else {}))
    return found


def _restored(space: SearchSpace, rule: dict[str, Any]) -> list[dict[str, Any]]:
    found = []
    for place, stored in enumerate(rule["conditions"]):
        name = stored["attribute"]
        fields = {"attribute": space.index_of[name], "low": 1, "high": 0, "missing": stored.get("missing", False)}
        for end, lacking in (("low", LOWEST), ("high", HIGHEST)):
            if end in stored:
                fields[end] = lacking if stored[end] is None else from_ends([stored[end]], space.column(name))[0]
        fields["is_round"] = "low" in stored and "open_low" not in stored
        fields["values"] = tuple(stored.get("values") or stored.get("other_than") or ())
        fields["negated"] = "other_than" in stored
        fields["rows_without"] = rule["rows_without"][place]
        fields["hits_without"] = (rule["hits_without"] or rule["rows_without"])[place]
        fields["rate_without"] = rule["rates_without"][place]
        found.append(fields)
    return found


def _steps_up_to(table: RuleTable, record: Any) -> Array:
    records = table.records
    is_own = (records["family"] == record["family"]) & (records["kind"] == record["kind"])
    return records[is_own & (records["step"] <= record["step"])]


class _Subgroups(RuleForm):
    subject = "combinations of conditions found"
    has_pairs = False
    condition_type = _CONDITION
    further_record_fields = (("step", "i4"),)
    first_version = 2

    def rule_class(self) -> type[SubgroupRule]:
        return SubgroupRule

    def condition_fields(self, space: SearchSpace, conditions: Array) -> Fields:
        lists = [_public(space, own) for own in conditions]
        premises = [" and ".join(clause.text() for clause in _clauses(space, own)) for own in lists]
        return {"conditions": lists, "premise": premises}

    def type_fields(self, space: SearchSpace, conditions: Array) -> Fields:
        return {}

    def further_fields(self, table: RuleTable, records: Array) -> Fields:
        used = [own[own["attribute"] != UNUSED] for own in records["conditions"]]
        fields: Fields = {
            name: [tuple(own[name].tolist()) for own in used] for name in ("rows_without", "hits_without")
        }
        fields["rates_without"] = [tuple(own["rate_without"].tolist()) for own in used]
        if self.is_list(table.records):
            lists = [_steps_up_to(table, record) for record in records]
            fields["step"] = records["step"].tolist()
            fields |= {f"reached_{name}": [int(steps[name].sum()) for steps in lists] for name in ("rows", "hits")}
        for place in np.flatnonzero(table.family_averages[records["family"]]).tolist():
            for name in fields.keys() & {"hits_without", "reached_hits"}:
                fields[name][place] = None
        return fields

    def private_fields(self, table: RuleTable, records: Array) -> Fields:
        if not self.is_list(table.records):
            return {}
        earlier = (_steps_up_to(table, record)["conditions"][:-1] for record in records)
        return {"_earlier": [[_clauses(table.space, _public(table.space, own)) for own in each] for each in earlier]}

    def restore_conditions(self, space: SearchSpace, rules: list[dict[str, Any]]) -> Array:
        depth = max((len(rule["conditions"]) for rule in rules), default=1)
        return padded_conditions([_restored(space, rule) for rule in rules], depth)

    def profile_keys(self, records: Array, index: int) -> list[tuple[int, ...]]:
        attributes = records["conditions"]["attribute"][index].tolist()
        return [(index, attribute) for attribute in attributes if attribute != UNUSED]

    def is_list(self, records: Array) -> bool:
        return bool(records["step"].any())

    def cells(self, rule: SubgroupRule, all_exact: bool) -> dict[str, str]:
        return {}

    def footnotes(self, all_exact: bool, settings: Mapping[str, Any]) -> list[str]:
        notes = ["Each step of a list counts only the rows that the earlier ones left."] if settings["cover"] else []
        if all_exact or settings["exact"]:
            return notes
        if settings.get("simple"):
            return [
                *notes,
                "The counts are true. A longer rule may fit the mined rows better.",
            ]
        return [*notes, "The counts are true, but a beam search may miss a better rule. --exact proves the best."]


SUBGROUPS = _Subgroups()
