"""Work whose state can be handed over: to a checkpoint, to another thread, or to another rank."""

from typing import Protocol, runtime_checkable

from mpimine.base.columns import Array
from mpimine.base.intervals import Interval
from mpimine.parallel.world import World


@runtime_checkable
class Resumable(Protocol):
    """The work of a pass that a checkpoint can keep."""

    def identity(self) -> object:
        """JSON values and arrays that tell this work from any other on the same table."""

    def state(self) -> dict[str, Array]:
        """All that has been accumulated so far."""

    def absorb(self, state: dict[str, Array]) -> None:
        """Adds the state of the same work on other rows."""

    def is_plausible(self, state: dict[str, Array], rows: list[Interval]) -> bool:
        """False if the state cannot have come from these rows, each taken once."""


def fold_states(work: Resumable, world: World) -> None:
    """Leaves the work of all ranks in rank 0's, by way of their states."""

    def merge(_: dict[str, Array], state: dict[str, Array]) -> dict[str, Array]:
        work.absorb(state)
        return work.state()

    if world.size > 1:
        world.fold(work.state(), merge)
