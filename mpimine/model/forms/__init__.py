"""The types of rule, a module each: its public class, and its `RuleForm`."""

from collections.abc import Mapping
from typing import Any

from mpimine.model.forms.ranges import RANGES
from mpimine.model.forms.regions import REGIONS
from mpimine.model.forms.subgroups import SUBGROUPS
from mpimine.model.rule_table import RuleForm


def form_of(settings: Mapping[str, Any]) -> RuleForm:
    """The form of the rules that a run with these stored settings finds."""
    if settings.get("depth"):
        return SUBGROUPS
    return RANGES if settings["shape"] is None else REGIONS
