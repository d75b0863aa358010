"""Parses text files across the ranks, and agrees on one type for each column."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING

from mpimine.columns import Column, unique_names
from mpimine.errors import listing, plural
from mpimine.log import Log
from mpimine.settings import Reading
from mpimine.tables.parts import Stamp, reading
from mpimine.tables.paths import Format
from mpimine.tables.schema import require_columns
from mpimine.tables.text import pieces
from mpimine.tables.text.dialect import detect
from mpimine.tables.text.evidence import Evidence, conclude, decimal_mark, narrowed, watched_spellings
from mpimine.tables.text.loader import Findings, Loader, Task, TextFile
from mpimine.tables.text.origins import CHUNK_BYTES, GUESSED_CODE_PAGE, Origin, undecodable
from mpimine.tables.text.parsing import BadRecord, PieceParser
from mpimine.tables.text.spool import Scratch, Store, TextPart
from mpimine.world import World

if TYPE_CHECKING:
    from mpimine.checkpoint import Checkpoint


def load_text(
    name: str,
    sources: Sequence[tuple[Stamp, Format]],
    options: Reading,
    world: World,
    log: Log,
    checkpoint: Checkpoint | None,
) -> TextPart:
    """Collective. Each rank keeps the rows that it parsed."""
    files = world.map(lambda source: _study(*source, options), sources)
    for file in files[1:]:
        require_columns(file.origin.path, file.names, files[0].origin.path, files[0].names)
        require_columns(files[0].origin.path, files[0].names, file.origin.path, file.names)
    loader = Loader(files, options, world, log, Scratch() if checkpoint is None else _kept_in(checkpoint))
    tasks = _share_tasks(files, world, log)
    shares = world.allgather(loader.parse(tasks, _first_evidence(files)))
    found = Findings(_first_evidence(files))
    for share in shares:
        found.add(share)
    evidence = narrowed(found.evidence, files[0].dialect.delimiter)
    loader.settle(tasks, evidence)
    for file in files[world.rank :: world.size]:
        file.origin.stamp.verify()
    counts = [sum(share.rows.values()) for share in shares]
    start = sum(counts[: world.rank])
    return TextPart(
        name,
        sum(counts),
        _columns(files, evidence, found),
        _layout(files[0], evidence, found),
        (start, start + counts[world.rank]),
        list(loader.pieces.values()),
        {name: place for place, name in enumerate(files[0].names)},
        loader.store,
        notes=_notes(files, found),
    )


def _kept_in(checkpoint: Checkpoint) -> Store:
    from mpimine.tables.text.kept import Kept

    return Kept(checkpoint)


def _study(stamp: Stamp, format: Format, options: Reading) -> TextFile:
    """Detects a file's dialect, and takes a first look at its columns."""
    with reading(stamp.path):
        origin = Origin.of(stamp, format, options)
        dialect = detect(origin, options)
    file = TextFile(origin, replace(dialect, sample=b""), unique_names(dialect.names))
    parser, anything = PieceParser(dialect.delimiter, file.names, options.missing), Evidence.none_yet(options)
    try:
        table, _ = parser.split(origin.to_utf8(dialect.sample)[0], dict.fromkeys(file.names, Evidence(())))
    except BadRecord:  # it is reported, with its line, when its turn comes
        table, _ = parser.split(b"", dict.fromkeys(file.names, Evidence(())))
    for name, column in zip(file.names, table.columns, strict=True):
        file.first_evidence[name] = parser.parse(column, anything, None).evidence
    # A workbook's numbers are written with a point here, whatever its cells of text show.
    groups = [{name: known} for name, known in file.first_evidence.items()] if origin.sheet else [file.first_evidence]
    for group in groups:
        file.first_evidence |= narrowed(group, dialect.delimiter, is_final=False)
    for column, (name, evidence) in zip(table.columns, file.first_evidence.items(), strict=True):
        if evidence.spellings:
            file.watched[name] = (watched_spellings(evidence) or evidence.spellings)[0]
            continue
        strays = {spelling: parser.strays(column, spelling) for spelling in watched_spellings(anything)}
        if min(strays.values()) < 1:
            file.watched[name] = min(strays, key=lambda spelling: strays[spelling])
    return file


def _first_evidence(files: Sequence[TextFile]) -> dict[str, Evidence]:
    merged = files[0].first_evidence
    for file in files[1:]:
        merged = {name: known + file.first_evidence[name] for name, known in merged.items()}
    return {name: replace(known, present=0, nearly_fitting=0) for name, known in merged.items()}


def _share_tasks(files: Sequence[TextFile], world: World, log: Log) -> list[Task]:
    """This rank's pieces: consecutive ones, of about an equal share of the bytes."""

    def probe(chunk: tuple[int, int]) -> pieces.Probe:
        file = files[chunk[0]]
        with reading(file.origin.path):
            return pieces.probe(file.origin, file.dialect, chunk[1])

    plain = [(index, file) for index, file in enumerate(files) if not file.origin.is_stream]
    chunks = [(index, start) for index, file in plain for start in pieces.chunk_starts(file.origin, file.dialect)]
    probes = zip(chunks, world.map(probe, chunks), strict=True)
    tasks: list[Task] = [(index, None) for index, file in enumerate(files) if file.origin.is_stream]
    if 0 < len(tasks) < world.size or any(files[index].origin.stamp.size > 16 * CHUNK_BYTES for index, _ in tasks):
        log.note(
            f"{files[tasks[0][0]].origin.path} is one stream, which only one rank can read. "
            "Run `mpimine convert` once to read it in parallel from then on."
        )
    for index, group in groupby(probes, lambda pair: pair[0][0]):
        tasks += [(index, span) for span in pieces.cuts(files[index].origin, [found for _, found in group])]
    tasks.sort(key=lambda task: (task[0], task[1] or ()))
    sizes = [span[1] - span[0] if span else files[index].origin.stamp.size for index, span in tasks]
    mine, before, total = [], 0, sum(sizes) + 1
    for task, size in zip(tasks, sizes, strict=True):
        if (before + size // 2 * (len(tasks) > 1)) * world.size // total == world.rank:
            mine.append(task)
        before += size
    return mine


def _columns(files: Sequence[TextFile], evidence: dict[str, Evidence], found: Findings) -> list[Column]:
    columns = []
    for name, written in zip(files[0].names, files[0].dialect.names, strict=True):
        place = ""
        if stray := evidence[name].stray:
            above = sum(rows for (file, offset), rows in found.rows.items() if file == stray[0] and offset < stray[1])
            place = f"data row {above + stray[2] + 1} of {files[stray[0]].origin.path}"
        if written or evidence[name].present:  # a column with no name and no value is only a stray separator
            columns.append(conclude(name, evidence[name], place))
    return columns


def _encodings(index: int, file: TextFile, found: Findings) -> set[str]:
    guesses = [file.dialect.guessed_encoding, *(encoding for at, encoding in found.encodings if at == index)]
    return set(filter(None, guesses))


def _layout(file: TextFile, evidence: dict[str, Evidence], found: Findings) -> str:
    origin = file.origin
    if origin.sheet is not None:
        return f"sheet {origin.sheet!r} of a workbook, {str(file.dialect).partition(', ')[2]}"
    encoding = origin.encoding or min(_encodings(0, file, found), default="utf-8")
    comma = "decimal comma" if decimal_mark(evidence.values()) == "," else None
    return ", ".join(filter(None, ("text", origin.compression, encoding, str(file.dialect), comma)))


def _notes(files: Sequence[TextFile], found: Findings) -> list[str]:
    notes = {}
    for index, file in reversed(list(enumerate(files))):  # the first file stands for the others
        path, dialect, encodings = file.origin.path, file.dialect, _encodings(index, file, found)
        if len(encodings) > 1:
            raise undecodable(path, None)
        if GUESSED_CODE_PAGE in encodings:
            notes["encoding"] = f"{path} is not UTF-8 and is read as Windows-1252. --encoding names another."
        if dialect.header_line is None:
            notes["header"] = f"{path} has no header, so its columns are column1, column2, ... (else add --header)"
        if dialect.is_header_doubtful:
            names = listing(map(repr, dialect.names), 4)
            notes["doubt"] = f"{path}: {names} is taken as the header. If it is none, add --no-header."
        if re.search(r"/[^/=]+=[^/]*/[^/]*$", path):
            notes["partitions"] = f"folders such as {os.path.dirname(path)} give a column only to Parquet files"
        if dialect.skipped_lines:
            skipped = plural(dialect.skipped_lines, "line")
            notes["skipped"] = f"{path}: passed over {skipped} above the data; {dialect}. --skip-rows overrides this."
    if found.swallowed:
        notes["quotes"] = f"warning: the quoted field {found.swallowed} spans lines that look like rows. Check it."
    if found.empty_rows:
        notes["empty"] = f"passed over {plural(found.empty_rows, 'empty row')}"
    return list(notes.values())
