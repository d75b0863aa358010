"""Parses one rank's pieces of text into a store."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pyarrow as pa

from mpimine.base.columns import Array
from mpimine.base.log import Log
from mpimine.base.reading import reading
from mpimine.base.settings import Reading
from mpimine.parallel.world import World
from mpimine.tables.missing import MissingCodes
from mpimine.tables.text import pieces
from mpimine.tables.text.dialect import Dialect
from mpimine.tables.text.evidence import Evidence
from mpimine.tables.text.footer import Tail, TailFinder
from mpimine.tables.text.numbers import WITHOUT_MARK, as_shown
from mpimine.tables.text.origins import Origin
from mpimine.tables.text.parsing import BadRecord, Parsed, PieceParser
from mpimine.tables.text.spellings import matches
from mpimine.tables.text.spool import Piece, Scratch, Store, encode
from mpimine.tables.text.totals import Sums

Task = tuple[int, tuple[int, int] | None]  # a file, and a piece of it or None for a whole stream
Key = tuple[int, int]  # a file, and the offset of a piece


@dataclass
class TextFile:
    origin: Origin
    dialect: Dialect
    names: list[str]
    finder: TailFinder
    first_evidence: dict[str, Evidence] = field(default_factory=dict)


@dataclass
class Findings:
    """What one rank, or all of them, learned from parsing."""

    evidence: dict[str, Evidence]
    rows: dict[Key, int] = field(default_factory=dict)
    encodings: set[tuple[int, str]] = field(default_factory=set)
    empty_rows: int = 0
    swallowed: str | None = None  # a quoted field that may be rows

    def add(self, other: Findings) -> None:
        self.evidence = {name: known + other.evidence[name] for name, known in self.evidence.items()}
        self.rows |= other.rows
        self.encodings |= other.encodings
        self.empty_rows += other.empty_rows
        self.swallowed = self.swallowed or other.swallowed


class Stores:
    """The last rows of a file are quickly parsed again, so they stay out of a checkpoint."""

    def __init__(self, checkpointed: Store | None) -> None:
        self._scratch = Scratch()
        self._main = checkpointed or self._scratch
        self.last_rows: dict[Key, bytes] = {}

    def put(self, piece: Piece, arrays: list[Array], findings: Any) -> None:
        self._of((piece.file, piece.offset)).put(piece, arrays, findings)

    def recall(self, file: int, offset: int) -> tuple[Piece, Any] | None:
        return self._of((file, offset)).recall(file, offset)

    def opened(self, piece: Piece) -> AbstractContextManager[int]:
        return self._of((piece.file, piece.offset)).opened(piece)

    def _of(self, key: Key) -> Store:
        return self._scratch if key in self.last_rows else self._main


class Loader:
    """`tails` holds those of the plain files that end on this rank. A stream's is added as it is read."""

    def __init__(
        self, files: Sequence[TextFile], names: list[str], tails: dict[int, Tail], options: Reading, world: World,
        log: Log, checkpointed: Store | None,
    ) -> None:  # fmt: skip
        self._files, self._names, self._world, self._log = files, names, world, log
        self._codes = MissingCodes.parse(options.missing, names)
        self._sums: dict[Key, list[Sums]] = {}
        self.store, self.tails = Stores(checkpointed), tails
        self.pieces: dict[Key, Piece] = {}

    def parse(self, tasks: Sequence[Task], known: dict[str, Evidence]) -> Findings:
        """Parses all but the tails."""
        found = Findings(known)
        for index, offset, text in self._texts(tasks):
            recalled = self.store.recall(index, offset)
            # The first release noted no size, and read footers, codes and some cells otherwise.
            if recalled is None or recalled[1].get("bytes") != len(text):
                recalled = self._parse_piece(index, offset, text, found.evidence)
            found.add(self._take(*recalled))
        return found

    def parse_last_rows(self, texts: Mapping[Key, bytes], known: dict[str, Evidence]) -> Findings:
        """Parses what has turned out to be data in the tails."""
        found = Findings(known)
        self.store.last_rows.update(texts)
        for (index, offset), text in texts.items():
            found.add(self._take(*self._parse_piece(index, offset, text, found.evidence)))
        return found

    def settle(self, tasks: Sequence[Task], evidence: dict[str, Evidence]) -> None:
        """Parses again the pieces that are stored in a spelling which a later value ruled out."""
        wanted = list(enumerate(next(iter(evidence[name].spellings), None) for name in self._names))
        stale = {key for key, piece in self.pieces.items() if not all(piece.serves(*pair) for pair in wanted)}
        for key in sorted(stale.intersection(self.store.last_rows)):
            self._take(*self._parse_piece(*key, self.store.last_rows[key], evidence))
        stale.difference_update(self.store.last_rows)
        files = {index for index, _ in stale}
        again = [(index, span) for index, span in tasks if ((index, span[0]) in stale if span else index in files)]
        for index, offset, text in self._texts(again):
            if (index, offset) in stale:
                self._take(*self._parse_piece(index, offset, text, evidence))

    def sums(self) -> dict[int, list[Sums]]:
        """By file, those of each column over this rank's pieces."""
        by_file: dict[int, list[Sums]] = {}
        for (index, _), sums in self._sums.items():
            by_file[index] = list(map(Sums.plus, by_file[index], sums)) if index in by_file else sums
        return by_file

    def _take(self, piece: Piece, findings: Any) -> Findings:
        key = piece.file, piece.offset
        self.pieces[key], self._sums[key] = piece, [Sums(*sums) for sums in findings["sums"]]
        evidence = dict(zip(self._names, map(Evidence.restored, findings["evidence"]), strict=True))
        encodings = {(piece.file, findings["encoding"])} if findings["encoding"] else set()
        return Findings(evidence, {key: piece.rows}, encodings, findings["empty_rows"], findings["swallowed"])

    def _texts(self, tasks: Sequence[Task]) -> Iterator[tuple[int, int, bytes]]:
        for done, (index, span) in enumerate(tasks):
            file = self._files[index]
            with reading(file.origin.path):
                if span is None:
                    keep = partial(self.tails.__setitem__, index)
                    texts = pieces.stream_pieces(file.origin, file.dialect, file.finder, keep)
                else:
                    texts = iter([pieces.read(file.origin, span)])
                for offset, text in texts:
                    file.origin.stamp.verify()
                    self._world.check()
                    self._log.progress(done / len(tasks))
                    if text:
                        yield index, offset, text

    def _parse_piece(self, index: int, offset: int, raw: bytes, known: dict[str, Evidence]) -> tuple[Piece, Any]:
        file = self._files[index]
        text, encoding = file.origin.to_utf8(raw)
        parser = PieceParser(file.dialect.delimiter, file.names, self._codes)
        try:
            table, empty_rows = parser.split(text, known)
        except BadRecord as bad:
            lines = len(text[: bad.offset].splitlines())
            before = sum(map(len, raw.splitlines(keepends=True)[:lines]))
            problem = bad.problem
            if (index, offset) in self.store.last_rows:
                problem += " If it is part of a footer, see --skip-footer."
            raise pieces.error_at(file.origin, offset + before, problem) from None
        cells = dict(zip(file.names, table.columns, strict=True))
        for name in set(self._names).difference(cells):  # excluded, and only in other files
            cells[name] = pa.chunked_array([pa.nulls(table.num_rows, pa.string()).dictionary_encode()])
        columns = [parser.parse(cells[name], known[name]) for name in self._names]
        if file.origin.sheet is not None:
            columns = list(map(_with_numbers_as_shown, columns))
        layout, arrays = encode(columns)
        piece = Piece(index, offset, table.num_rows, layout)
        evidence = [replace(e, stray=e.stray and (index, offset, *e.stray[2:])) for e in (c.evidence for c in columns)]
        findings: dict[str, Any] = {
            "evidence": [each.stored() for each in evidence],
            "encoding": encoding,
            "empty_rows": empty_rows,
            "bytes": len(raw),
            "sums": list(map(_sums_of, columns)),
        }
        swallowed = parser.swallowed_rows(text, table)
        findings["swallowed"] = swallowed and f"{swallowed!r} in {file.origin.path}"
        self.store.put(piece, arrays, findings)
        return piece, findings


def _sums_of(column: Parsed) -> Sums:
    if column.spelling is not None and column.spelling.is_number:
        return Sums.of(column.values.present())
    return Sums(math.nan if column.evidence.present else 0.0)


def _with_numbers_as_shown(column: Parsed) -> Parsed:
    """In a sheet's column of text, a number is a label like any other."""
    if column.labels is None or not matches(column.labels, WITHOUT_MARK).any():
        return column
    return replace(column, labels=pa.array(map(as_shown, column.labels.to_pylist()), pa.string()))
