"""Cuts text into pieces of whole records. The cuts depend on the text alone, not on the ranks."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from mpimine.base.errors import InputError
from mpimine.kernels.files import record_ends
from mpimine.tables.text.dialect import Dialect
from mpimine.tables.text.footer import Tail, TailFinder
from mpimine.tables.text.origins import CHUNK_BYTES, MAX_LINE_BYTES, Origin, line_too_long

_LINE_END = re.compile(rb"[\r\n]")


class Probe(NamedTuple):
    """A chunk of a plain file, from one line's start to another's, read both as if it began outside quotes
    and as if inside. Any rank can probe any chunk; chaining the probes then tells which reading is right."""

    start: int
    ends_quoted: tuple[bool, bool]
    first_end_if_quoted: int


def chunk_starts(origin: Origin, dialect: Dialect) -> range:
    return range(dialect.data_offset, origin.stamp.size, CHUNK_BYTES)


def probe(origin: Origin, dialect: Dialect, near: int) -> Probe:
    with open(origin.path, "rb") as file:
        start = near if near == dialect.data_offset else _next_line(origin, file.fileno(), near)
        stop = _next_line(origin, file.fileno(), near + CHUNK_BYTES)
        file.seek(start)
        data = file.read(stop - start)
    if b'"' not in data:
        return Probe(start, (False, True), 0)
    outside, inside = (record_ends(data, ord(dialect.delimiter), quoted) for quoted in (False, True))
    return Probe(start, (outside[2], inside[2]), inside[0])


def cuts(origin: Origin, probes: Sequence[Probe]) -> list[tuple[int, int]]:
    """(start, stop) of each piece of a plain file."""
    starts, quoted = [], False
    for chunk in probes:
        if not quoted or chunk.first_end_if_quoted:
            starts.append(chunk.start + quoted * chunk.first_end_if_quoted)
        quoted = chunk.ends_quoted[quoted]
    spans = list(pairwise(sorted({*starts, origin.stamp.size})))
    if any(stop - start > CHUNK_BYTES + MAX_LINE_BYTES for start, stop in spans):
        raise line_too_long(origin.path)
    return spans


def read(origin: Origin, span: tuple[int, int]) -> tuple[int, bytes]:
    with open(origin.path, "rb") as file:
        file.seek(span[0])
        return span[0], file.read(span[1] - span[0])


def stream_pieces(
    origin: Origin, dialect: Dialect, finder: TailFinder, keep: Callable[[Tail], None]
) -> Iterator[tuple[int, bytes]]:
    """(offset, text) of each piece of a stream above its tail, which goes to `keep`."""
    waiting: deque[tuple[int, bytes]] = deque()
    counts: deque[int] = deque()
    end = dialect.data_offset
    for offset, text in _cut_stream(origin, dialect):
        waiting.append((offset, text))
        counts.append(len(finder.last_rows(offset, text)))
        end = offset + len(text)
        while counts and sum(counts) - counts[0] >= finder.rows_needed:
            counts.popleft()
            yield waiting.popleft()
    tail = finder.find(reversed(waiting), end)
    keep(tail)
    yield from ((offset, text[: tail.start - offset]) for offset, text in waiting if offset < tail.start)


def _cut_stream(origin: Origin, dialect: Dialect) -> Iterator[tuple[int, bytes]]:
    skip, offset, rest = dialect.data_offset, dialect.data_offset, b""
    for chunk in origin.chunks():
        rest += chunk[skip:]
        skip = max(0, skip - len(chunk))
        end = record_ends(rest, ord(dialect.delimiter))[1]
        if len(rest) - end > MAX_LINE_BYTES:
            raise line_too_long(origin.path)
        if end:
            yield offset, rest[:end]
            offset, rest = offset + end, rest[end:]
    if rest:
        yield offset, rest


def error_at(origin: Origin, offset: int, problem: str) -> InputError:
    """Lines are counted only now, from the top: no rank knows how many come before its share."""
    line, last = 1, b""
    for whole in origin.chunks():
        chunk = whole[:offset]
        line += chunk.count(b"\n") + chunk.count(b"\r") - (last + chunk).count(b"\r\n")
        offset, last = offset - len(chunk), chunk[-1:]
        if not offset:
            break
    return InputError(f"{origin.path}, line {line}: {problem}")


def _next_line(origin: Origin, descriptor: int, offset: int) -> int:
    for at in range(offset, min(origin.stamp.size, offset + MAX_LINE_BYTES), 1 << 16):
        if match := _LINE_END.search(os.pread(descriptor, 1 << 16, at)):
            return at + match.end()
    if offset + MAX_LINE_BYTES < origin.stamp.size:
        raise line_too_long(origin.path)
    return origin.stamp.size
