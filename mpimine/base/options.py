"""How an option is declared, and the parsers that check its value, whether it was typed or passed from Python.

A parser takes the option's Python name and its value. It raises `InputError` with the remedy.
"""

import codecs
import math
import operator
import os
import re
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar, cast

from mpimine.base.errors import InputError
from mpimine.base.kinds import KIND_NAMED, KINDS, Kind

T = TypeVar("T")
Group = TypeVar("Group", bound="OptionGroup")
Parser = Callable[[str, Any], Any]

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?"

_MAX_SIZE = 1 << 50  # more than any node has, and far from overflowing 64 bits


class Option(NamedTuple):
    default: Any
    parse: Parser
    metavar: str | None  # None for a switch
    help: str
    commands: tuple[str, ...] = ()  # those that take it, if not all that take its group
    is_repeatable: bool = False
    negation: str = ""  # the help of its --no-... flag, if it has one
    excludes: str = ""  # another option that sets the same thing


class ColumnCode(str):
    """`COLUMN=TOKEN` from a mapping, where the column must exist. As typed, it may also be a token as a whole."""


def option(default: T, parse: Parser, metavar: str | None, help: str, **details: Any) -> T:
    """A field of an `OptionGroup`. One whose default is an empty tuple is repeatable."""
    return cast(T, Option(default, parse, metavar, help, is_repeatable=default == (), **details))


class OptionGroup:
    """Its subclasses declare options, and their instances hold the values, which are not to be changed."""

    def __init__(self, **values: Any) -> None:
        defaults = {name: declared.default for name, declared in options_of(type(self)).items()}
        assert values.keys() <= defaults.keys()
        vars(self).update(defaults | values)

    def changed(self: Group, **values: Any) -> Group:
        """Returns a copy with these values."""
        return type(self)(**vars(self) | values)


def options_of(group: type[OptionGroup]) -> dict[str, Option]:
    return {name: declared for name, declared in vars(group).items() if isinstance(declared, Option)}


def flag(name: str) -> str:
    return "--" + {"targets": "target"}.get(name, name).replace("_", "-")


def exact_number(name: str, value: Any) -> Fraction:
    """A number as it was typed: the float 0.07 is 7/100, not the binary fraction next to it."""
    if isinstance(value, Fraction):
        return value
    text = str(value).strip()
    if len(text) > 100 or not re.fullmatch(NUMBER + r"\s*%?", text):
        raise InputError(f"{flag(name)} takes a number, such as 0.05 or 5%, not {text[:100]!r}.")
    number = Fraction(text.rstrip("% "))
    return number / 100 if text.endswith("%") else number


def share(name: str, value: Any) -> Fraction:
    number = exact_number(name, value)
    if 0 <= number <= 1:
        return number
    message = f"{flag(name)} is a fraction from 0 to 1, or a percentage, not {value}."
    if 1 < number <= 100 and "%" not in str(value):
        message += f" Did you mean {value}%?"
    if name == "min_support" and number > 1:
        message += " For a number of rows, use --min-rows."
    raise InputError(message)


def positive(name: str, value: Any) -> Fraction:
    number = exact_number(name, value)
    if not 0 < number < 10**18:
        raise InputError(f"{flag(name)} must be above 0 and below 1e18, not {value}.")
    return number


def seconds(name: str, value: Any) -> float:
    return float(positive(name, value))


def whole(least: int, most: int = 2**62) -> Callable[[str, Any], int]:
    def parse(name: str, value: Any) -> int:
        try:
            if isinstance(value, str | float):
                number = exact_number(name, str(value).replace("_", "").replace("%", "?"))
            else:
                number = Fraction(operator.index(value))
        except (InputError, TypeError):
            number = Fraction(-1)
        if number.denominator != 1 or not least <= number <= most:
            span = f"from {least} to {most:,}" if most < 2**62 else f"of at least {least}"
            raise InputError(f"{flag(name)} takes a whole number {span}, not {value!r}.")
        return int(number)

    return parse


def size(name: str, value: Any) -> int:
    match = re.fullmatch(r"([0-9]{1,18}(?:\.[0-9]{1,9})?)\s*([KMGT]?)(?:I?B)?", str(value).strip().upper())
    if not match or (not match[2] and float(match[1]) < 2**20):
        raise InputError(f"{flag(name)} takes a size, such as 512M or 2G, not {value!r}.")
    return min(int(Fraction(match[1]) * 1024 ** " KMGT".index(match[2] or " ")), _MAX_SIZE)


def size_text(size: int) -> str:
    return f"{math.ceil(size / 2**20)}M"


def holdout_share(name: str, value: Any) -> Fraction | None:
    if share(name, value) == 1:
        raise InputError("--holdout 100% leaves no rows to mine. Try 0.2.")
    return share(name, value) or None


def gap_share(name: str, value: Any) -> Fraction | None:
    return share(name, value) or None


def switch(_name: str, value: Any) -> bool:
    return bool(value)


def path(_name: str, value: Any) -> str:
    return os.fspath(value)


def text(_name: str, value: Any) -> str:
    # In an ASCII locale, as batch jobs often have, other letters arrive as escaped bytes of UTF-8.
    return str(value).encode(errors="surrogateescape").decode(errors="replace")


def texts(name: str, value: Any) -> tuple[str, ...]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        value = [value]
    return tuple(dict.fromkeys(text(name, item) for item in value))


def missing_codes(name: str, value: Any) -> tuple[str, ...]:
    if not isinstance(value, Mapping):
        return texts(name, value)
    return tuple(ColumnCode(f"{column}={code}") for column, codes in value.items() for code in texts(name, codes))


def one_of(*choices: str) -> Callable[[str, Any], str]:
    def parse(name: str, value: Any) -> str:
        if value not in choices:
            raise InputError(f"{flag(name)} takes one of {', '.join(map(repr, choices))}, not {value!r}.")
        return str(value)

    return parse


def kind_list(name: str, value: Any) -> tuple[Kind, ...]:
    words = ",".join(texts(name, value)).split(",")
    asked = {KIND_NAMED[one_of(*KIND_NAMED)(name, word.strip())] for word in words}
    return tuple(kind for kind in KINDS if kind in asked)


def delimiter_character(name: str, value: Any) -> str:
    delimiter = (DELIMITERS | {"\\t": "\t"}).get(value, str(value))
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise InputError(f"{flag(name)} takes one ASCII character or one of {', '.join(DELIMITERS)}, not {value!r}.")
    return delimiter


def encoding_name(name: str, value: Any) -> str:
    try:
        "a".encode(value)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{flag(name)} {value!r} is not known. Try utf-8, utf-16 or cp1252.") from None
    return codecs.lookup(value).name
