"""Rules as CSV, with the fields of the JSON."""

import csv
from collections.abc import Iterable
from functools import cache
from typing import Any, TextIO

from mpimine.output.json import strict
from mpimine.result import Findings

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "\uff1d", "\uff0b", "\uff0d", "\uff20")
_USER_TEXT = ("attribute", "given", "target")
_AS_JSON = ("exact", "attributes", "attribute_types", "boxes")


def write_csv(findings: Findings, file: TextIO) -> None:
    writer = csv.writer(_UnixLines(file))
    for index, fields in enumerate(findings.table.chunks()):
        if not index:
            writer.writerow(fields)
        writer.writerows(zip(*(_cells(name, values) for name, values in fields.items()), strict=True))


class _UnixLines:
    """The csv module quotes a carriage return only if its own line end has one, so that is taken off here."""

    def __init__(self, file: TextIO) -> None:
        self._file = file

    def write(self, line: str) -> None:
        self._file.write(line[:-2] + "\n")


def _cells(name: str, values: list[Any]) -> Iterable[Any]:
    if name in _USER_TEXT:
        return map(cache(_inert), values)
    return map(cache(strict) if name == "exact" else strict, values) if name in _AS_JSON else values


def _inert(text: str | None) -> str | None:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return (
        "'" + text if text and (text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)) else text
    )
