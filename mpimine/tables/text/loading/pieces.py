"""Cuts text into pieces of whole records. The cuts depend on the text alone, not on the ranks."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from mpimine.base.errors import InputError
from mpimine.kernels.files import record_ends
from mpimine.tables.text.sniffing.dialect import Dialect
from mpimine.tables.text.sniffing.footer import Tail, TailFinder
from mpimine.tables.text.streams.source import CHUNK_BYTES, MAX_LINE_BYTES, TextSource, line_too_long

_LINE_END = re.compile(rb"[\r\n]")


class BadRow(InputError):
    """A row that cannot be parsed, if its piece was cut rightly."""


class Probe(NamedTuple):
    """A chunk of a plain file, from one line's start to another's, read both as if it began outside quotes
    and as if inside. Any rank can probe any chunk; chaining the probes then tells which reading is right."""

    start: int
    ends_quoted: tuple[bool, bool]
    first_end_if_quoted: int


def chunk_starts(source: TextSource, dialect: Dialect) -> range:
    """The byte offsets at which to `probe` a plain file."""
    return range(dialect.data_offset, source.stamp.size, CHUNK_BYTES)


def probe(source: TextSource, dialect: Dialect, near: int, *, follow_quotes: bool) -> Probe:
    """Reads the chunk of about `CHUNK_BYTES` that begins with the first line after the byte offset `near`.

    Without `follow_quotes` only its start is found, and it is taken to end outside quotes.
    """
    with open(source.path, "rb") as file:
        start = near if near == dialect.data_offset else _next_line(source, file.fileno(), near)
        if not follow_quotes:
            return Probe(start, (False, True), 0)
        stop = _next_line(source, file.fileno(), near + CHUNK_BYTES)
        file.seek(start)
        data = file.read(stop - start)
    if b'"' not in data:
        return Probe(start, (False, True), 0)
    outside, inside = (record_ends(data, ord(dialect.delimiter), quoted) for quoted in (False, True))
    return Probe(start, (outside[2], inside[2]), inside[0])


def piece_spans(source: TextSource, probes: Sequence[Probe]) -> list[tuple[int, int]]:
    """The (start, stop) byte offsets of each piece of a plain file, from all its probes in order."""
    starts, quoted = [], False
    for chunk in probes:
        if not quoted:
            starts.append(chunk.start)
        elif chunk.first_end_if_quoted:
            starts.append(chunk.start + chunk.first_end_if_quoted)
        quoted = chunk.ends_quoted[quoted]
    spans = list(pairwise(sorted({*starts, source.stamp.size})))
    if any(stop - start > CHUNK_BYTES + MAX_LINE_BYTES for start, stop in spans):
        raise line_too_long(source.path)
    return spans


def read(source: TextSource, span: tuple[int, int]) -> tuple[int, bytes]:
    """The byte offset and the text of one piece of a plain file."""
    with open(source.path, "rb") as file:
        file.seek(span[0])
        return span[0], file.read(span[1] - span[0])


def stream_pieces(
    source: TextSource, dialect: Dialect, finder: TailFinder, keep: Callable[[Tail], None]
) -> Iterator[tuple[int, bytes]]:
    """(offset, text) of each piece of a stream above its tail, which goes to `keep`."""
    waiting: deque[tuple[int, bytes]] = deque()
    counts: deque[int] = deque()
    end = dialect.data_offset
    for offset, text in _cut_stream(source, dialect):
        waiting.append((offset, text))
        counts.append(len(finder.last_rows(offset, text)))
        end = offset + len(text)
        while counts and sum(counts) - counts[0] >= finder.rows_needed:
            counts.popleft()
            yield waiting.popleft()
    tail = finder.find(reversed(waiting), end)
    keep(tail)
    yield from ((offset, text[: tail.start - offset]) for offset, text in waiting if offset < tail.start)


def _cut_stream(source: TextSource, dialect: Dialect) -> Iterator[tuple[int, bytes]]:
    skip, offset, rest = dialect.data_offset, dialect.data_offset, b""
    for chunk in source.chunks():
        rest += chunk[skip:]
        skip = max(0, skip - len(chunk))
        end = record_ends(rest, ord(dialect.delimiter))[1]
        if len(rest) - end > MAX_LINE_BYTES:
            raise line_too_long(source.path)
        if end:
            yield offset, rest[:end]
            offset, rest = offset + end, rest[end:]
    if rest:
        yield offset, rest


def error_at(source: TextSource, offset: int, problem: str) -> InputError:
    """Lines are counted only now, from the top: no rank knows how many come before its share."""
    line, last = 1, b""
    for whole in source.chunks():
        chunk = whole[:offset]
        line += chunk.count(b"\n") + chunk.count(b"\r") - (last + chunk).count(b"\r\n")
        offset, last = offset - len(chunk), chunk[-1:]
        if not offset:
            break
    return BadRow(f"{source.path}, line {line}: {problem}")


def _next_line(source: TextSource, descriptor: int, offset: int) -> int:
    for at in range(offset, min(source.stamp.size, offset + MAX_LINE_BYTES), 1 << 16):
        if match := _LINE_END.search(os.pread(descriptor, 1 << 16, at)):
            return at + match.end()
    if offset + MAX_LINE_BYTES < source.stamp.size:
        raise line_too_long(source.path)
    return source.stamp.size
