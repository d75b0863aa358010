"""The `--missing` codes that the parser must apply itself, in order to read a column as numbers or dates.

A code that is a value of the column's type is left to the table, which can spare a two-valued column.
"""

import re
from functools import lru_cache

import numpy as np
import pyarrow as pa

from mpimine.base.columns import Column
from mpimine.base.literals import equal_value
from mpimine.tables.text.spellings import SPELLINGS, Spelling

_MIDNIGHT = r"(?:[ T]00(?::00){0,2}(?:\.0*)?)?"


@lru_cache(maxsize=4096)
def table_value(code: str, spelling: Spelling) -> int | float | None:
    """The code's value, if the spelling reads it, and the table would take the code for the same value."""
    values, fits = spelling.read(pa.array([code], pa.string()))
    value = equal_value(code, Column.of_dtype("", np.dtype(spelling.dtype))) if fits[0] else None
    return value if value == values[0].item() else None


def applied_codes(codes: tuple[str, ...], spelling: Spelling) -> frozenset[str]:
    """Those whose cells are missing under this spelling."""
    return frozenset(code for code in codes if table_value(code, spelling) is None)


@lru_cache(maxsize=4096)
def is_word(code: str, spelling: Spelling | None = None) -> bool:
    """Whether the code looks like no value of the spelling, or of any."""
    strings = pa.array([code], pa.string())
    return not any(each.recognises(strings)[0] for each in ([spelling] if spelling else SPELLINGS))


def code_pattern(code: str) -> str:
    """The cells that are the code. Zeros that change no value may differ."""
    if match := re.fullmatch(r"(-?)0*([0-9]+)", code):
        return f"^{match[1]}0*{match[2]}$"
    if match := re.fullmatch(rf"([0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}){_MIDNIGHT}", code):
        return f"^{match[1]}{_MIDNIGHT}$"
    if re.fullmatch(r"-?[0-9]+,[0-9]{1,2}", code):
        return f"^{code.rstrip('0')}0*$"
    return f"^{literally(code)}$"


def literally(text: str) -> str:
    """The text as one of Arrow's patterns."""
    return "".join(rf"\x{{{ord(character):x}}}" for character in text)
