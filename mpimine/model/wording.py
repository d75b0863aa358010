"""Rules and numbers in words, for the table and the report."""

import re
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Any

from mpimine.base.errors import plural
from mpimine.base.kinds import KIND_NAMED


def premise_text(conditions: str, given: str | None) -> str:
    """A rule's conditions and its `given`, which needs brackets if it may be a disjunction."""
    if given is None:
        return conditions
    if re.search(r"\bor\b|\|", given, re.IGNORECASE):
        given = f"({given})"
    return f"{conditions} and {given}"


def percent(share: float | None) -> str:
    """Only none is 0.0%, and only all is 100.0%."""
    if share is None:
        return "-"
    if 0 < share < 0.0005:
        return "<0.1%"
    return ">99.9%" if 0.9995 <= share < 1 else f"{share:.1%}"


def number_text(number: float | None) -> str:
    if number is None:
        return "-"
    return f"{number:,.0f}" if 1000 <= abs(number) < 1e12 else f"{number:.4g}"


def p_text(p_value: float | None) -> str:
    if p_value is None:
        return "-"
    if p_value < 1e-9:
        return "<1e-9"
    return f"{p_value:.0e}".replace("e-0", "e-") if p_value < 0.001 else f"{p_value:.2g}"


def objective_text(kind: str, value: float | None) -> str:
    if kind == "mean":
        return number_text(value)
    return percent(value) if value is None or KIND_NAMED[kind].is_share else f"{value:,.1f}"


def bound_text(kind: str, bound: float, seeks_lowest: bool) -> str:
    """As `objective_text`, but rounded away from the rules, so that it is still a bound."""
    exact = Decimal(repr(bound))
    if kind == "mean":
        last_digit = Decimal(10) ** min(exact.adjusted() - 3, 0 if abs(bound) < 1e12 else 400)
        return number_text(
            float((exact / last_digit).to_integral_value(ROUND_FLOOR if seeks_lowest else ROUND_CEILING) * last_digit)
        )
    last_digit = Decimal("0.001" if KIND_NAMED[kind].is_share else "0.1")
    return objective_text(kind, float((exact / last_digit).to_integral_value(ROUND_CEILING) * last_digit))


def thresholds_text(settings: Mapping[str, Any], kinds: Sequence[str]) -> str:
    """What these kinds of yes/no targets mean."""
    lift = settings["min_lift"]
    confidence = f"{100 * settings['min_confidence']:.6g}% confidence" if lift is None else f"a lift of {lift:.6g}"
    meanings = (f"{name} = {KIND_NAMED[name].meaning}" for name in kinds)
    return "; ".join(meanings).format(support=_support_text(settings), confidence=confidence)


def average_thresholds_text(settings: Mapping[str, Any], kinds: Sequence[str]) -> str:
    mean, lift = settings["min_mean"], settings["min_lift"]
    theta = f"a mean of {mean:.6g}" if mean is not None else "the overall mean"
    if mean is None and lift not in (None, 1):
        theta = f"{lift:.6g} times {theta}"
    extreme, side = ("lowest", "below") if settings["lowest"] else ("highest", "above")
    meanings = {
        "confidence": f"mean = {extreme} mean on at least {_support_text(settings)}",
        "support": f"support = most rows at or {side} {theta}",
        "gain": f"gain = greatest total {side} {theta}",
    }
    return "; ".join(meanings[name] for name in kinds)


def _support_text(settings: Mapping[str, Any]) -> str:
    if settings["min_rows"] is not None:
        return plural(settings["min_rows"], "row")
    return f"{100 * settings['min_support']:.6g}% of the {'weight' if settings.get('weight') else 'rows'}"
