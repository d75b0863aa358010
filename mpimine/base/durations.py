"""Durations as text: written as in ISO 8601 (`P2DT3H`), and also read as people and pandas write them."""

import re
from fractions import Fraction

_AMOUNT = r"[0-9]{1,20}(?:\.[0-9]{1,9})?"
_ISO = rf"(-?)P(?=.)(?:({_AMOUNT})D)?(?:T(?=.)(?:({_AMOUNT})H)?(?:({_AMOUNT})M)?(?:({_AMOUNT})S)?)?"
_PANDAS = rf"(-?[0-9]{{1,12}}) days?,? \+?([0-9]{{1,2}}):([0-9]{{2}}):({_AMOUNT})"
_WITH_UNIT = rf"(-?{_AMOUNT}) ?([a-z]+)"
_SECONDS_IN = {
    **dict.fromkeys(("w", "week", "weeks"), 7 * 86400),
    **dict.fromkeys(("d", "day", "days"), 86400),
    **dict.fromkeys(("h", "hour", "hours"), 3600),
    **dict.fromkeys(("min", "minute", "minutes"), 60),
    **dict.fromkeys(("s", "second", "seconds"), 1),
}


def parse_seconds(text: str) -> Fraction | None:
    """The seconds in `P2DT3H`, `2 days 03:00:00` or `51h`; None if the text is no duration."""
    if match := re.fullmatch(_ISO, text.upper()):
        seconds = _total_seconds(*match.groups()[1:])
        return -seconds if match[1] else seconds
    if match := re.fullmatch(_PANDAS, text.lower()):
        return _total_seconds(*match.groups())
    if (match := re.fullmatch(_WITH_UNIT, text.lower())) and match[2] in _SECONDS_IN:
        return Fraction(match[1]) * _SECONDS_IN[match[2]]
    return None


def iso_duration(seconds: Fraction) -> str:
    """Such as `P2DT3H`."""
    minutes, rest = divmod(abs(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    clock = "".join(f"{decimal_text(n)}{unit}" for n, unit in ((hours, "H"), (minutes, "M"), (rest, "S")) if n)
    text = "-P" if seconds < 0 else "P"
    if days or not clock:
        text += f"{days}D"
    return f"{text}T{clock}" if clock else text


def decimal_text(seconds: Fraction | int) -> str:
    """All digits, down to nanoseconds."""
    whole, nanoseconds = divmod(abs(int(seconds * 10**9)), 10**9)
    sign = "-" if seconds < 0 else ""
    return f"{sign}{whole}.{nanoseconds:09}".rstrip("0").rstrip(".")


def _total_seconds(*days_to_seconds: str | None) -> Fraction:
    days, hours, minutes, seconds = (Fraction(part or 0) for part in days_to_seconds)
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
