"""The common part of the scans that bring values to rank 0, rather than counts."""

import numpy as np

from mpimine.base.columns import Array
from mpimine.parallel.world import World


class Gathering:
    def __init__(self, empties: dict[str, Array]) -> None:
        self._kept = {name: [empty] for name, empty in empties.items()}

    def keep(self, name: str, rows: Array) -> None:
        self._kept[name].append(rows)

    def take(self, name: str) -> Array:
        """All that was kept under a name, in no particular order. It is let go of here."""
        return np.concatenate(self._kept.pop(name))

    def combine(self, world: World) -> None:
        for kept in world.gather(self._kept)[1:]:
            for name, pieces in kept.items():
                self._kept[name] += pieces
        if not world.is_root:
            self._kept.clear()

    def state(self) -> dict[str, Array]:
        for name, pieces in self._kept.items():
            self._kept[name] = [np.concatenate(pieces)]
        return {name: pieces[0] for name, pieces in self._kept.items()}

    def absorb(self, state: dict[str, Array]) -> None:
        for name, rows in state.items():
            self.keep(name, rows)
