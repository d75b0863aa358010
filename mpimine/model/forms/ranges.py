"""The paper's rule: a range of one attribute."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.keys import End
from mpimine.conditions.clauses import Clause
from mpimine.model.rule import AnyRule
from mpimine.model.rule_table import Fields, RuleForm, decoded_ends, encoded_ends, looked_up, openness, range_conditions
from mpimine.model.search_space import SearchSpace
from mpimine.model.wording import objective_text


@dataclass(frozen=True, kw_only=True, slots=True, repr=False)
class Rule(AnyRule):
    """`attribute in [low, high] and given => target`. The fields are those of docs/formats.md."""

    attribute: str
    low: End
    high: End
    attribute_type: str
    open_low: bool | None = field(default=None, compare=False)
    open_high: bool | None = field(default=None, compare=False)

    def _boxes(self) -> list[list[Clause]]:
        column = self._space.column(self.attribute)
        return [[Clause(column, self.low, self.high, open_low=self.open_low, open_high=self.open_high)]]


class _Ranges(RuleForm):
    rule_class = Rule
    subject = "range of every numeric column"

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
