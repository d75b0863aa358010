"""The paper's rule: a range of one attribute."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mpimine.base.columns import Array
from mpimine.model.condition_records import decoded_ends, encoded_ends, openness, range_conditions
from mpimine.model.rule_table import Fields, RuleForm, looked_up
from mpimine.model.search_space import SearchSpace
from mpimine.model.wording import objective_text

if TYPE_CHECKING:
    from mpimine.model.forms.range_rule import Rule


class _Ranges(RuleForm):
    subject = "range of every numeric column"

    def rule_class(self) -> type[Rule]:
        from mpimine.model.forms.range_rule import Rule

        return Rule

    def condition_fields(self, space: SearchSpace, conditions: Array) -> Fields:
        names = looked_up([column.name for column in space.attributes], conditions["attribute"][:, 0])
        return {"attribute": names} | {end: decoded_ends(space, conditions[:, 0], end) for end in ("low", "high")}

    def type_fields(self, space: SearchSpace, conditions: Array) -> Fields:
        kinds = [column.kind for column in space.attributes]
        return {"attribute_type": looked_up(kinds, conditions["attribute"][:, 0])}

    def openness_fields(self, space: SearchSpace, conditions: Array) -> Fields:
        low, high = openness(space, conditions[:, 0])
        return {"open_low": low.tolist(), "open_high": high.tolist()}

    def restore_conditions(self, space: SearchSpace, rules: list[dict[str, Any]]) -> Array:
        attributes = np.array([space.index_of[rule["attribute"]] for rule in rules], np.intp)
        low, high = (encoded_ends(space, attributes, [rule[end] for rule in rules]) for end in ("low", "high"))
        return range_conditions(attributes, low, high)

    def cells(self, rule: Rule, all_exact: bool) -> dict[str, str]:
        if all_exact:
            return {}
        return {"bound": "exact" if rule.exact else objective_text(rule.kind, rule.bound)}

    def footnotes(self, all_exact: bool, settings: Mapping[str, Any]) -> list[str]:
        if all_exact:
            return ["These rules are exact: no range does better."]
        return ["bound = what no range at all can beat, in the objective of the kind. See --exact."]


RANGES = _Ranges()
