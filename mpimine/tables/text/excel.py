"""Workbooks. A sheet is turned into comma-separated text, so that one detector serves both."""

import csv
import io
from collections.abc import Iterator
from itertools import islice
from typing import Any

from mpimine.errors import InputError, listing


def choose_sheet(path: str, wanted: str | None) -> str:
    with _open(path) as workbook:
        names = list(workbook.sheet_names)
        filled = (
            names if wanted or len(names) == 1 else [n for n in names if workbook.get_sheet_by_name(n).height]
        )
    if wanted in names or (wanted is None and len(filled) <= 1):
        return wanted or (filled or names)[0]
    problem = "several sheets" if wanted is None else f"no sheet {wanted!r}, but these"
    raise InputError(f"{path} holds {problem}: {listing(filled, 30)}. Choose one with --table.")


def sheet_as_text(path: str, name: str) -> Iterator[bytes]:
    with _open(path) as workbook:
        sheet = workbook.get_sheet_by_name(name)
        rows = iter(sheet.iter_rows() if sheet.height else ())
        while batch := list(islice(rows, 4096)):
            text = io.StringIO()
            csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in batch)
            yield text.getvalue().encode()


def _cell(value: Any) -> Any:
    """A workbook has only floats, also for what was typed as a whole number."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53 else value


def _open(path: str) -> Any:
    try:
        from python_calamine import CalamineWorkbook
    except ImportError:
        raise InputError(
            f"{path} is a workbook. Install mpimine with its `excel` extra, or save the sheet as CSV."
        ) from None
    return CalamineWorkbook.from_path(path)
