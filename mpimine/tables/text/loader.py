"""Parses one rank's pieces of text into a store."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mpimine.log import Log
from mpimine.settings import Reading
from mpimine.tables.parts import reading
from mpimine.tables.text import pieces
from mpimine.tables.text.dialect import Dialect
from mpimine.tables.text.evidence import Evidence
from mpimine.tables.text.origins import Origin
from mpimine.tables.text.parsing import BadRecord, PieceParser
from mpimine.tables.text.spellings import Spelling
from mpimine.tables.text.spool import Piece, Store, encode
from mpimine.world import World

Task = tuple[int, tuple[int, int] | None]  # a file, and a piece of it or None for a whole stream


@dataclass
class TextFile:
    origin: Origin
    dialect: Dialect
    names: list[str]
    first_evidence: dict[str, Evidence] = field(default_factory=dict)
    watched: dict[str, Spelling] = field(default_factory=dict)


@dataclass
class Findings:
    """What one rank, or all of them, learned from parsing."""

    evidence: dict[str, Evidence]
    rows: dict[tuple[int, int], int] = field(default_factory=dict)  # by file and offset of the piece
    encodings: set[tuple[int, str]] = field(default_factory=set)
    empty_rows: int = 0
    swallowed: str | None = None  # a quoted field that may be rows

    def add(self, other: Findings) -> None:
        self.evidence = {name: known + other.evidence[name] for name, known in self.evidence.items()}
        self.rows |= other.rows
        self.encodings |= other.encodings
        self.empty_rows += other.empty_rows
        self.swallowed = self.swallowed or other.swallowed


class Loader:
    def __init__(self, files: Sequence[TextFile], options: Reading, world: World, log: Log, store: Store) -> None:
        self._files, self._options, self._world, self._log = files, options, world, log
        # A column that begins with words may still be mostly numbers.
        self._watched = dict.fromkeys(files[0].names, Spelling("float64", options.decimal or "."))
        self._watched |= {name: spelling for file in reversed(files) for name, spelling in file.watched.items()}
        self._names = files[0].names
        self.store = store
        self.pieces: dict[tuple[int, int], Piece] = {}

    def parse(self, tasks: Sequence[Task], known: dict[str, Evidence]) -> Findings:
        found = Findings(known)
        for index, offset, text in self._texts(tasks):
            piece, stored = self.store.recall(index, offset) or self._parse_piece(index, offset, text, found.evidence)
            self.pieces[index, offset] = piece
            evidence = dict(zip(self._names, map(Evidence.restored, stored["evidence"]), strict=True))
            encodings = {(index, stored["encoding"])} if stored["encoding"] else set()
            found.add(
                Findings(evidence, {(index, offset): piece.rows}, encodings, stored["empty_rows"], stored["swallowed"])
            )
        return found

    def settle(self, tasks: Sequence[Task], evidence: dict[str, Evidence]) -> None:
        """Parses again the pieces that are stored in a spelling which a later value ruled out."""
        wanted = list(enumerate(next(iter(evidence[name].spellings), None) for name in self._names))
        stale = {key for key, piece in self.pieces.items() if not all(piece.serves(*pair) for pair in wanted)}
        files = {index for index, _ in stale}
        again = [(index, span) for index, span in tasks if ((index, span[0]) in stale if span else index in files)]
        for index, offset, text in self._texts(again):
            if (index, offset) in stale:
                self.pieces[index, offset] = self._parse_piece(index, offset, text, evidence)[0]

    def _texts(self, tasks: Sequence[Task]) -> Iterator[tuple[int, int, bytes]]:
        for done, (index, span) in enumerate(tasks):
            file = self._files[index]
            with reading(file.origin.path):
                texts = (
                    pieces.stream_pieces(file.origin, file.dialect)
                    if span is None
                    else [pieces.read(file.origin, span)]
                )
                for offset, text in texts:
                    file.origin.stamp.verify()
                    self._world.check()
                    self._log.progress(done / len(tasks))
                    yield index, offset, text

    def _parse_piece(self, index: int, offset: int, raw: bytes, known: dict[str, Evidence]) -> tuple[Piece, Any]:
        file = self._files[index]
        text, encoding = file.origin.to_utf8(raw)
        parser = PieceParser(file.dialect.delimiter, file.names, self._options.missing)
        try:
            table, empty_rows = parser.split(text, known)
        except BadRecord as bad:
            lines = len(text[: bad.offset].splitlines())
            before = sum(map(len, raw.splitlines(keepends=True)[:lines]))
            raise pieces.error_at(file.origin, offset + before, bad.problem) from None
        columns = [parser.parse(table[name], known[name], self._watched[name]) for name in self._names]
        layout, arrays = encode(columns)
        piece = Piece(index, offset, table.num_rows, layout)
        evidence = [replace(e, stray=e.stray and (index, offset, *e.stray[2:])) for e in (c.evidence for c in columns)]
        findings: dict[str, Any] = {
            "evidence": [each.stored() for each in evidence],
            "encoding": encoding,
            "empty_rows": empty_rows,
        }
        swallowed = parser.swallowed_rows(text, table)
        findings["swallowed"] = swallowed and f"{swallowed!r} in {file.origin.path}"
        self.store.put(piece, arrays, findings)
        return piece, findings
