"""A sweep is one pass over the table: every rank works through its partition, then rank 0 gets the total."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from mpimine.columns import Array
from mpimine.log import Log
from mpimine.stretches import length
from mpimine.tables.table import Table
from mpimine.world import World

if TYPE_CHECKING:
    from mpimine.checkpoint import Checkpoint


class Work(Protocol):
    """What a sweep accumulates. The result must not depend on how the rows are split or ordered."""

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        """Takes in these rows, and after each block yields the row that it has reached."""

    def combine(self, world: World) -> None:
        """Collective: leaves the work of all ranks on rank 0."""


@runtime_checkable
class Resumable(Work, Protocol):
    """Work that a checkpoint can keep."""

    def identity(self) -> object:
        """JSON values and arrays that tell this work from any other on the same table."""

    def state(self) -> dict[str, Array]: ...

    def absorb(self, state: dict[str, Array]) -> None:
        """Adds the state of the same work on other rows."""


@dataclass(frozen=True)
class Sweeper:
    table: Table
    world: World
    log: Log
    checkpoint: Checkpoint | None = None

    def sweep(self, work: Work, phase: str, combining_phase: str | None = None) -> None:
        world = self.world
        with self.log.phase(phase):
            world.check()
            share = self.table.share([(0, self.table.rows)], world.rank, world.size)
            for index, (start, stop) in enumerate(share):
                for reached in work.run(self.table, start, stop):
                    self.log.progress(length([*share[:index], (start, reached)]) / length(share))
                    world.check()
        if combining_phase:
            with self.log.phase("wait"):
                world.barrier()
        with self.log.phase(combining_phase or phase):
            work.combine(world)
