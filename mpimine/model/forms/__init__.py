"""The types of rule, a module each: its public class, and its `RuleForm`. The class of a range is in `range_rule`."""

from collections.abc import Mapping
from typing import Any

from mpimine.model.rule_table import RuleForm


def form_of(settings: Mapping[str, Any]) -> RuleForm:
    """The form of the rules that a run with these stored settings finds. Only its module is loaded."""
    if settings.get("depth"):
        from mpimine.model.forms.subgroups import SUBGROUPS

        return SUBGROUPS
    if settings["shape"] is not None:
        from mpimine.model.forms.regions import REGIONS

        return REGIONS
    from mpimine.model.forms.ranges import RANGES

    return RANGES
