"""The ranks of a job, and the only module that imports mpi4py.

Two things set these collectives apart from MPI's own. They sleep while they wait, where MPI spins. And each
begins by agreeing on whether any rank has failed, so one rank's exception is raised on all of them.
"""

from __future__ import annotations

import operator
import os
import pickle
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import InputError, MpimineError, ReadError, Stopped, reason
from mpimine.base.log import print_error
from mpimine.parallel import launchers, signals

S = TypeVar("S")
T = TypeVar("T")
Merge = Callable[[T, T], T]

_PIECE_BYTES = 8 << 20  # far below the 2 GiB limit of a message, and of MPI's own copies
_DATA, _FAILURE = 1, 2  # message tags
_SPIN_SECONDS = 0.005  # the shortest sleep is longer than most transfers
_PROBE_SECONDS = 0.2
_ABORT_SECONDS = 10.0


class PeerFailed(BaseException):
    """Unwinds a healthy rank, which learns the cause where the ranks next agree."""


class World:
    """A world of one, with no MPI."""

    rank = 0
    size = 1
    threads = 1  # that this rank may run

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def from_root(self, make: Callable[[], T]) -> T:
        """Calls `make` on rank 0 and broadcasts what it returns."""
        return make()

    def fold(self, value: T, merge: Merge[T]) -> T:
        """Merges the ranks' values in a tree, in their order. Only what rank 0 gets back is the total.

        `merge` must be associative, and may change its first argument. No rank receives more than two values.
        """
        return value

    def fold_all(self, value: T, merge: Merge[T]) -> T:
        """Like `fold`, but every rank gets the total."""
        total = self.fold(value, merge)
        return self.from_root(lambda: total)

    def on_node(self, value: T, merge: Merge[T]) -> T:
        """Like `fold_all`, among the ranks that have this one's host name. All ranks must call it."""
        return value

    def offsets(self, count: int) -> tuple[int, int]:
        """The sum of the counts of the ranks before this one, and of all ranks."""
        return 0, count

    def pass_on(self, value: T, distance: int) -> T:
        """Sends a value so many ranks on, in a ring, and returns the one that comes from as many ranks back."""
        return value

    def map(self, function: Callable[[S], T], items: Sequence[S]) -> list[T]:
        """Shares the calls among the ranks, and gives every rank all results in order."""
        results = {}
        for index in range(self.rank, len(items), self.size):
            self.check()
            results[index] = function(items[index])
        results = self.fold_all(results, operator.ior)
        return [results[index] for index in range(len(items))]

    def reduce(self, array: Array, operation: str) -> None:
        """Leaves the "sum", "min" or "max" of the ranks' contiguous arrays in rank 0's."""

    def exchange(self, items: Array, counts: Array) -> Array:
        """Sends each rank in turn so many of these items, and returns what all sent to this one, in their order.

        No rank may send or receive 2 GiB at once.
        """
        return items

    def barrier(self) -> None:
        """Waits for every rank."""

    def check(self) -> None:
        """For long local loops: raises if a signal has come or another rank has failed."""
        signals.check()

    def once_all_have_stopped(self, action: Callable[[], None]) -> None:
        """For a rank that is unwinding: calls `action` when no other can still be at work."""
        action()

    @contextmanager
    def propagate_errors(self) -> Iterator[None]:
        """Within this, an exception on any rank is raised on every rank."""
        yield


class _MpiWorld(World):
    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self._mpi = MPI
        self._comm, started = comm.Idup()  # our messages must not meet the caller's
        self._wait([started])
        self.rank, self.size = comm.rank, comm.size
        self._node: Any = None  # the communicator of this rank's node, once it is needed
        self._probed_at = time.monotonic()
        self._last_actions: list[Callable[[], None]] = []
        self._shared_error: BaseException | None = None

    def from_root(self, make: Callable[[], T]) -> T:
        value = make() if self.is_root else None
        return self._broadcast(self._comm, value, 0, self._agree)

    def fold(self, value: T, merge: Merge[T]) -> T:
        self._agree()
        return self._fold(self._comm, value, merge)

    def on_node(self, value: T, merge: Merge[T]) -> T:
        host = os.uname().nodename
        if self._node is None:
            color = zlib.crc32(host.encode()) >> 1
            is_one_node = not self._agree(int(self._agree(color) != color))
            self._node = self._comm if is_one_node else self._comm.Split(color)  # which spins while it waits

        def merge_by_host(first: dict[str, T], second: dict[str, T]) -> dict[str, T]:  # two may have one color
            for name, other in second.items():
                first[name] = merge(first[name], other) if name in first else other
            return first

        self._agree()
        totals = self._fold(self._node, {host: value}, merge_by_host)
        return self._broadcast(self._node, totals, 0)[host]

    def offsets(self, count: int) -> tuple[int, int]:
        reached, total = np.array([count], np.int64), np.array([count], np.int64)
        self._agree()
        self._wait([self._comm.Iscan(self._mpi.IN_PLACE, reached), self._comm.Iallreduce(self._mpi.IN_PLACE, total)])
        return int(reached[0]) - count, int(total[0])

    def pass_on(self, value: T, distance: int) -> T:
        self._agree()
        sending = self._start_sending(self._comm, value, (self.rank + distance) % self.size)
        received = self._receive(self._comm, (self.rank - distance) % self.size)
        self._wait(sending, transferring=True)
        return received

    def reduce(self, array: Array, operation: str) -> None:
        self._agree()
        flat, step = array.reshape(-1), _PIECE_BYTES // array.itemsize
        for at in range(0, flat.size, step):
            piece = flat[at : at + step]
            buffers = (self._mpi.IN_PLACE, piece) if self.is_root else (piece, None)
            self._wait([self._comm.Ireduce(*buffers, getattr(self._mpi, operation.upper()))], transferring=True)

    def exchange(self, items: Array, counts: Array) -> Array:
        sent, coming = counts.astype(np.int64) * items.itemsize, np.empty(self.size, np.int64)
        self._agree()
        self._wait([self._comm.Ialltoall(sent, coming)], transferring=True)
        received = np.empty(coming.sum(), np.uint8)
        self._wait([self._comm.Ialltoallv([items.view(np.uint8), sent], [received, coming])], transferring=True)
        return received.view(items.dtype)

    def barrier(self) -> None:
        self._agree()

    def check(self) -> None:
        super().check()
        if time.monotonic() - self._probed_at > _PROBE_SECONDS:
            self._probed_at = time.monotonic()
            # A local look: nothing is ever sent unless a rank has failed. The first probe may only fetch.
            if self._comm.Iprobe(tag=_FAILURE) or self._comm.Iprobe(tag=_FAILURE):
                raise PeerFailed

    def once_all_have_stopped(self, action: Callable[[], None]) -> None:
        self._last_actions.append(action)

    @contextmanager
    def propagate_errors(self) -> Iterator[None]:
        try:
            yield
            self._agree()
        except PeerFailed:
            self._agree()
        except (Exception, KeyboardInterrupt) as error:
            if error is self._shared_error:
                raise
            self._agree(error=error)
        finally:
            if self._node is not None and self._node is not self._comm:
                self._node.Free()
            self._comm.Free()
            for action in self._last_actions:
                action()

    def _agree(self, number: int = 0, error: BaseException | None = None) -> int:
        """Returns the greatest `number` of any rank, or raises the error of the lowest rank that has one."""
        priority = 0
        if error is not None:
            severity = 1 if isinstance(error, Stopped) else 2  # a true failure outranks an orderly stop
            priority = severity * self.size - self.rank
        maxima = np.array([number, priority], np.int64)
        request = self._comm.Iallreduce(self._mpi.IN_PLACE, maxima, self._mpi.MAX)
        notices = [] if error is None else self._announce_failure(request, error)
        self._wait([request])
        if not maxima[1]:
            return int(maxima[0])
        self._drain_notices(notices)
        source = -int(maxima[1]) % self.size
        shared = self._broadcast(self._comm, self._picklable(error) if source == self.rank else None, source)
        self._shared_error = shared
        raise shared from (error if source == self.rank and shared is not error else None)

    def _announce_failure(self, agreement: Any, error: BaseException) -> list[Any]:
        """Notifies the ranks that are still at work, and aborts the job if they do not respond."""
        stagger = self.rank.bit_length()  # so that of many failed ranks, few send
        if self._wait([agreement], 0.2 + 0.05 * stagger) or self._comm.Iprobe(tag=_FAILURE):
            notices = []
        else:
            notices = [self._comm.Isend(b"", rank, _FAILURE) for rank in range(self.size)]
        if not isinstance(error, Stopped) and not self._wait([agreement], _ABORT_SECONDS + stagger):
            shared = self._picklable(error)
            print_error(f"mpimine: error: {shared}")
            time.sleep(0.2)  # the launcher drops output that it has not forwarded yet
            self._comm.Abort(getattr(shared, "status", 1))
        return notices

    def _drain_notices(self, sent: list[Any]) -> None:
        senders = np.array([bool(sent)], np.int64)
        self._wait([self._comm.Iallreduce(self._mpi.IN_PLACE, senders)])
        self._wait(sent + [self._comm.Irecv(bytearray(), tag=_FAILURE) for _ in range(senders[0])])

    def _picklable(self, error: BaseException | None) -> BaseException:
        """The error in a form that every rank can unpickle, naming this rank where that may matter."""
        assert error is not None
        if isinstance(error, Stopped) or (isinstance(error, InputError) and not isinstance(error, ReadError)):
            return error
        where = f"(rank {self.rank} on {os.uname().nodename})"
        if isinstance(error, MpimineError):
            return (ReadError if isinstance(error, ReadError) else MpimineError)(f"{error} {where}")
        return MpimineError(f"{type(error).__name__}: {reason(error)} {where}")

    def _fold(self, comm: Any, value: T, merge: Merge[T]) -> T:
        parent, children = _tree(comm.rank, comm.size)
        for child in children:
            value = merge(value, self._receive(comm, child.start))
        if parent is not None:
            self._wait(self._start_sending(comm, value, parent), transferring=True)
        return value

    def _start_sending(self, comm: Any, value: Any, rank: int) -> list[Any]:
        payload = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        pieces = [memoryview(len(payload).to_bytes(8, "little")), *_pieces(payload)]
        return [comm.Isend(piece, rank, _DATA) for piece in pieces]

    def _receive(self, comm: Any, rank: int) -> Any:
        size = bytearray(8)
        self._wait([comm.Irecv(size, rank, _DATA)])
        payload = bytearray(int.from_bytes(size, "little"))
        self._wait([comm.Irecv(piece, rank, _DATA) for piece in _pieces(payload)], transferring=True)
        return pickle.loads(payload)

    def _broadcast(self, comm: Any, value: Any, source: int, share_size: Callable[[int], int] | None = None) -> Any:
        payload = bytearray(pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if comm.rank == source else 0)
        size = np.array([len(payload)], np.int64)
        if share_size:
            size[0] = share_size(len(payload))
        else:
            self._wait([comm.Ibcast(size, source)])
        payload = payload or bytearray(size[0])
        for piece in _pieces(payload):
            self._wait([comm.Ibcast(piece, source)], transferring=True)
        return value if comm.rank == source else pickle.loads(payload)

    def _wait(self, requests: list[Any], timeout: float = float("inf"), *, transferring: bool = False) -> bool:
        """Polls, with sleeps that grow with the wait. They stay short while data flows, as only a poll moves it."""
        began = time.monotonic()
        while not any(self._mpi.Request.Testall(requests) for _ in range(4)):
            waited = time.monotonic() - began
            if waited > timeout:
                return False
            if transferring and waited < _SPIN_SECONDS:
                os.sched_yield()
            else:
                time.sleep(min(waited / 16, 0.0002 if transferring else 0.005))
        return True


def _tree(rank: int, size: int) -> tuple[int | None, list[range]]:
    """A rank's parent in a binary tree, and the ranks of each subtree below it. A subtree's root is its first rank."""
    parent, ranks = None, range(size)
    while True:
        middle = 1 + len(ranks) // 2
        children = [child for child in (ranks[1:middle], ranks[middle:]) if child]
        if ranks.start == rank:
            return parent, children
        parent, ranks = ranks.start, next(child for child in children if rank in child)


def _pieces(payload: bytes | bytearray) -> list[memoryview]:
    return [memoryview(payload)[at : at + _PIECE_BYTES] for at in range(0, len(payload), _PIECE_BYTES)]


def world_of(comm: Any) -> World:
    """The world of an mpi4py communicator, or a world of one for None."""
    return World() if comm is None or comm.size == 1 else _MpiWorld(comm)


def launched_world() -> World:
    """The world that the launcher made. MPI is started only if there is one, and only if the two match."""
    launch = launchers.detect()
    if launch is None:
        return World()
    try:
        import mpi4py

        mpi4py.rc.initialize = False
        mpi4py.rc.finalize = True
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{launch.name} started this job, but no MPI library could be loaded ({reason(error)}). "
            "Load your site's MPI module, or install mpimine with its `mpich` extra."
        ) from error
    library = MPI.get_vendor()[0]
    if launch.certain_mismatch(library, MPI.Get_library_version()):
        raise InputError(launch.remedy(library))
    if launch.likely_mismatch(library) and launch.rank == 0:
        print_error(f"mpimine: if MPI now fails to start: {launch.remedy(library)}")
    if not MPI.Is_initialized():
        if library == "MPICH":
            launchers.fit_shared_memory()
        with signals.fatal():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
    # A larger world of another size is sound: the size was then that of an outer launcher.
    if MPI.COMM_WORLD.size == 1 and (launch.rank > 0 or launch.size not in (None, 1)):
        raise InputError(f"each process is alone in its MPI world: {launch.remedy(library)}")
    return world_of(MPI.COMM_WORLD)
