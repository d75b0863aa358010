"""The rounds of a proof. Rank 0 deals out what is left, all ranks search a moment, and it takes back the rest."""

from __future__ import annotations

import json
import time
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mpimine.base.errors import MpimineError
from mpimine.base.reading import require_version
from mpimine.base.writing import replacing
from mpimine.parallel import signals
from mpimine.parallel.checkpoint import VERSION, Checkpoint
from mpimine.parallel.world import PeerFailed
from mpimine.scan.scanner import Scanner
from mpimine.search.subgroups.proof.problem import Problem
from mpimine.search.subgroups.proof.sweeps import Proof, deal
from mpimine.search.subgroups.proof.workers import Report, Round, Subproblem, Worker

_LONGEST_ROUND = 0.2  # seconds
_SECONDS_A_ROW = 2e-6  # more of that on a large table, where each round begins with some passes over all rows
_BUSY_SHARE = 0.9  # below this, rounds get shorter, so that idle threads get work sooner


class Schedule:
    """Rank 0's choice of each next round, among the proofs of one family."""

    def __init__(
        self, proofs: Sequence[Proof], rows: int, deadline: float, show: Callable[[Proof], None], saves: Saves | None
    ) -> None:
        self._proofs, self._deadline, self._show, self.saves = proofs, deadline, show, saves
        self._longest = max(_LONGEST_ROUND, _SECONDS_A_ROW * rows)
        self._seconds = self._longest / 8

    def next_round(self, ranks: int) -> list[tuple[Round, list[Subproblem]] | None]:
        """Returns each rank's work, or None for each at the end. The proofs get equal time."""
        self._began = time.monotonic()
        unfinished = [proof for proof in self._proofs if not proof.is_finished]
        if not unfinished or self._began >= self._deadline or signals.is_wrapping_up():
            return [None] * ranks
        self._proof = proof = min(unfinished, key=lambda proof: proof.seconds)
        self._sweep = proof.next_sweep()
        seconds = min(self._seconds, self._deadline - self._began)
        this_round = Round(proof.quality, proof.best, self._sweep.target, seconds)
        return [(this_round, share) for share in deal(self._sweep.left, ranks)]

    def take(self, reports: list[Report]) -> None:
        self._proof.take(self._sweep, reports, time.monotonic() - self._began)
        is_busy = np.mean([report.busy_share for report in reports]) >= _BUSY_SHARE
        self._seconds = min(max(self._seconds * (1.5 if is_busy else 0.4), self._longest / 32), self._longest)
        self._show(self._proof)
        if self.saves and self.saves.are_due():
            self.saves.save()


def run_rounds(scanner: Scanner, problem: Problem, threads: int, schedule: Schedule | None = None) -> None:
    """All ranks call this, and rank 0 has the `schedule`."""
    world = scanner.world
    worker = Worker(problem, world, min(threads, world.threads))
    try:
        while dealt := world.scatter(schedule.next_round(world.size) if schedule else []):
            began = time.process_time()
            report = worker.work(*dealt)
            scanner.log.timings["proof_cpu"] = scanner.log.timings.get("proof_cpu", 0.0) + time.process_time() - began
            reports = world.gather(report)
            if schedule:
                schedule.take(reports)
    except (MpimineError, PeerFailed):  # such as a signal. The proofs are as they were before this round
        if schedule and schedule.saves:
            schedule.saves.save()
        raise
    if schedule and schedule.saves:
        schedule.saves.save()


class Saves:
    """The proofs of one search in a checkpoint."""

    def __init__(self, checkpoint: Checkpoint, identity: object, proofs: Sequence[Proof]) -> None:
        """Restores them, if they were saved."""
        self._checkpoint, self._proofs, self._saved_at = checkpoint, proofs, time.monotonic()
        self._path = checkpoint.stem("proof", identity) + ".json"
        if states := self._load():
            for proof, state in zip(proofs, states, strict=True):
                proof.restore(state)
            checkpoint.log.say("resuming the proof")

    def are_due(self) -> bool:
        return time.monotonic() - self._saved_at >= self._checkpoint.interval

    def save(self) -> None:
        self._checkpoint.require_lease()
        states = [proof.state() for proof in self._proofs]
        with replacing(self._path) as temporary, open(temporary, "w") as file:
            json.dump({"version": VERSION, "checksum": _checksum(states), "proofs": states}, file)
        self._saved_at = time.monotonic()

    def _load(self) -> list[dict[str, Any]]:
        """Returns the state of each proof, or of none if the file is absent or damaged."""
        try:
            with open(self._path) as file:
                saved = json.load(file)
            require_version(self._path, saved["version"], VERSION)
            if saved["checksum"] == _checksum(saved["proofs"]):
                return list(saved["proofs"])
        except FileNotFoundError:
            return []
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            pass
        self._checkpoint.log.note(f"{self._path} is damaged, so its work is done again")
        return []


def _checksum(states: object) -> int:
    return zlib.crc32(json.dumps(states).encode())
