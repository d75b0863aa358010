"""Divides the pieces of all files among the ranks."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

from mpimine.base.log import Log
from mpimine.base.memory import reuse_freed_blocks
from mpimine.base.reading import reading
from mpimine.parallel.world import World
from mpimine.tables.text.loading import pieces
from mpimine.tables.text.loading.loader import Task, TextFile
from mpimine.tables.text.sniffing.footer import Tail
from mpimine.tables.text.streams.source import CHUNK_BYTES

_MAX_JOINED = 4
_PIECES_A_THREAD = 4


def assign_pieces(
    files: Sequence[TextFile], world: World, log: Log, *, follow_quotes: bool
) -> tuple[list[Task], dict[int, Tail | None]]:
    """Collective. Returns this rank's tasks, and by file the tails that follow them.

    The tasks are consecutive, and about an equal share of the bytes. To `follow_quotes`, plain files are read
    through. Otherwise they are cut at line ends, which may turn out to lie within a quoted field.
    """

    def find_tail(index: int) -> Tail | None:
        source, finder = files[index].source, files[index].finder
        if len(files) > 1 and len(spans[index]) == 1 and finder.skip is None:
            return None  # the loader seeks it only if the parsed rows leave a doubt
        with reading(source.path):
            return finder.find((pieces.read(source, span) for span in reversed(spans[index])), source.stamp.size)

    def probe(chunk: tuple[int, int]) -> pieces.Probe:
        file = files[chunk[0]]
        with reading(file.source.path):
            return pieces.probe(file.source, file.dialect, chunk[1], follow_quotes=follow_quotes)

    plain = [(index, file) for index, file in enumerate(files) if not file.source.is_stream]
    chunks = [(index, start) for index, file in plain for start in pieces.chunk_starts(file.source, file.dialect)]
    probes = zip(chunks, world.map(probe, chunks), strict=True)
    tasks: list[Task] = [(index, None) for index, file in enumerate(files) if file.source.is_stream]
    if 0 < len(tasks) < world.size or any(files[index].source.stamp.size > 16 * CHUNK_BYTES for index, _ in tasks):
        log.note(
            f"{files[tasks[0][0]].source.path} is one stream, which only one rank can read. "
            "Run `mpimine convert` once to read it in parallel from then on."
        )
    spans = {
        index: pieces.piece_spans(files[index].source, [found for _, found in group])
        for index, group in groupby(probes, lambda pair: pair[0][0])
    }
    tails = dict(zip(spans, world.map(find_tail, list(spans)), strict=True))
    ends = {index: tail.start if tail else spans[index][-1][1] for index, tail in tails.items()}
    for index, end in ends.items():
        above = [(start, min(stop, end)) for start, stop in spans[index] if start < end]
        tasks += [(index, span) for span in above or [(end, end)]]
    tasks.sort(key=lambda task: (task[0], task[1] or ()))
    sizes = [span[1] - span[0] if span else files[index].source.stamp.size for index, span in tasks]
    mine, before, total = [], 0, sum(sizes) + 1
    for task, size in zip(tasks, sizes, strict=True):
        middle = before + size // 2 if len(tasks) > 1 else 0  # a lone task goes to rank 0
        if middle * world.size // total == world.rank:
            mine.append(task)
        before += size
    return mine, {index: tails[index] for index, span in mine if span and span[1] == ends[index]}


def joined_tasks(tasks: list[Task], most: int, threads: int) -> list[Task]:
    """Joins up to `most` neighbouring pieces, if enough are left for the threads.

    Every column of every piece costs some Python, to parse and in each scan, and only one thread runs that at a time.
    """
    size = CHUNK_BYTES * min(most, _MAX_JOINED, len(tasks) // (threads * _PIECES_A_THREAD))
    if size <= CHUNK_BYTES:
        return tasks
    joined = tasks[:1]
    for index, span in tasks[1:]:
        file, last = joined[-1]
        if span and last and file == index and span[1] - last[0] <= size + CHUNK_BYTES // 8:  # cuts wait for line ends
            joined[-1] = index, (last[0], span[1])
        else:
            joined.append((index, span))
    if len(joined) < len(tasks):
        reuse_freed_blocks(3 * size // 2)
    return joined
