"""Rules and numbers in words, for the table and the report."""

import math
import re
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from mpimine.base.errors import plural
from mpimine.base.keys import End


def end_text(end: End, dtype: str, *, is_low: bool) -> str:
    """As short as it can be while it selects the same rows, whether it is read back as `dtype` or as float64."""
    if not isinstance(end, float):
        return str(end)
    if dtype != "float64" and math.isfinite(end):
        for digits in range(1, 18):
            outward = float(Context(digits, ROUND_FLOOR if is_low else ROUND_CEILING).create_decimal(repr(end)))
            with np.errstate(over="ignore"):
                if float(np.dtype(dtype).type(outward)) == end:
                    return repr(outward).removesuffix(".0")
    return repr(end).removesuffix(".0")


def bounds_text(low: End, high: End, dtype: str) -> str:
    return f"[{end_text(low, dtype, is_low=True)}, {end_text(high, dtype, is_low=False)}]"


def range_text(attribute: str, low: End, high: End, dtype: str) -> str:
    return f"{attribute} in {bounds_text(low, high, dtype)}"


def region_text(attributes: Sequence[str], boxes: Sequence[Sequence[Sequence[End]]], dtypes: Sequence[str]) -> str:
    if len(boxes) > 1:
        return f"({attributes[0]}, {attributes[1]}) in {len(boxes)} boxes"
    return " and ".join(
        range_text(name, low, high, dtype)
        for name, (low, high), dtype in zip(attributes, boxes[0], dtypes, strict=True)
    )


def rule_text(place: str, given: str | None, target: str) -> str:
    if given is not None:
        place += f" and ({given})" if re.search(r"\bor\b", given, re.IGNORECASE) else f" and {given}"
    return f"{place} => {target}"


def percent(share: float | None) -> str:
    """Only none is 0.0%, and only all is 100.0%."""
    if share is None:
        return "-"
    return "<0.1%" if 0 < share < 0.0005 else ">99.9%" if 0.9995 <= share < 1 else f"{share:.1%}"


def p_text(p_value: float) -> str:
    return "<1e-9" if p_value < 1e-9 else f"{p_value:.0e}".replace("e-0", "e-") if p_value < 0.001 else f"{p_value:.2g}"


def objective_text(kind: str, value: float | None) -> str:
    return f"{value:,.1f}" if kind == "gain" and value is not None else percent(value)


def thresholds_text(settings: dict[str, Any]) -> str:
    rows, lift = settings["min_rows"], settings["min_lift"]
    support = f"{100 * settings['min_support']:.6g}% of the rows" if rows is None else plural(rows, "row")
    confidence = f"{100 * settings['min_confidence']:.6g}% confidence" if lift is None else f"a lift of {lift:.6g}"
    meanings = {
        "confidence": f"highest confidence on at least {support}",
        "support": f"most rows at {confidence}",
        "gain": f"most hits beyond {confidence}",
    }
    return "; ".join(f"{kind} = {meanings[kind]}" for kind in settings["kinds"])
