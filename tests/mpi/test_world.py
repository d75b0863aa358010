import operator
import os
import time
from types import SimpleNamespace

import numpy as np
import pytest

from mpimine import InputError, MpimineError
from mpimine.parallel.world import world_of

pytestmark = pytest.mark.mpi


def test_collectives_on_messages_of_several_pieces(comm):
    world = world_of(comm)
    with world.propagate_errors():
        counts = np.full(2_500_000, 2**40 + world.rank)
        gathered = world.fold_all([counts.copy()], operator.add)
        world.reduce(counts, "sum")
        total = world.from_root(lambda: counts)
        squares = world.map(lambda n: n * n, range(7))
    assert (total == 2**40 * comm.size + sum(range(comm.size))).all()
    assert [int(each[-1]) - 2**40 for each in gathered] == list(range(comm.size))
    assert squares == [n * n for n in range(7)]


def test_a_fold_keeps_the_order_of_the_ranks(comm):
    world = world_of(comm)
    with world.propagate_errors():
        text = world.fold_all(f"{world.rank},", operator.add)
        before, total = world.offsets(10 + world.rank)
        passed = world.pass_on(np.full(2_500_000, world.rank), 1)
    assert text == "".join(f"{rank}," for rank in range(comm.size))
    assert (before, total) == (sum(range(10, 10 + comm.rank)), sum(range(10, 10 + comm.size)))
    assert (passed == (comm.rank - 1) % comm.size).all()


# The last two names have the same checksum.
@pytest.mark.parametrize("hosts", [("n1", "n1"), ("n1", "n2"), ("plumless", "buckeroo")])
def test_the_ranks_of_a_node_are_those_with_its_name(comm, monkeypatch, hosts):
    monkeypatch.setattr(os, "uname", lambda: SimpleNamespace(nodename=hosts[comm.rank % 2]))
    world = world_of(comm)
    with world.propagate_errors():
        neighbours = world.on_node([world.rank], operator.add)
    assert neighbours == [rank for rank in range(comm.size) if hosts[rank % 2] == hosts[comm.rank % 2]]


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
        world.fold_all(1 / (world.rank - 1), operator.add)
