"""Workbooks. A sheet is turned into comma-separated text, so that one detector serves both."""

import csv
import io
from collections.abc import Iterator
from itertools import islice
from typing import Any

from mpimine.errors import InputError, listing


def choose_sheet(path: str, wanted: str | None) -> str:
    """Sheets of notes, with a single row or column, do not count as tables."""
    with _open(path) as workbook:
        tables = names = list(workbook.sheet_names)
        if wanted is None and len(names) > 1:
            sheets = map(workbook.get_sheet_by_name, names)
            tables = [sheet.name for sheet in sheets if min(sheet.height, sheet.width) > 1]
    if wanted in names or (wanted is None and len(tables) <= 1):
        return wanted or (tables or names)[0]
    problem = "several sheets" if wanted is None else f"no sheet {wanted!r}, but these"
    raise InputError(f"{path} holds {problem}: {listing(tables, 30)}. Choose one with --table.")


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
