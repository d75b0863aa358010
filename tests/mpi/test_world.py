import time

import numpy as np
import pytest

from mpimine import InputError, MpimineError
from mpimine.parallel.world import world_of

pytestmark = pytest.mark.mpi


def test_collectives_on_messages_of_several_pieces(comm):
    world = world_of(comm)
    with world.propagate_errors():
        counts = np.full(2_500_000, 2**40 + world.rank)
        gathered = world.gather(counts.copy())
        world.reduce(counts, "sum")
        total = world.from_root(lambda: counts)
        squares = world.map(lambda n: n * n, range(7))
    assert (total == 2**40 * comm.size + sum(range(comm.size))).all()
    assert [int(each[-1]) - 2**40 for each in gathered] == (list(range(comm.size)) if comm.rank == 0 else [])
    assert squares == [n * n for n in range(7)]


def test_waiting_ranks_sleep(comm, monkeypatch):
    world, naps, sleep = world_of(comm), [], time.sleep
    monkeypatch.setattr(time, "sleep", lambda seconds: (naps.append(seconds), sleep(seconds)))
    with world.propagate_errors():
        world.from_root(lambda: sleep(0.5))
    assert comm.rank == 0 or max(naps) >= 0.001


@pytest.mark.parametrize("others", ["wait", "work"])
def test_one_ranks_error_is_raised_on_all(comm, others):
    world = world_of(comm)
    with pytest.raises(InputError, match="the last rank"), world.propagate_errors():
        if world.rank == world.size - 1:
            raise InputError("from the last rank")
        while others == "work":
            world.check()
            time.sleep(0.01)
        world.barrier()


def test_an_unforeseen_error_names_its_rank(comm):
    world = world_of(comm)
    with pytest.raises(MpimineError, match=r"ZeroDivisionError.*rank 1"), world.propagate_errors():
        world.allgather(1 / (world.rank - 1))
