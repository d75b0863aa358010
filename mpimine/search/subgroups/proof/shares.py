"""What is left of the proofs. Each rank keeps its share, and passes some on to one other rank at a time."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from mpimine.parallel.world import World
from mpimine.search.subgroups.proof.workers import Node, Subproblem


class Share:
    """One rank's subproblems of one proof: those of the final sweep, and those of the probe."""

    def __init__(self, set_count: int, world: World) -> None:
        sets = range(world.rank, set_count, world.size)
        self.final: list[Subproblem] = [sets] if sets else []
        self.probe: list[Subproblem] = []

    def state(self) -> dict[str, Any]:
        """Returns JSON values for `restore`. A probe is begun anew."""
        return {
            "sets": [[sets.start, sets.stop, sets.step] for sets in self.final if isinstance(sets, range)],
            "nodes": [[node.axes, node.ends.tolist()] for node in self.final if isinstance(node, Node)],
        }

    def restore(self, states: list[dict[str, Any]]) -> None:
        """Takes over the shares of any number of earlier ranks."""
        self.final = [Node(tuple(axes), np.array(ends, np.int32)) for state in states for axes, ends in state["nodes"]]
        self.final += [range(*numbers) for state in states for numbers in state["sets"]]


class Balancer:
    """Ranks pass half of their subproblems on by 1, 2, 4, ... ranks in turn, which after one cycle has mixed all."""

    def __init__(self, world: World) -> None:
        self._world, self._doublings = world, (world.size - 1).bit_length()
        self._distances = itertools.cycle(1 << power for power in range(self._doublings))

    def even_out(self, subproblems: list[Subproblem], were_busy: bool) -> list[Subproblem]:
        """All ranks call this. It takes one step, or a whole cycle if threads were idle, as little is then left."""
        for distance in itertools.islice(self._distances, 1 if were_busy else self._doublings):
            kept, given = _halves(subproblems)
            subproblems = kept + self._world.pass_on(given, distance)
        return sorted(subproblems, key=lambda subproblem: isinstance(subproblem, range))  # what is begun goes first


def _halves(subproblems: list[Subproblem]) -> tuple[list[Subproblem], list[Subproblem]]:
    """Deals like cards, so that each half gets some of the large ones, which are adjacent."""
    nodes = [subproblem for subproblem in subproblems if isinstance(subproblem, Node)]
    ranges = [subproblem for subproblem in subproblems if isinstance(subproblem, range)]
    if len(ranges) == 1 and len(ranges[0]) > 1:
        ranges = [ranges[0][::2], ranges[0][1::2]]
    dealt: list[Subproblem] = [*nodes, *ranges]
    return dealt[::2], dealt[1::2]
