"""Rules on two attributes: a union of disjoint boxes, each of two conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.keys import End, from_ends, to_ends
from mpimine.conditions.clauses import Clause
from mpimine.model.condition_records import CONDITION, UNUSED, openness
from mpimine.model.rule import AnyRule
from mpimine.model.rule_table import Fields, RuleForm
from mpimine.model.search_space import SearchSpace
from mpimine.model.wording import objective_text

Box = tuple[tuple[End, End], ...]  # (low, high) on each axis


@dataclass(frozen=True, kw_only=True, slots=True, repr=False)
class RegionRule(AnyRule):
    """`(a, b) in one of the boxes and given => target`. The fields are those of docs/formats.md."""

    attributes: tuple[str, str]
    boxes: tuple[Box, ...]
    attribute_types: tuple[str, str]
    alone: float | None
    adds: float
    open_low: tuple[tuple[bool | None, ...], ...] = field(compare=False)  # for each box and axis
    open_high: tuple[tuple[bool | None, ...], ...] = field(compare=False)

    def _boxes(self) -> list[list[Clause]]:
        columns = [self._space.column(name) for name in self.attributes]
        return [
            [Clause(columns[axis], *box[axis], open_low=lows[axis], open_high=highs[axis]) for axis in (0, 1)]
            for box, lows, highs in zip(self.boxes, self.open_low, self.open_high, strict=True)
        ]

    def _conditions_text(self) -> str:
        if len(self.boxes) > 1:
            return f"({', '.join(self.attributes)}) in {len(self.boxes)} boxes"
        return AnyRule._conditions_text(self)


def box_conditions(pair: Sequence[int], boxes: Array, max_boxes: int) -> Array:
    """Makes one region's list of conditions, from its keys: boxes x axes x (low, high)."""
    conditions = np.zeros((max_boxes, 2), CONDITION)
    conditions["attribute"] = UNUSED
    used = conditions[: len(boxes)]
    used["attribute"], used["box"] = pair, np.arange(len(boxes))[:, None]
    used["low"], used["high"] = boxes[:, :, 0], boxes[:, :, 1]
    used["below"], used["above"] = used["low"], used["high"]
    return conditions.ravel()


def box_keys(conditions: Array) -> Array:
    """Returns one region's keys: boxes x axes x (low, high)."""
    used = _by_box(conditions)
    return np.stack([used["low"], used["high"]], axis=2)


def _by_box(conditions: Array) -> Array:
    return conditions[conditions["attribute"] != UNUSED].reshape(-1, 2)


class _Regions(RuleForm):
    subject = "region of every two numeric columns"
    extra_measures = (("alone", "f8"), ("adds", "f8"))

    def rule_class(self) -> type[RegionRule]:
        return RegionRule

    def condition_fields(self, space: SearchSpace, conditions: Array) -> Fields:
        fields: Fields = {"attributes": [], "boxes": []}
        for region in conditions:
            x, y = (space.attributes[index] for index in region["attribute"][:2])
            boxes = ((tuple(to_ends(x_keys, x)), tuple(to_ends(y_keys, y))) for x_keys, y_keys in box_keys(region))
            fields["attributes"].append((x.name, y.name))
            fields["boxes"].append(tuple(boxes))
        return fields

    def type_fields(self, space: SearchSpace, conditions: Array) -> Fields:
        pairs = conditions["attribute"][:, :2].tolist()
        return {"attribute_types": [(space.attributes[x].kind, space.attributes[y].kind) for x, y in pairs]}

    def openness_fields(self, space: SearchSpace, conditions: Array) -> Fields:
        fields: Fields = {"open_low": [], "open_high": []}
        for region in conditions:
            is_low_open, is_high_open = openness(space, _by_box(region))
            fields["open_low"].append(tuple(map(tuple, is_low_open.tolist())))
            fields["open_high"].append(tuple(map(tuple, is_high_open.tolist())))
        return fields

    def restore_conditions(self, space: SearchSpace, rules: list[dict[str, Any]]) -> Array:
        max_boxes = max((len(rule["boxes"]) for rule in rules), default=1)
        conditions = np.zeros((len(rules), 2 * max_boxes), CONDITION)
        for region, rule in zip(conditions, rules, strict=True):
            columns = [space.column(name) for name in rule["attributes"]]
            keys = np.array([list(map(from_ends, box, columns)) for box in rule["boxes"]])
            region[:] = box_conditions([space.index_of[column.name] for column in columns], keys, max_boxes)
        return conditions

    def cells(self, rule: RegionRule, all_exact: bool) -> dict[str, str]:
        adds = "+" * (rule.adds >= 0) + objective_text(rule.kind, rule.adds)
        return {"alone": objective_text(rule.kind, rule.alone), "adds": adds}

    def footnotes(self, all_exact: bool, settings: Mapping[str, Any]) -> list[str]:
        notes = ["alone = the better attribute by itself, adds = the lead over it, in the objective of the kind."]
        if all_exact:
            return [*notes, "Every rule is exact: no region of its shape does better."]
        return [*notes, f"Regions are made of the cells of a {settings['grid']} x {settings['grid']} grid."]


REGIONS = _Regions()
