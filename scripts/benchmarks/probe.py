"""Runs an mpimine command on one rank of a job, and records what it costs that rank.

    mpirun -n 4 python probe.py FOLDER ARGUMENTS...

Each rank writes FOLDER/<rank>.json. Without arguments, a bare mpi4py program runs in place of mpimine.

Bytes are counted at the communicator. A message, a broadcast and an all-to-all count as their payload. A reduce counts
as a binomial tree would deliver it: once for each child. An all-reduce or a scan counts once for each doubling of
the ranks.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

KEEP_SAVES = "PROBE_KEEP_SAVES"  # leaves each rank's saves in the checkpoint, as a stop does
Record = dict[str, Any]


def probed(
    launcher: str, ranks: int, arguments: Sequence[Any], folder: Path, env: Mapping[str, str] = {}
) -> list[Record]:
    """Launches the probe, and returns the record of each rank. All nodes must see the folder."""
    with tempfile.TemporaryDirectory(dir=folder) as records:
        words = [*launcher.format(ranks=ranks).split(), sys.executable, __file__, records, *map(str, arguments)]
        subprocess.run(
            words, check=True, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, env={**os.environ, **env}
        )
        return [json.loads(Path(records, f"{rank}.json").read_text()) for rank in range(ranks)]


class CountingCommunicator:
    """It has only the calls that it can count, so that a new one in `World` fails here and is not missed."""

    def __init__(self, comm: Any, counts: Counter[str]) -> None:
        self._comm, self._counts = comm, counts
        self.Isend, self.Iprobe, self.Abort, self.Free = comm.Isend, comm.Iprobe, comm.Abort, comm.Free

    @property
    def rank(self) -> int:
        return self._comm.rank

    @property
    def size(self) -> int:
        return self._comm.size

    def Idup(self) -> tuple["CountingCommunicator", Any]:
        comm, request = self._comm.Idup()
        return CountingCommunicator(comm, self._counts), request

    def Split(self, color: int) -> "CountingCommunicator":
        self._count(8, self.size - 1)  # MPI gives every rank the color and key of every other
        return CountingCommunicator(self._comm.Split(color), self._counts)

    def Irecv(self, buffer: Any, *arguments: Any, **keywords: Any) -> Any:
        self._counts["received"] += _bytes(buffer)
        return self._comm.Irecv(buffer, *arguments, **keywords)

    def Ibcast(self, buffer: Any, root: int) -> Any:
        self._count(_bytes(buffer), self.rank != root)
        return self._comm.Ibcast(buffer, root)

    def Ireduce(self, sent: Any, received: Any, operation: Any) -> Any:
        below = min(self.rank & -self.rank or self.size, self.size - self.rank)  # the ranks of this one's subtree
        self._count(_bytes(sent if received is None else received), _doublings(below))
        return self._comm.Ireduce(sent, received, operation)

    def Iallreduce(self, sent: Any, received: Any, *operation: Any) -> Any:
        self._count(_bytes(received), _doublings(self.size))
        return self._comm.Iallreduce(sent, received, *operation)

    def Iscan(self, sent: Any, received: Any) -> Any:
        self._count(_bytes(received), _doublings(self.size))
        return self._comm.Iscan(sent, received)

    def Ialltoall(self, sent: Any, received: Any) -> Any:
        self._count(_bytes(received) // self.size, self.size - 1, "all_to_alls")
        return self._comm.Ialltoall(sent, received)

    def Ialltoallv(self, sent: Any, received: Any) -> Any:
        sizes = received[1]
        self._count(int(sizes.sum() - sizes[self.rank]), 1, "all_to_alls")
        return self._comm.Ialltoallv(sent, received)

    def _count(self, size: int, times: int, kind: str = "collectives") -> None:
        self._counts.update({"received": size * times, kind: 1})


class Probe:
    """Wraps the product's means of communication. *Work* is the CPU time of the job, less that spent in polling."""

    def __init__(self) -> None:
        self.counts = Counter(received=0, collectives=0, all_to_alls=0)
        self._polling, self._marks, self._logs = 0.0, [], []

    def install(self) -> None:
        from mpimine.base.log import Log
        from mpimine.parallel import world

        world_of, launched_world, start_log = world.world_of, world.launched_world, Log.__init__
        wait, agree = world._MpiWorld._wait, world._MpiWorld._agree

        def started_world() -> Any:
            made = launched_world()
            made.barrier()
            self._polling, self._marks, self.rank = 0.0, [], made.rank
            self._start_up, self._began, self._read = time.process_time(), time.perf_counter(), _bytes_read()
            self._mark()
            return made

        def timed_wait(*arguments: Any, **keywords: Any) -> bool:
            began = time.thread_time()
            is_done = wait(*arguments, **keywords)
            self._polling += time.thread_time() - began
            return is_done

        def marked_agreement(*arguments: Any, **keywords: Any) -> int:
            self._mark()
            return agree(*arguments, **keywords)

        def kept_log(log: Log, **keywords: Any) -> None:
            start_log(log, **keywords)
            self._logs.append(log)

        world.world_of = lambda comm: world_of(CountingCommunicator(comm, self.counts))
        world.launched_world, Log.__init__ = started_world, kept_log
        world._MpiWorld._wait, world._MpiWorld._agree = timed_wait, marked_agreement

    def record(self) -> Record:
        self._mark()
        return {
            "host": os.uname().nodename,
            "cores": sorted(os.sched_getaffinity(0)),
            "start_up": self._start_up,
            "polling": self._polling,
            "work": [round(after - before, 6) for before, after in zip(self._marks, self._marks[1:], strict=False)],
            "read": _bytes_read() - self._read,
            "timings": (self._logs[0].timings if self._logs else {}) | {"total": time.perf_counter() - self._began},
            **self.counts,
        }

    def _mark(self) -> None:
        """All ranks meet at each agreement, so their marks cut the job into the same steps."""
        self._marks.append(time.process_time() - self._polling)


def _bytes(buffer: Any) -> int:
    return memoryview(buffer).nbytes


def _doublings(ranks: int) -> int:
    return (ranks - 1).bit_length()


def _figure(file: str, name: str) -> int:
    return next(int(line.split()[1]) for line in Path(file).read_text().splitlines() if line.startswith(name))


def _bytes_read() -> int:
    return _figure("/proc/self/io", "rchar")


def _run_mpimine(arguments: list[str]) -> tuple[int, Record]:
    import mpimine.cli

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    probe = Probe()
    probe.install()
    if KEEP_SAVES in os.environ:
        from mpimine.parallel.journal import Journal

        Journal.finish = lambda journal: None
    if arguments[0] == "subgroups" and "--exact" in arguments:
        from mpimine.search.subgroups.proof import workers

        # Rounds go by the clock. By this one, ranks that share a core do as much in each as those that have their own.
        workers.time = SimpleNamespace(monotonic=time.thread_time)
    if status := mpimine.cli.main(arguments):
        sys.exit(status)
    return probe.rank, probe.record()


def _run_bare() -> tuple[int, Record]:
    """Makes each kind of call that mpimine makes, on a megabyte."""
    import numpy as np
    from mpi4py import MPI

    comm = MPI.COMM_WORLD.Dup()
    sent, received = np.ones((2, comm.size, (1 << 17) // comm.size))
    for call in (comm.Iallreduce, comm.Ireduce, comm.Ialltoall, lambda buffer, _: comm.Ibcast(buffer)):
        request = call(sent, received)
        while not request.Test():
            time.sleep(0.001)
    return comm.rank, {}


def main() -> None:
    folder, *arguments = sys.argv[1:]
    rank, record = _run_mpimine(arguments) if arguments else _run_bare()
    record["peak"] = 1024 * _figure("/proc/self/status", "VmHWM")
    Path(folder, f"{rank}.json").write_text(json.dumps(record))


if __name__ == "__main__":
    main()
