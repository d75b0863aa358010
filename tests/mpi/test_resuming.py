from types import SimpleNamespace

import numpy as np
import pytest

from mpimine.base.log import Log
from mpimine.parallel.journal import Journal
from mpimine.parallel.world import world_of

pytestmark = pytest.mark.mpi


class RowList:
    """Work that lists its rows, and counts the saves that it has read."""

    def __init__(self, rows=()):
        self.rows, self.absorbed = list(rows), 0

    def identity(self):
        return "rows"

    def state(self):
        return {"rows": np.array(self.rows)}

    def absorb(self, state):
        self.rows += state["rows"].tolist()
        self.absorbed += 1

    def is_plausible(self, state, rows):
        return len(state["rows"]) == sum(stop - start for start, stop in rows)


def test_each_rank_reads_back_its_share_of_the_saves(comm, folder):
    world = world_of(comm)
    checkpoint = SimpleNamespace(
        stem=lambda *_: str(folder / "sweep"),
        attempt="a",
        world=world,
        log=Log(verbose=False),
        interval=0,
        require_lease=int,
    )
    if world.is_root:
        first = Journal(checkpoint, RowList(), 130, None)
        for thread, start in enumerate(range(0, 120, 10)):
            first.for_thread(RowList(range(start, start + 10)), thread).advance(start, start + 10)
        first.for_thread(RowList(range(20)), 12).advance(0, 20)  # the sum of the first two
        first.for_thread(RowList(range(99)), 13).advance(20, 40)  # a false sum of the next two
    work = RowList()
    with world.propagate_errors():
        remaining = Journal(checkpoint, work, 130, None).resume("scan", world)
    rows, absorbed = comm.allreduce(work.rows), comm.allgather(work.absorbed)
    assert remaining == [(120, 130)] and sorted(rows) == list(range(120))
    assert sum(absorbed) == 11 and max(absorbed) <= -(-10 // comm.size) + 1
    assert len(list(folder.iterdir())) == 11
