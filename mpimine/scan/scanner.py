"""One scan of the table: every rank works through its partition on its threads, and then rank 0 gets the total.

Every scan goes through here, and so has progress, signals and checkpoints.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from mpimine.base.errors import MpimineError
from mpimine.base.intervals import Interval, length
from mpimine.base.log import Log
from mpimine.parallel.resumable import Resumable
from mpimine.parallel.scheduling import long_turns
from mpimine.parallel.threads import run_together
from mpimine.parallel.world import PeerFailed, World
from mpimine.tables.decoded import DecodedColumns
from mpimine.tables.table import Table

if TYPE_CHECKING:
    from mpimine.parallel.checkpoint import Checkpoint
    from mpimine.parallel.journal import Journal
    from mpimine.scan.flags import FlagStore

_MIN_THREAD_ROWS = 1 << 14
_TASKS_A_THREAD = 8  # so that a slow core leaves its rows to the others


class Accumulator(Protocol):
    """What a scan builds up. The result must not depend on how the rows are split or ordered."""

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        """Takes in these rows, and after each block yields the row that it has reached."""

    def combine(self, world: World) -> None:
        """Leaves the total of all ranks on rank 0. All ranks call it."""


@runtime_checkable
class Divisible(Accumulator, Protocol):
    """An accumulator that threads can share out. Copies that are `Resumable` are merged by their state."""

    def empty_copy(self) -> Divisible: ...


@dataclass(eq=False, repr=False)
class Scanner:
    """One rank's means to scan the table."""

    table: Table
    world: World
    log: Log
    checkpoint: Checkpoint | None = None
    derived_cache: DecodedColumns | None = None  # for a search that counts the same buckets in many scans
    flags: FlagStore | None = None  # which the next count of histograms fills as well

    def scan(
        self,
        accumulator: Accumulator,
        phase: str,
        threads: int = 1,
        combining_phase: str | None = None,
        is_saved: bool = True,
    ) -> None:
        """Fills the accumulator on all ranks, each of which runs at most so many `threads`.

        With a `combining_phase`, waiting for the slowest rank and combining are timed apart.
        """
        world, journal, remaining = self.world, None, [(0, self.table.rows)]
        with self.log.phase(phase):
            world.check()
            if is_saved and self.checkpoint is not None and isinstance(accumulator, Resumable):
                from mpimine.parallel.journal import Journal

                journal = Journal(self.checkpoint, accumulator, self.table.rows, self.table.identity())
                if (left := journal.resume(phase, world)) is None:
                    return
                remaining = left
            worker = _Worker(accumulator, journal)
            with long_turns() if world.size > 1 else nullcontext():
                self._scan_share(self.table.share(remaining, world.rank, world.size), worker, threads)
        with self.log.phase("wait" if combining_phase else phase), _saving_on_failure([worker]):
            world.barrier()
        with self.log.phase(combining_phase or phase):
            accumulator.combine(world)
            if journal and world.is_root:
                journal.finish()

    def _scan_share(self, share: list[Interval], first: _Worker, threads: int) -> None:
        threads = min(threads, self.world.threads, length(share) // _MIN_THREAD_ROWS)
        workers, tasks = [first], deque(share)
        if threads > 1 and isinstance(first.accumulator, Divisible):
            tasks = deque(self.table.split(share, threads * _TASKS_A_THREAD))
            for number in range(1, min(threads, len(tasks))):
                accumulator, journal = first.accumulator.empty_copy(), None
                if first.journal and isinstance(accumulator, Resumable):
                    journal = first.journal.for_thread(accumulator, number)
                workers.append(_Worker(accumulator, journal))

        def listen() -> None:
            self.log.progress(sum(worker.rows for worker in workers) / max(1, length(share)))
            self.world.check()

        with _saving_on_failure(workers):
            run_together([worker.steps(self.table, tasks) for worker in workers], listen)
        while len(workers) > 1:
            first.merge(workers.pop())


class _Worker:
    """One thread's accumulator, and its saves."""

    def __init__(self, accumulator: Accumulator, journal: Journal | None) -> None:
        self.accumulator, self.journal = accumulator, journal
        self.rows = 0
        self.is_between_blocks = True

    def steps(self, table: Table, tasks: deque[Interval]) -> Iterator[None]:
        """Takes tasks while there are any, a block a step."""
        while True:
            try:
                start, stop = tasks.popleft()
            except IndexError:
                return
            self.is_between_blocks, rows_before = False, self.rows
            for reached in self.accumulator.run(table, start, stop):
                self.rows = rows_before + reached - start
                if self.journal:
                    self.journal.advance(start, reached)
                self.is_between_blocks = True
                yield
                self.is_between_blocks = False
            self.is_between_blocks = True

    def merge(self, other: _Worker) -> None:
        if isinstance(self.accumulator, Resumable) and isinstance(other.accumulator, Resumable):
            self.accumulator.absorb(other.accumulator.state())
        if self.journal and other.journal:
            self.journal.include(other.journal)


@contextmanager
def _saving_on_failure(workers: list[_Worker]) -> Iterator[None]:
    """Signals and the failures of others arrive between blocks, where the work is whole and can be saved."""
    try:
        yield
    except (MpimineError, PeerFailed):
        for worker in workers:
            if worker.journal and worker.is_between_blocks:
                worker.journal.save()
        raise
