"""Tells the user what was sniffed, guessed and passed over."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

from mpimine.base.errors import listing, plural
from mpimine.tables.text.loading.loader import ParseSummary, TextFile
from mpimine.tables.text.parsing.inference import TypeEvidence, decimal_mark
from mpimine.tables.text.streams.source import GUESSED_CODE_PAGE, undecodable


def _encodings(index: int, file: TextFile, summary: ParseSummary) -> set[str]:
    guesses = [file.dialect.guessed_encoding, *(encoding for at, encoding in summary.encodings if at == index)]
    return set(filter(None, guesses))


def describe_layout(file: TextFile, evidence: dict[str, TypeEvidence], summary: ParseSummary) -> str:
    """One line, such as `text, gzip, utf-8, comma-separated, header on line 1`."""
    source = file.source
    if source.sheet is not None:
        return f"sheet {source.sheet!r} of a workbook, {str(file.dialect).partition(', ')[2]}"
    encoding = source.encoding or min(_encodings(0, file, summary), default="utf-8")
    comma = "decimal comma" if decimal_mark(evidence.values()) == "," else None
    packing = source.compression if source.member is None else f"{source.member!r} of a zip archive"
    return ", ".join(filter(None, ("text", packing, encoding, str(file.dialect), comma)))


def reading_notes(files: Sequence[TextFile], summary: ParseSummary) -> list[str]:
    """At most one note of each kind. Raises `InputError` if the pieces of a file differ in their encoding."""
    notes: dict[str, str] = {}
    for index, file in reversed(list(enumerate(files))):  # the first file stands for the others
        path, dialect, encodings = file.source.path, file.dialect, _encodings(index, file, summary)
        if len(encodings) > 1:
            raise undecodable(path, None)
        notes |= {note[:12]: f"{path}: {note}" for note in file.source.notes}  # one of each kind
        if GUESSED_CODE_PAGE in encodings:
            notes["encoding"] = f"{path} is not UTF-8 and is read as Windows-1252. --encoding names another."
        if dialect.header_line is None:
            notes["header"] = f"{path} has no header, so its columns are column1, column2, ... (else add --header)"
        if dialect.is_header_doubtful:
            names = listing(map(repr, dialect.names), 4)
            notes["doubt"] = f"{path}: {names} is taken as the header. If it is none, add --no-header."
        if dialect.is_first_row_doubtful and dialect.header_line is not None:
            remedy = f"If it is the header, add --skip-rows {dialect.header_line + 1}."
            notes["first row"] = f"warning: the first row of {path} has only words where values belong. {remedy}"
        if re.search(r"/[^/=]+=[^/]*/[^/]*$", path):
            notes["partitions"] = f"folders such as {os.path.dirname(path)} give a column only to Parquet files"
        if dialect.skipped_lines:
            skipped = plural(dialect.skipped_lines, "line")
            notes["skipped"] = f"{path}: passed over {skipped} above the data; {dialect}. --skip-rows overrides this."
    if summary.swallowed:
        notes["quotes"] = f"warning: the quoted field {summary.swallowed} spans lines that look like rows. Check it."
    if summary.empty_rows:
        notes["empty"] = f"passed over {plural(summary.empty_rows, 'empty row')}"
    return list(notes.values())
