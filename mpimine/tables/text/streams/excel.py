"""Workbooks. A sheet is turned into comma-separated text, so that one detector serves both."""

import csv
import io
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from mpimine.base.errors import InputError, listing
from mpimine.tables.text.spellings import without_mark

_BATCH_CHARACTERS = 1 << 20


def choose_sheet(path: str, wanted: str | None) -> tuple[str, tuple[str, ...]]:
    """(the sheet, notes on it). Hidden sheets, and those with a single row or column, do not count as tables."""
    with _open(path) as workbook:
        from python_calamine import SheetTypeEnum, SheetVisibleEnum

        sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets]
        if not names:
            raise InputError(f"{path} has no sheet of cells. Name another file.")
        if wanted is not None and wanted not in names:
            raise InputError(
                f"{path} holds no sheet {wanted!r}, but these: {listing(names, 30)}. Choose one with --table."
            )
        visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        hidden = [name for name in names if name not in visible]
        candidates = visible or hidden if wanted is None else [wanted]
        tables = [sheet for sheet in map(workbook.get_sheet_by_name, candidates) if min(sheet.height, sheet.width) > 1]
        if len(tables) > 1:
            several = listing([sheet.name for sheet in tables], 30)
            raise InputError(f"{path} holds several sheets: {several}. Choose one with --table.")
        if not tables and wanted is None and visible and hidden:
            raise InputError(f"{path} shows no table, but has hidden sheets: {listing(hidden, 30)}. See --table.")
        sheet = tables[0] if tables else workbook.get_sheet_by_name(candidates[0])
        notes = []
        if wanted is None and visible and hidden:
            notes.append(f"passed over the hidden sheets {listing(hidden, 5)}. --table reads one.")
        if merged := sorted(sheet.merged_cell_ranges or ()):
            ranges = listing([f"{_address(*first)}:{_address(*last)}" for first, last in merged], 3)
            notes.append(f"the merged cells {ranges} give their value to the first cell alone; the rest are missing")
        return sheet.name, tuple(notes)


def sheet_as_text(path: str, name: str) -> Iterator[bytes]:
    """Cells that hold a number or a date are written so that no decimal mark or date order changes them."""
    with _open(path) as workbook:
        sheet = workbook.get_sheet_by_name(name)
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\r\n")
        for row in sheet.iter_rows() if sheet.height else ():
            writer.writerow(map(_cell, row))
            if text.tell() >= _BATCH_CHARACTERS:
                yield text.getvalue().encode()
                text.seek(0)
                text.truncate()
        if text.tell():
            yield text.getvalue().encode()


def _cell(value: Any) -> Any:
    if isinstance(value, float):  # a workbook has only floats, also for what was typed as a whole number
        return int(value) if value.is_integer() and abs(value) <= 2**53 else without_mark(value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.seconds, 60)
        sign = "+" if value.days < 0 else ""
        fraction = f".{value.microseconds:06}" if value.microseconds else ""
        return f"{value.days} days {sign}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}{fraction}"
    return value


def _address(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def _open(path: str) -> Any:
    try:
        from python_calamine import CalamineWorkbook
    except ImportError:
        raise InputError(
            f"{path} is a workbook. Install mpimine with its `excel` extra, or save the sheet as CSV."
        ) from None
    if zipfile.is_zipfile(path) and _headers_disagree(path):
        return CalamineWorkbook.from_filelike(_repacked(path))
    return CalamineWorkbook.from_path(path)


def _headers_disagree(path: str) -> bool:
    """Whether a member's own header has another time than the archive's directory, which calamine refuses."""
    with open(path, "rb") as file, zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            year, month, day, hour, minute, second = entry.date_time
            listed = (year - 1980) << 25 | month << 21 | day << 16 | hour << 11 | minute << 5 | second // 2
            file.seek(entry.header_offset + 10)
            if int.from_bytes(file.read(4), "little") != listed:
                return True
    return False


def _repacked(path: str) -> io.BytesIO:
    """The same members under fresh headers. Their checksums are still verified."""
    packed = io.BytesIO()
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(packed, "w") as copy:
        for name in dict.fromkeys(source.namelist()):
            copy.writestr(name, source.read(name))
    packed.seek(0)
    return packed
