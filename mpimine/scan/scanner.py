"""One scan of the table: every rank works through its partition, and then rank 0 gets the total.

Every scan goes through here, and so has progress, signals and checkpoints.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import NamedTuple, Protocol

from mpimine.base.errors import MpimineError
from mpimine.base.intervals import Interval, length
from mpimine.base.log import Log
from mpimine.parallel.checkpoint import Checkpoint, Journal, Resumable
from mpimine.parallel.scheduling import long_turns
from mpimine.parallel.world import PeerFailed, World
from mpimine.tables.table import Table


class Accumulator(Protocol):
    """What a scan builds up. The result must not depend on how the rows are split or ordered."""

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        """Takes in these rows, and after each block yields the row that it has reached."""

    def combine(self, world: World) -> None:
        """Collective: leaves the total of all ranks on rank 0."""


class Scanner(NamedTuple):
    table: Table
    world: World
    log: Log
    checkpoint: Checkpoint | None = None

    def scan(self, accumulator: Accumulator, phase: str, combining_phase: str | None = None) -> None:
        """Collective. With a `combining_phase`, waiting for the slowest rank and combining are timed apart."""
        world, journal, remaining = self.world, None, [(0, self.table.rows)]
        with self.log.phase(phase):
            world.check()
            if self.checkpoint is not None and isinstance(accumulator, Resumable):
                journal = self.checkpoint.journal(accumulator, self.table.rows, self.table.identity())
                remaining = journal.resume(phase)
            if not remaining:
                return
            with long_turns() if world.size > 1 else nullcontext():
                self._scan_share(self.table.share(remaining, world.rank, world.size), accumulator, journal)
        with self.log.phase("wait" if combining_phase else phase):
            _saving_on_failure(world.barrier, journal)
        with self.log.phase(combining_phase or phase):
            accumulator.combine(world)
            if journal and world.is_root:
                journal.finish()

    def _scan_share(self, share: list[Interval], accumulator: Accumulator, journal: Journal | None) -> None:
        for index, (start, stop) in enumerate(share):
            for reached in accumulator.run(self.table, start, stop):
                self.log.progress(length([*share[:index], (start, reached)]) / length(share))
                if journal:
                    journal.advance(start, reached)
                _saving_on_failure(self.world.check, journal)


def _saving_on_failure(listen: Callable[[], None], journal: Journal | None) -> None:
    """Signals and other ranks' failures arrive between blocks, where the work is whole and can be saved."""
    try:
        listen()
    except (MpimineError, PeerFailed):
        if journal:
            journal.save()
        raise
