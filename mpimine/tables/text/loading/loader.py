"""Parses one rank's pieces of text into the cache."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from mpimine.base.errors import InputError
from mpimine.base.log import Log
from mpimine.base.reading import reading
from mpimine.base.settings import Reading
from mpimine.parallel.checkpoint import Checkpoint
from mpimine.parallel.threads import in_threads
from mpimine.parallel.world import World
from mpimine.tables.hints import Hints
from mpimine.tables.missing import MissingCodes
from mpimine.tables.text.loading import pieces
from mpimine.tables.text.loading.cache import Key, Piece, PieceCache, encode
from mpimine.tables.text.parsing.conversion import ParsedColumn, RawColumn
from mpimine.tables.text.parsing.inference import TypeEvidence
from mpimine.tables.text.parsing.parser import BadRecord, PieceParser
from mpimine.tables.text.sniffing.dialect import Dialect
from mpimine.tables.text.sniffing.footer import Tail, TailFinder
from mpimine.tables.text.sniffing.totals import ColumnSums, ends_in_data
from mpimine.tables.text.spellings import WITHOUT_MARK, as_shown, matches
from mpimine.tables.text.streams.source import TextSource

Task = tuple[int, tuple[int, int] | None]  # a file, and a piece of it or None for a whole stream
FileSums = dict[int, list[ColumnSums]]  # by file, for each column

_WORTH_A_THREAD = 256 << 10  # bytes a task; smaller ones take mostly Python's time


class _MayEndInFooter(Exception):
    """A file that was parsed whole must be parsed without its tail."""


class _Text(NamedTuple):
    """A piece. That of a plain file is read by the thread that parses it."""

    file: int
    offset: int
    read: Callable[[], bytes]


@dataclass
class TextFile:
    """A file, with what sniffing has found. `names` are those of its columns, made unique."""

    source: TextSource
    dialect: Dialect
    names: list[str]
    finder: TailFinder
    first_evidence: dict[str, TypeEvidence] = field(default_factory=dict)


@dataclass
class ParseSummary:
    """What one rank, or all of them, learned from parsing."""

    evidence: dict[str, TypeEvidence]
    rows: dict[Key, int] = field(default_factory=dict)  # that are not empty
    encodings: set[tuple[int, str]] = field(default_factory=set)
    empty_rows: int = 0
    swallowed: str | None = None  # a quoted field that may be rows

    def add(self, other: ParseSummary) -> ParseSummary:
        self.evidence = {name: known + other.evidence[name] for name, known in self.evidence.items()}
        self.rows |= other.rows
        self.encodings |= other.encodings
        self.empty_rows += other.empty_rows
        self.swallowed = self.swallowed or other.swallowed
        return self


class Loader:
    """`tails` holds those of the plain files that end on this rank. A stream's is added as it is read.

    None stands for a file of one piece. That is parsed whole, and given a tail only if its last rows are in doubt.
    """

    def __init__(
        self, files: Sequence[TextFile], names: list[str], tails: dict[int, Tail | None], options: Reading,
        world: World, log: Log, checkpoint: Checkpoint | None, threads: int, hints: Hints,
    ) -> None:  # fmt: skip
        self._files, self._names, self._world, self._log = files, names, world, log
        self._threads, self._hints = threads, hints
        self._codes = MissingCodes.parse(options.missing, names)
        self._sums: dict[Key, list[ColumnSums]] = {}
        self.cache, self.tails = PieceCache(checkpoint), {index: tail for index, tail in tails.items() if tail}
        self._whole_files = tails.keys() - self.tails.keys()
        self.pieces: dict[Key, Piece] = {}

    def parse(self, tasks: Sequence[Task], known: dict[str, TypeEvidence]) -> ParseSummary:
        """Parses all but the tails, or loads a piece from the checkpoint. Each thread holds one piece at a time."""
        summary = ParseSummary(known)

        def parse_one(item: tuple[_Text, dict[str, TypeEvidence]]) -> tuple[Piece, Any] | None:
            (index, offset, read), evidence = item
            text, cached = read(), self.cache.load(index, offset)
            # The first release noted no size, and read footers, codes and some cells otherwise.
            cached_bytes = cached and cached[1].get("bytes")
            if index in self._whole_files and cached_bytes != len(text):
                with suppress(InputError, _MayEndInFooter):  # a footer need not be rows, nor in their encoding
                    return self._parse_piece(index, offset, text, evidence, is_whole_file=True)
                self.tails[index] = self._files[index].finder.find([(offset, text)], offset + len(text))
                text = text[: self.tails[index].start - offset]
            if not text:
                return None
            return cached if cached_bytes == len(text) else self._parse_piece(index, offset, text, evidence)

        items = ((text, summary.evidence) for text in self._texts(tasks))
        threads = self._threads if sum(self._size(task) for task in tasks) > len(tasks) * _WORTH_A_THREAD else 1
        for parsed in filter(None, in_threads(parse_one, items, threads, self._world.check)):
            summary.add(self._register(*parsed))
        return summary

    def parse_last_rows(self, texts: Mapping[Key, bytes], known: dict[str, TypeEvidence]) -> ParseSummary:
        """Parses what has turned out to be data in the tails."""
        summary = ParseSummary(known)
        self.cache.last_rows.update(texts)
        for (index, offset), text in texts.items():
            summary.add(self._register(*self._parse_piece(index, offset, text, summary.evidence)))
        return summary

    def reparse_stale(self, tasks: Sequence[Task], evidence: dict[str, TypeEvidence]) -> None:
        """Parses again the pieces that are stored in a spelling which a later value ruled out."""
        wanted = [next(iter(evidence[name].spellings), None) for name in self._names]
        stale = {key for key, piece in self.pieces.items() if not piece.is_valid_for(wanted)}
        for key in sorted(stale.intersection(self.cache.last_rows)):
            self._register(*self._parse_piece(*key, self.cache.last_rows[key], evidence))
        stale.difference_update(self.cache.last_rows)
        files = {index for index, _ in stale}
        again = [(index, span) for index, span in tasks if ((index, span[0]) in stale if span else index in files)]
        texts = (text for text in self._texts(again) if (text.file, text.offset) in stale)

        def parse_one(text: _Text) -> tuple[Piece, Any]:
            return self._parse_piece(text.file, text.offset, text.read(), evidence)

        for parsed in in_threads(parse_one, texts, min(self._threads, len(stale)), self._world.check):
            self._register(*parsed)

    def sums(self) -> FileSums:
        """By file, the sums of each column over this rank's pieces."""
        by_file: FileSums = {}
        for (index, _), sums in self._sums.items():
            add_sums(by_file, {index: sums})
        return by_file

    def _size(self, task: Task) -> int:
        index, span = task
        return self._files[index].source.stamp.size if span is None else span[1] - span[0]

    def _register(self, piece: Piece, metadata: Any) -> ParseSummary:
        key = piece.file, piece.offset
        self.pieces[key], self._sums[key] = piece, [ColumnSums(*sums) for sums in metadata["sums"]]
        evidence = dict(zip(self._names, map(TypeEvidence.from_json, metadata["evidence"]), strict=True))
        encodings = {(piece.file, metadata["encoding"])} if metadata["encoding"] else set()
        kept = metadata["empty_rows"] if self._hints.keeps_empty_rows else 0
        dropped = metadata["empty_rows"] - kept
        return ParseSummary(evidence, {key: piece.rows - kept}, encodings, dropped, metadata["swallowed"])

    def _texts(self, tasks: Sequence[Task]) -> Iterator[_Text]:
        for done, (index, span) in enumerate(tasks):
            if span is None:
                texts = self._stream_texts(index)
            else:
                texts = iter([_Text(index, span[0], partial(self._read, index, span))] if span[0] < span[1] else [])
            for text in texts:
                self._world.check()
                self._log.progress(done / len(tasks))
                yield text

    def _stream_texts(self, index: int) -> Iterator[_Text]:
        file, keep = self._files[index], partial(self.tails.__setitem__, index)
        with reading(file.source.path):
            for offset, text in pieces.stream_pieces(file.source, file.dialect, file.finder, keep):
                file.source.stamp.verify()
                if text:
                    yield _Text(index, offset, partial(bytes, text))

    def _read(self, index: int, span: tuple[int, int]) -> bytes:
        source = self._files[index].source
        with reading(source.path):
            _, text = pieces.read(source, span)
        source.stamp.verify()
        return text[: self.tails[index].start - span[0]] if index in self.tails else text

    def _parse_piece(
        self, index: int, offset: int, raw: bytes, known: dict[str, TypeEvidence], *, is_whole_file: bool = False
    ) -> tuple[Piece, Any]:
        file = self._files[index]
        text, encoding = file.source.to_utf8(raw)
        parser = PieceParser(file.dialect.delimiter, file.names, self._codes, self._hints.keeps_empty_rows)
        try:
            parsed = parser.read(text, known)
        except BadRecord as bad:
            lines = len(text[: bad.offset].splitlines())
            before = sum(map(len, raw.splitlines(keepends=True)[:lines]))
            problem = bad.problem
            if (index, offset) in self.cache.last_rows:
                problem += " If it is part of a footer, see --skip-footer."
            raise pieces.error_at(file.source, offset + before, problem) from None
        by_name = dict(parsed.columns)
        for name in set(self._names).difference(by_name):  # excluded, and only in other files
            nulls = RawColumn(pa.nulls(parsed.rows, pa.string()).dictionary_encode())
            by_name[name] = parser.parse(nulls, known[name])
        columns = [by_name[name] for name in self._names]
        sums = list(map(_sums_of, columns))
        if is_whole_file and not (
            all(_is_read_as_expected(by_name[name], known[name]) for name in file.names)
            and ends_in_data((column.values, column.labels, its) for column, its in zip(columns, sums, strict=True))
        ):
            raise _MayEndInFooter
        if self._hints.verbatim:
            columns += parser.verbatim(text, known, list(self._hints.verbatim))
        if file.source.sheet is not None:
            columns = list(map(_with_numbers_as_shown, columns))
        layout, arrays = encode(columns)
        del columns[len(self._names) :]  # the verbatim ones
        piece = Piece(index, offset, parsed.rows, layout)
        metadata: dict[str, Any] = {
            "evidence": [column.evidence.to_json(index, offset) for column in columns],
            "encoding": encoding,
            "empty_rows": parsed.empty_rows,
            "bytes": len(raw),
            "sums": sums,
            "swallowed": parsed.swallowed and f"{parsed.swallowed!r} in {file.source.path}",
        }
        self.cache.save(piece, arrays, metadata)
        return piece, metadata


def add_sums(by_file: FileSums, more: FileSums) -> FileSums:
    """Adds the sums of some more rows to those of their files."""
    for index, sums in more.items():
        by_file[index] = list(map(ColumnSums.plus, by_file[index], sums)) if index in by_file else sums
    return by_file


def _is_read_as_expected(column: ParsedColumn, known: TypeEvidence) -> bool:
    """If not, a footer may have changed its type, or its sums may rest on the wrong decimal mark."""
    found = column.evidence
    is_ambiguous = found.example and found.styles == {".", ","} and "comma-separated point" not in found.signs
    return column.spelling == next(iter(known.spellings), None) and not is_ambiguous


def _sums_of(column: ParsedColumn) -> ColumnSums:
    if column.spelling is not None and column.spelling.is_number:
        values = column.values
        sums = ColumnSums.of(values.data if values.valid is None else values.data[values.valid])
        return ColumnSums.of(values.present()) if math.isnan(sums.total) else sums  # looking for NaN costs a pass
    return ColumnSums(math.nan if column.evidence.present else 0.0)


def _with_numbers_as_shown(column: ParsedColumn) -> ParsedColumn:
    """In a sheet's column of text, a number is a label like any other."""
    if column.labels is None or not matches(column.labels, WITHOUT_MARK).any():
        return column
    return replace(column, labels=pa.array(map(as_shown, column.labels.to_pylist()), pa.string()))
