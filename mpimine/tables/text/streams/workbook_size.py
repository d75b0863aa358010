"""What a workbook will take in memory, learnt before calamine loads it.

calamine holds a sheet as a dense grid from its first cell to its last, however few of them have a value.
"""

import os
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

_GRID_BYTES = 34  # for each place in the grid
_CELL_BYTES = 72  # more for each that has a value, while the grid is built
_BINARY_GROWTH = 12  # of .xls and .xlsb, whose cells are not looked at
_CELL_ADDRESS = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')


def workbook_bytes(path: str, sheet: str | None) -> int:
    """For this sheet, or for all if none is named. It is 0 for a damaged file, which the reader will report."""
    if not zipfile.is_zipfile(path):
        return _BINARY_GROWTH * os.path.getsize(path)
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
            if "xl/workbook.xml" not in sizes:
                return sizes.get("content.xml", 0) * 2 or _BINARY_GROWTH * sum(sizes.values())
            shared = sizes.get("xl/sharedStrings.xml", 0)
            strings = (
                sum(piece.count(b"si>") for piece in _pieces(archive, "xl/sharedStrings.xml")) // 2 if shared else 0
            )
            mean = shared // max(1, strings)
            return 2 * shared + sum(_sheet_bytes(archive, member, mean) for member in _sheets(archive, sheet))
    except Exception:
        return 0


def _sheets(archive: zipfile.ZipFile, wanted: str | None) -> Iterator[str]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if wanted in (None, sheet.get("name")):
            target = next(targets[value] for key, value in sheet.items() if key.endswith("}id"))
            yield target[1:] if target.startswith("/") else f"xl/{target}"


def _sheet_bytes(archive: zipfile.ZipFile, member: str, shared_string_bytes: int) -> int:
    height = width = cells = text = 0
    for piece in _pieces(archive, member):
        count = piece.count(b"</c>") + piece.count(b":c>")
        cells += count
        # Each cell gets its own copy of a shared string. What is not markup is a string of the cell's own.
        text += shared_string_bytes * piece.count(b' t="s"') + 2 * max(0, len(piece) - 60 * count)
        if addresses := _CELL_ADDRESS.findall(piece):
            height = max(height, int(addresses[-1][1]))
            width = max(width, *map(_column_number, {letters for letters, _ in addresses}))
    return _GRID_BYTES * max(cells, height * width) + _CELL_BYTES * cells + text


def _pieces(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """The XML, cut only between tags."""
    with archive.open(member) as file:
        rest = b""
        while data := file.read(1 << 20):
            piece, end, rest = (rest + data).rpartition(b">")
            yield piece + end


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
