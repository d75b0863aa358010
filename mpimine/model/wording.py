"""Rules and numbers in words, for the table and the report."""

import re
from collections.abc import Mapping
from typing import Any

from mpimine.base.errors import plural
from mpimine.base.kinds import KIND_NAMED


def rule_text(conditions: str, given: str | None, target: str) -> str:
    if given is None:
        return f"{conditions} => {target}"
    if re.search(r"\bor\b", given, re.IGNORECASE):
        given = f"({given})"
    return f"{conditions} and {given} => {target}"


def percent(share: float | None) -> str:
    """Only none is 0.0%, and only all is 100.0%."""
    if share is None:
        return "-"
    if 0 < share < 0.0005:
        return "<0.1%"
    return ">99.9%" if 0.9995 <= share < 1 else f"{share:.1%}"


def p_text(p_value: float) -> str:
    if p_value < 1e-9:
        return "<1e-9"
    return f"{p_value:.0e}".replace("e-0", "e-") if p_value < 0.001 else f"{p_value:.2g}"


def objective_text(kind: str, value: float | None) -> str:
    return percent(value) if value is None or KIND_NAMED[kind].is_share else f"{value:,.1f}"


def thresholds_text(settings: Mapping[str, Any]) -> str:
    rows, lift = settings["min_rows"], settings["min_lift"]
    support = f"{100 * settings['min_support']:.6g}% of the rows" if rows is None else plural(rows, "row")
    confidence = f"{100 * settings['min_confidence']:.6g}% confidence" if lift is None else f"a lift of {lift:.6g}"
    meanings = (f"{name} = {KIND_NAMED[name].meaning}" for name in settings["kinds"])
    return "; ".join(meanings).format(support=support, confidence=confidence)
