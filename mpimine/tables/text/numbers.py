"""Single numbers as text: those that a workbook holds, and those of the few cells that detection looks at."""

import math
import re
from decimal import Decimal
from typing import NamedTuple

WITHOUT_MARK = r"^-?\d+e-?0\d{3}$"  # the padded exponent tells it from anything that people type

_DECORATION = re.compile(r"US\$|R\$|USD|EUR|GBP|CHF|[$€£¥₹%'\u2019\s+]")
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})(?:[{mark}]\d*)?(?:[eE]-?\d{{1,4}})?"
    )
    for mark, group in (".,", ",.")
}


class Number(NamedTuple):
    value: float
    unit: float  # of its last digit


def without_mark(value: float) -> str:
    """60.125 as `60125e-0003`, which means the same under either decimal mark."""
    if not math.isfinite(value):
        return repr(value)
    mantissa, _, exponent = repr(value).partition("e")
    whole, _, fraction = mantissa.partition(".")
    power = int(exponent or 0) - len(fraction)
    return f"{int(whole + fraction)}e{'-' * (power < 0)}{abs(power):04}"


def as_shown(cell: str) -> str:
    """Undoes `without_mark`, for a number that turns out to be a name or a label."""
    return repr(float(cell)) if re.match(WITHOUT_MARK, cell) else cell


def read_number(cell: str, mark: str) -> Number | None:
    """The finite number that a cell shows with this decimal mark, if any."""
    text = _DECORATION.sub("", cell).replace("\u2212", "-")
    sign = -1 if text.startswith(("-", "(")) or text.endswith("-") else 1
    text = text.strip("-()")
    if len(text) > 60 or not re.match(r"[.,]?\d", text) or not _DIGITS[mark].fullmatch(text):
        return None
    number = Decimal(text.replace("," if mark == "." else ".", "").replace(",", "."))
    value, unit = float(number), float(f"1e{number.as_tuple().exponent}")
    return Number(sign * value, unit) if math.isfinite(value) and 0 < unit < math.inf else None


def any_number(cell: str) -> Number | None:
    """The number under whichever mark reads it, the point first."""
    return read_number(cell, ".") or read_number(cell, ",")
