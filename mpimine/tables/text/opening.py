"""Parses text files across the ranks, and agrees on one type for each column."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING

from mpimine.base.columns import Column, matching, unique_names
from mpimine.base.errors import listing, plural
from mpimine.base.log import Log
from mpimine.base.reading import Stamp, reading
from mpimine.base.settings import Reading
from mpimine.parallel.world import World
from mpimine.tables.missing import MissingCodes
from mpimine.tables.paths import Format
from mpimine.tables.schema import require_columns
from mpimine.tables.text import pieces
from mpimine.tables.text.dialect import detect, missing_words
from mpimine.tables.text.endings import end_files
from mpimine.tables.text.evidence import Evidence, conclude, decimal_mark, narrowed
from mpimine.tables.text.footer import Tail, TailFinder
from mpimine.tables.text.loader import Findings, Loader, Task, TextFile
from mpimine.tables.text.origins import CHUNK_BYTES, GUESSED_CODE_PAGE, Origin, undecodable
from mpimine.tables.text.parsing import BadRecord, PieceParser
from mpimine.tables.text.spool import Store, TextPart

if TYPE_CHECKING:
    from mpimine.parallel.checkpoint import Checkpoint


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
    names = _common_names(files, options)
    tasks, tails = _share_tasks(files, world, log)
    loader = Loader(files, names, tails, options, world, log, None if checkpoint is None else _kept_in(checkpoint))
    found = Findings(_first_evidence(files, names, options))

    def agree(mine: Findings) -> dict[str, Evidence]:
        for share in world.allgather(mine):
            found.add(share)
        evidence = narrowed(found.evidence, files[0].dialect.delimiter)
        loader.settle(tasks, evidence)
        return evidence

    # The last rows wait for the sums of the others, so that a total has no say in the types.
    evidence = agree(loader.parse(tasks, found.evidence))
    last_rows, footer_notes = end_files(files, loader, found, evidence, world)
    evidence = agree(loader.parse_last_rows(last_rows, _uncounted(found.evidence)))
    for file in files[world.rank :: world.size]:
        file.origin.stamp.verify()
    counts = world.allgather(sum(piece.rows for piece in loader.pieces.values()))
    columns = _columns(files, evidence, found)
    start = sum(counts[: world.rank])
    return TextPart(
        name,
        sum(counts),
        columns,
        _layout(files[0], evidence, found),
        (start, start + counts[world.rank]),
        [loader.pieces[key] for key in sorted(loader.pieces)],
        {name: place for place, name in enumerate(names)},
        loader.store,
        notes=_notes(files, found) + footer_notes,
        has_footer=bool(footer_notes),
        matched_codes={
            (name, code) for name, known in evidence.items() if known.spellings for code in known.matched_codes
        },
    )


def _kept_in(checkpoint: Checkpoint) -> Store:
    from mpimine.tables.text.kept import Kept

    return Kept(checkpoint)


def _study(stamp: Stamp, format: Format, options: Reading) -> TextFile:
    """Detects a file's dialect, and takes a first look at its columns."""
    with reading(stamp.path):
        origin = Origin.of(stamp, format, options)
        dialect = detect(origin, options)
    encoding = "utf-8" if origin.is_recoded else origin.encoding
    finder = TailFinder(dialect.delimiter, len(dialect.names), encoding, missing_words(options), options.skip_footer)
    file = TextFile(origin, replace(dialect, sample=b""), unique_names(dialect.names), finder)
    # A code for a column that only other files have is checked once they are all known.
    codes = MissingCodes.parse(map(str, options.missing), file.names)
    parser, anything = PieceParser(dialect.delimiter, file.names, codes), Evidence.none_yet(options)
    # The sample may reach into the footer, which must rule no spelling out.
    sample = dialect.sample[: finder.find([(0, dialect.sample)], len(dialect.sample)).start]
    try:
        table, _ = parser.split(origin.to_utf8(sample)[0], dict.fromkeys(file.names, Evidence(())))
    except BadRecord:  # it is reported, with its line, when its turn comes
        return file
    file.first_evidence = {name: parser.parse(table[name], anything).evidence for name in file.names}
    return file


def _common_names(files: Sequence[TextFile], options: Reading) -> list[str]:
    """The columns of all files. Only one that is excluded may be lacking in some."""
    names = list(dict.fromkeys(name for file in files for name in file.names))
    excluded = {name for pattern in options.exclude for name in matching(pattern, names)}
    first = files[0]
    for file in files[1:]:
        require_columns(file.origin.path, file.names, first.origin.path, set(first.names) - excluded)
        require_columns(first.origin.path, first.names, file.origin.path, set(file.names) - excluded)
    return names


def _first_evidence(files: Sequence[TextFile], names: list[str], options: Reading) -> dict[str, Evidence]:
    merged = dict.fromkeys(names, Evidence.none_yet(options))
    for file in files:
        merged |= {name: merged[name] + known for name, known in file.first_evidence.items()}
    return _uncounted(merged)


def _uncounted(evidence: dict[str, Evidence]) -> dict[str, Evidence]:
    """What it rules out, without its counts, so that it can be added again."""
    return {name: replace(known, present=0, nearly_fitting=0) for name, known in evidence.items()}


def _share_tasks(files: Sequence[TextFile], world: World, log: Log) -> tuple[list[Task], dict[int, Tail]]:
    """(this rank's pieces: consecutive ones, of about an equal share of the bytes; the tails that follow them)."""

    def find_tail(index: int) -> Tail:
        origin = files[index].origin
        with reading(origin.path):
            backwards = (pieces.read(origin, span) for span in reversed(spans[index]))
            return files[index].finder.find(backwards, origin.stamp.size)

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
    spans = {
        index: pieces.cuts(files[index].origin, [found for _, found in group])
        for index, group in groupby(probes, lambda pair: pair[0][0])
    }
    tails = dict(zip(spans, world.map(find_tail, list(spans)), strict=True))
    for index, tail in tails.items():
        above = [(start, min(stop, tail.start)) for start, stop in spans[index] if start < tail.start]
        tasks += [(index, span) for span in above or [(tail.start, tail.start)]]
    tasks.sort(key=lambda task: (task[0], task[1] or ()))
    sizes = [span[1] - span[0] if span else files[index].origin.stamp.size for index, span in tasks]
    mine, before, total = [], 0, sum(sizes) + 1
    for task, size in zip(tasks, sizes, strict=True):
        if (before + size // 2 * (len(tasks) > 1)) * world.size // total == world.rank:
            mine.append(task)
        before += size
    return mine, {index: tails[index] for index, span in mine if span and span[1] == tails[index].start}


def _columns(files: Sequence[TextFile], evidence: dict[str, Evidence], found: Findings) -> list[Column]:
    columns = []
    written = {name for file in files for name, cell in zip(file.names, file.dialect.names, strict=True) if cell}
    for name in evidence:
        place = ""
        if stray := evidence[name].stray:
            above = sum(rows for (file, offset), rows in found.rows.items() if file == stray[0] and offset < stray[1])
            place = f"data row {above + stray[2] + 1} of {files[stray[0]].origin.path}"
        if name in written or evidence[name].present:  # a column with no name and no value is only a stray separator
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
    packing = origin.compression if origin.member is None else f"{origin.member!r} of a zip archive"
    return ", ".join(filter(None, ("text", packing, encoding, str(file.dialect), comma)))


def _notes(files: Sequence[TextFile], found: Findings) -> list[str]:
    notes: dict[str, str] = {}
    for index, file in reversed(list(enumerate(files))):  # the first file stands for the others
        path, dialect, encodings = file.origin.path, file.dialect, _encodings(index, file, found)
        if len(encodings) > 1:
            raise undecodable(path, None)
        notes |= {note[:12]: f"{path}: {note}" for note in file.origin.notes}  # one of each kind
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
