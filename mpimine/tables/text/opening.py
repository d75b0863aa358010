"""Parses text files across the ranks, and agrees on one type for each column."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace

from mpimine.base.columns import Column, matching, unique_names
from mpimine.base.log import Log
from mpimine.base.reading import Stamp, reading
from mpimine.base.settings import Reading
from mpimine.parallel.checkpoint import Checkpoint
from mpimine.parallel.world import World
from mpimine.tables.hints import NO_HINTS, Hints, categorical_columns, verbatim_name
from mpimine.tables.missing import MissingCodes
from mpimine.tables.paths import Format
from mpimine.tables.schema import require_columns
from mpimine.tables.text.loading.loader import Loader, ParseSummary, Task, TextFile
from mpimine.tables.text.loading.notes import describe_layout, reading_notes
from mpimine.tables.text.loading.part import TextPart
from mpimine.tables.text.loading.partition import assign_pieces, joined_tasks
from mpimine.tables.text.loading.pieces import BadRow
from mpimine.tables.text.loading.trimming import trim_footers
from mpimine.tables.text.parsing.inference import TypeEvidence, infer_column, resolve_ambiguities
from mpimine.tables.text.parsing.parser import BadRecord, PieceParser
from mpimine.tables.text.sniffing.dialect import begins_alike, missing_words, sniff_dialect
from mpimine.tables.text.sniffing.footer import TailFinder
from mpimine.tables.text.streams.source import TextSource


def load_text(
    name: str,
    sources: Sequence[tuple[Stamp, Format]],
    options: Reading,
    world: World,
    log: Log,
    checkpoint: Checkpoint | None,
    check_names: Callable[[Sequence[str]], None] = lambda names: None,
    chunks_at_once: int = 1,
    hints: Hints = NO_HINTS,
) -> TextPart:
    """Collective. Parses the files as one table, of which each rank caches the rows that it parsed.

    One pass over the text. A piece is parsed again only if a later value changes how one of its columns is read.
    `check_names` is given the names of the columns before any piece is parsed, and may refuse them.
    The budget has room to parse `chunks_at_once`: on several threads, and joined into longer pieces.
    """
    (model,) = world.map(lambda given: _sniff_file(*given, options, hints), sources[:1])
    files = [model, *world.map(lambda given: _sniff_file(*given, options, hints, model), sources[1:])]
    for file, (stamp, _) in zip(files, sources, strict=True):  # the rank that sniffed it may have another copy
        file.source = replace(file.source, stamp=stamp)
    names = _common_names(files, options)
    check_names(names)
    categorical = categorical_columns(options.categorical, names, name)
    texts = categorical.union(hints.texts).intersection(names)
    hints = hints._replace(verbatim=[each for each in names if each in hints.verbatim])
    for file in files:
        require_columns(file.source.path, file.names, "another file", hints.verbatim)
    copies = [Column(verbatim_name(each), "text") for each in hints.verbatim]
    summary = ParseSummary(_first_evidence(files, names, options) | dict.fromkeys(texts, TypeEvidence(())))
    threads = min(world.threads, chunks_at_once)

    def parse_pieces(*, follow_quotes: bool) -> tuple[list[Task], Loader, ParseSummary] | None:
        """None on all ranks if any fails on a cut that was a guess."""
        tasks, tails = assign_pieces(files, world, log, follow_quotes=follow_quotes)
        if checkpoint is None:  # a resumed run must find the same pieces, whatever its ranks and budget
            tasks = joined_tasks(tasks, chunks_at_once // threads, threads)
        loader, parsed = Loader(files, names, tails, options, world, log, checkpoint, threads, hints), None
        with nullcontext() if follow_quotes else suppress(BadRow):
            parsed = loader.parse(tasks, summary.evidence)
        if not world.fold_all(parsed is not None, operator.and_) or parsed is None:
            return None
        return tasks, loader, parsed

    # Hardly any file has line breaks within quotes, and a cut at one leaves the piece before it with an open quote.
    # So the text is cut unread at first, unless a checkpoint would keep pieces from a wrong cut.
    is_guess = checkpoint is None and not all(file.source.is_stream for file in files)
    outcome = (is_guess and parse_pieces(follow_quotes=False)) or parse_pieces(follow_quotes=True)
    assert outcome
    tasks, loader, parsed = outcome

    def agree(mine: ParseSummary) -> dict[str, TypeEvidence]:
        summary.add(world.fold_all(mine, ParseSummary.add))
        evidence = resolve_ambiguities(summary.evidence, files[0].dialect.delimiter, hints.styles)
        loader.reparse_stale(tasks, evidence)
        return evidence

    # The last rows wait for the sums of the others, so that a total has no say in the types.
    evidence = agree(parsed)
    last_rows, footer_notes = trim_footers(files, loader, summary, evidence, world, hints.keeps_empty_rows)
    evidence = agree(loader.parse_last_rows(last_rows, _without_counts(summary.evidence)))
    for file in files[world.rank :: world.size]:
        file.source.stamp.verify()
    rank_rows = sum(piece.rows for piece in loader.pieces.values())
    start, rows = world.offsets(rank_rows)
    columns = _columns(files, evidence, summary)
    label_bytes = max((int(piece.layout["label_bytes"].max()) for piece in loader.pieces.values()), default=0)
    part = TextPart(
        name,
        rows,
        columns,
        describe_layout(files[0], evidence, summary),
        (start, start + rank_rows),
        [loader.pieces[key] for key in sorted(loader.pieces)],
        {name: place for place, name in enumerate([*names, *(copy.name for copy in copies)])},
        loader.cache,
        world.fold_all(label_bytes, max),
        notes=reading_notes(files, summary) + footer_notes,
        verbatim=copies,
        encoding=_encoding(files, summary),
        has_footer=bool(footer_notes),
        matched_codes={
            (name, code) for name, known in evidence.items() if known.spellings for code in known.matched_codes
        },
    )
    for place, column in enumerate(columns):
        if column.name in categorical and world.fold_all(part.spells_numbers(column.name), operator.and_):
            part.columns[place] = column._replace(stored="number")
    return part


def _sniff_file(
    stamp: Stamp, format: Format, options: Reading, hints: Hints, model: TextFile | None = None
) -> TextFile:
    """Detects a file's dialect and takes a first look at its columns, unless it begins as the model does."""
    with reading(stamp.path):
        source = TextSource.from_file(stamp, format, options, hints.encoding)
        if model and begins_alike(source, model.source, model.dialect):
            return replace(model, source=source, first_evidence={})
        dialect = sniff_dialect(source, options)
    encoding = "utf-8" if source.is_recoded else source.encoding
    finder = TailFinder(dialect.delimiter, len(dialect.names), encoding, missing_words(options), options.skip_footer)
    file = TextFile(source, replace(dialect, sample=b""), unique_names(dialect.names), finder)
    # A code for a column that only other files have is checked once they are all known.
    codes = MissingCodes.parse(map(str, options.missing), file.names)
    parser, anything = PieceParser(dialect.delimiter, file.names, codes), TypeEvidence.initial(options)
    # The sample may reach into the footer, which must rule no spelling out.
    sample = dialect.sample[: finder.find([(0, dialect.sample)], len(dialect.sample)).start]
    try:
        parsed = parser.read(source.to_utf8(sample)[0], dict.fromkeys(file.names, anything), as_strings=True)
    except BadRecord:  # it is reported, with its line, when its turn comes
        return file
    file.first_evidence = {name: column.evidence for name, column in parsed.columns.items()}
    return file


def _common_names(files: Sequence[TextFile], options: Reading) -> list[str]:
    """The columns of all files. Only one that is excluded may be lacking in some."""
    names = list(dict.fromkeys(name for file in files for name in file.names))
    excluded = {name for pattern in options.exclude for name in matching(pattern, names)}
    first = files[0]
    for file in files[1:]:
        require_columns(file.source.path, file.names, first.source.path, set(first.names) - excluded)
        require_columns(first.source.path, first.names, file.source.path, set(file.names) - excluded)
    return names


def _encoding(files: Sequence[TextFile], summary: ParseSummary) -> str | None:
    """That of the first file which is not in UTF-8."""
    found = [name for file in files for name in (file.source.encoding, file.dialect.guessed_encoding)]
    found += [name for _, name in sorted(summary.encodings)]
    return next((name for name in found if name not in (None, "utf-8")), None)


def _first_evidence(files: Sequence[TextFile], names: list[str], options: Reading) -> dict[str, TypeEvidence]:
    merged = dict.fromkeys(names, TypeEvidence.initial(options))
    for file in files:
        merged |= {name: merged[name] + known for name, known in file.first_evidence.items()}
    return _without_counts(merged)


def _without_counts(evidence: dict[str, TypeEvidence]) -> dict[str, TypeEvidence]:
    """What it rules out, without its counts, so that it can be added again."""
    return {name: replace(known, present=0, nearly_fitting=0) for name, known in evidence.items()}


def _columns(files: Sequence[TextFile], evidence: dict[str, TypeEvidence], summary: ParseSummary) -> list[Column]:
    columns = []
    written = {name for file in files for name, cell in zip(file.names, file.dialect.names, strict=True) if cell}
    for name in evidence:
        place = ""
        if stray := evidence[name].stray:
            index, piece_offset, row, _ = stray
            earlier = [key for key in summary.rows if (index, 0) <= key < (index, piece_offset)]
            above = sum(summary.rows[key] for key in earlier)
            place = f"data row {above + row + 1} of {files[index].source.path}"
        if name in written or evidence[name].present:  # a column with no name and no value is only a stray separator
            columns.append(infer_column(name, evidence[name], place))
    return columns
