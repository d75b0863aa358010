"""Decides, across the ranks, which of the last rows of each file are data and which are a footer."""

import operator
from collections import Counter
from collections.abc import Sequence

from mpimine.base.errors import plural
from mpimine.parallel.world import World
from mpimine.tables.text.loading.cache import Key
from mpimine.tables.text.loading.loader import Loader, ParseSummary, TextFile, add_sums
from mpimine.tables.text.parsing.inference import TypeEvidence
from mpimine.tables.text.sniffing.footer import Tail, TailRow
from mpimine.tables.text.sniffing.totals import ColumnSums, Ending, find_ending
from mpimine.tables.text.spellings import as_shown


def trim_footers(
    files: Sequence[TextFile],
    loader: Loader,
    summary: ParseSummary,
    evidence: dict[str, TypeEvidence],
    world: World,
    keeps_empty_rows: bool,
) -> tuple[dict[Key, bytes], list[str]]:
    """Collective. Returns the text of the data rows in this rank's tails, and notes on what all ranks passed over."""
    sums = loader.sums()
    ending_elsewhere = {index: part for index, part in sums.items() if index not in loader.tails}
    add_sums(sums, world.fold_all(ending_elsewhere, add_sums))  # now whole for the files that end on this rank
    rows: Counter[int] = Counter()
    for (index, _), count in summary.rows.items():
        rows[index] += count
    marks = {name: "," if known.styles == {","} else "." for name, known in evidence.items()}
    texts, notes = {}, []
    for index, tail in sorted(loader.tails.items()):
        file = files[index]
        by_name = dict(zip(evidence, sums.get(index, [ColumnSums()] * len(evidence)), strict=True))
        ending = find_ending(
            tail, rows[index], [by_name[n] for n in file.names], [marks[n] for n in file.names], file.finder.codes
        )
        text = tail.text[: ending.footer[0].offset - tail.start] if ending.footer else tail.text
        if keeps_empty_rows:  # other programs read a footer as rows, and flags must line up with those
            text += _empty_row(file) * len(ending.footer)
        if text:
            texts[index, tail.start] = text
        notes += _notes(file, tail, ending)
    for index, file in enumerate(files if keeps_empty_rows else ()):  # and so they do a row of units
        first = index, file.dialect.data_offset
        if file.dialect.unit_lines and (first in texts or first in loader.pieces):
            texts[index, 0] = _empty_row(file) * file.dialect.unit_lines
    by_kind: dict[str, list[str]] = {}
    for kind, note in world.fold_all(notes, operator.iadd):
        by_kind.setdefault(kind, []).append(note)
    return texts, [_first_of(alike) for alike in by_kind.values()]


def _empty_row(file: TextFile) -> bytes:
    return b'""' + file.dialect.delimiter.encode() * (len(file.names) - 1) + b"\n"


def _notes(file: TextFile, tail: Tail, ending: Ending) -> list[tuple[str, str]]:
    """(kind, note)"""
    path, notes = file.source.path, []
    if tail.skipped:
        notes.append(("asked", f"{path}: passed over the last {plural(tail.skipped, 'row')}, as --skip-footer asks"))
    if ending.footer:
        kind = "a total or other summary of the rows above" if ending.has_total else "no data"
        rows = f"{plural(len(ending.footer), 'row')} at the end, from {_quoted(file, ending.footer[0])} on"
        notes.append((kind, f"{path}: passed over {rows}, as {kind}. --skip-footer overrides this."))
    if ending.suspect:
        row = f"the row {_quoted(file, tail.lines[-ending.suspect])} at the end of {path}"
        remedy = f"If it is one, add --skip-footer {ending.suspect}."
        notes.append(("suspect", f"warning: {row} is read as data but may be a total or a note. {remedy}"))
    return notes


def _quoted(file: TextFile, line: TailRow) -> str:
    text = file.dialect.delimiter.join(map(as_shown, line.cells)).strip(file.dialect.delimiter)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def _first_of(notes: list[str]) -> str:
    return notes[0] if len(notes) == 1 else f"{notes[0]} (Likewise in {plural(len(notes) - 1, 'more file')}.)"
