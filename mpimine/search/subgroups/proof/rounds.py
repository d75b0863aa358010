"""The rounds of a proof. Rank 0 names a sweep, each rank searches its share a moment, and their reports are merged."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from mpimine.base.errors import MpimineError
from mpimine.parallel import signals
from mpimine.scan.scanner import Scanner
from mpimine.search.subgroups.proof.problem import Problem
from mpimine.search.subgroups.proof.saves import Saves
from mpimine.search.subgroups.proof.shares import Balancer, Share
from mpimine.search.subgroups.proof.sweeps import Proof
from mpimine.search.subgroups.proof.workers import Report, Round, Worker

_LONGEST_ROUND = 0.2  # seconds
_SECONDS_A_ROW = 2e-6  # more of that on a large table, where each round begins with some passes over all rows
_BUSY_SHARE = 0.9  # below this, rounds get shorter, so that idle threads get work sooner


class Order(NamedTuple):
    """What all ranks do next."""

    round: Round
    proof: int
    is_probe: bool
    copies_final: bool  # the probe begins now, with what the final sweep has left
    were_busy: bool  # in the last round of this sweep
    saves_first: bool


class Schedule:
    """Rank 0's choice of each next round, among the proofs of one family."""

    def __init__(self, proofs: Sequence[Proof], rows: int, deadline: float, show: Callable[[Proof], None]) -> None:
        self.proofs, self._deadline, self._show = proofs, deadline, show
        self._longest = max(_LONGEST_ROUND, _SECONDS_A_ROW * rows)
        self._seconds, self._is_stopped = self._longest / 8, False

    def next_order(self, saves: Saves | None) -> Order | None:
        """Returns None at the end. The proofs get equal time."""
        self._began = time.monotonic()
        unfinished = [proof for proof in self.proofs if not proof.is_finished]
        if not unfinished or self._began >= self._deadline or signals.is_wrapping_up() or self._is_stopped:
            return None
        self._proof = proof = min(unfinished, key=lambda proof: proof.seconds)
        self._sweep = sweep = proof.next_sweep()
        this_round = Round(proof.quality, proof.best, sweep.target, min(self._seconds, self._deadline - self._began))
        number, is_due = self.proofs.index(proof), bool(saves and saves.are_due())
        return Order(this_round, number, sweep.is_probe, sweep.copies_final, sweep.were_busy, is_due)

    def take(self, report: Report, ranks: int) -> None:
        self._proof.take(self._sweep, report, time.monotonic() - self._began)
        self._sweep.were_busy = is_busy = report.busy_ranks >= _BUSY_SHARE * ranks
        self._seconds = min(max(self._seconds * (1.5 if is_busy else 0.4), self._longest / 32), self._longest)
        self._is_stopped = report.is_stopped
        self._show(self._proof)


def run_rounds(
    scanner: Scanner, problem: Problem, threads: int, proofs: int, stem: str | None, schedule: Schedule | None = None
) -> None:
    """All ranks call this, and rank 0 has the `schedule`. With a checkpoint, the names of saves begin with `stem`."""
    world, timings, stop = scanner.world, scanner.log.timings, None
    worker, balancer = Worker(problem, world, min(threads, world.threads)), Balancer(world)
    shares, saves = [Share(problem.set_count, world) for _ in range(proofs)], None
    if scanner.checkpoint and stem:
        saves = Saves(scanner.checkpoint, stem, schedule.proofs if schedule else [], shares)
        saves.restore()
    while order := world.from_root(lambda: schedule.next_order(saves) if schedule else None):
        if saves and order.saves_first:
            saves.save()
        share = shares[order.proof]
        left = share.probe if order.is_probe and not order.copies_final else share.final
        left, began = balancer.even_out(left, order.were_busy), time.process_time()
        try:
            world.check()
            report, left = worker.work(order.round, left)
        except MpimineError as error:  # a signal. A save needs all ranks, so this one drops its round and tells them
            if not saves:
                raise
            report, stop = Report(None, bool(left), 0.0, is_stopped=True), error
        timings["proof_cpu"] = timings.get("proof_cpu", 0.0) + time.process_time() - began
        share.probe, share.final = (left, share.final) if order.is_probe else (share.probe, left)
        report = world.fold(report, partial(Report.merged, quality=order.round.quality))
        if schedule:
            schedule.take(report, world.size)
    if saves:
        saves.save()
    if stop:
        raise stop
