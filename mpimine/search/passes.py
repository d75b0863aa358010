"""The loop of passes that every search uses. Rank 0 runs the search, and the other ranks do the tasks that it sends."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from mpimine.base.columns import Array, Column
from mpimine.base.randomness import sample_rows
from mpimine.base.settings import Running
from mpimine.parallel.threads import in_threads
from mpimine.scan.binning import Binning
from mpimine.scan.counting import BucketCounts, count_histograms
from mpimine.scan.sampling import UnevenWeight, choose_edges, gather_sample
from mpimine.scan.scanner import Scanner
from mpimine.search.planning import Budget, Pass

T = TypeVar("T")

_WORTH_A_THREAD = 500_000  # keys to sort


def coordinate(scanner: Scanner, running: Running, search: Callable[[Coordinator], T]) -> T | None:
    """All ranks call this. Rank 0 runs the `search` and gets its result."""
    world, max_threads = scanner.world, np.array([scanner.world.threads])
    world.reduce(max_threads, "max")
    if not world.is_root:
        while task := world.from_root(_no_task):
            task(scanner)
        return None
    budget = Budget(scanner.table, running.memory, int(max_threads[0]), scanner.checkpoint is not None)
    result = search(Coordinator(scanner, budget))
    world.from_root(_no_task)
    return result


def _no_task() -> Callable[[Scanner], object] | None:
    return None


class Coordinator:
    """Rank 0's means to set all ranks to work. No other rank decides anything, so they cannot disagree."""

    def __init__(self, scanner: Scanner, budget: Budget) -> None:
        self.table, self.world, self.log = scanner.table, scanner.world, scanner.log
        self.checkpoint, self.budget, self._scanner = scanner.checkpoint, budget, scanner

    def run(self, task: Callable[..., T], *arguments: Any, **on_root: Any) -> T:
        """Calls `task(scanner, *arguments)` on all ranks. Only rank 0 gets the further arguments and the result."""
        self.world.from_root(lambda: partial(_call, task, arguments))
        return task(self._scanner, *arguments, **on_root)

    def count(self, plan: Pass, binnings: Mapping[int, Binning], phase: str = "scan") -> BucketCounts:
        """Broadcasts the buckets, has every rank scan its partition, and sums the counts on rank 0."""
        needed = {attribute: binnings[attribute] for attribute in plan.attributes}
        return self.run(count_histograms, needed, plan.requests, plan.threads, phase)

    def run_passes(
        self,
        passes: Sequence[Pass],
        binnings_for: Callable[[Pass], Mapping[int, Binning]],
        optimize: Callable[[Pass, BucketCounts], None],
    ) -> None:
        """The job of section 3.3. Only one pass's counts are held at a time."""
        for number, plan in enumerate(passes, 1):
            if len(passes) > 1:
                self.log.throttled(f"pass {number} of {len(passes)}")
            binnings = binnings_for(plan)  # 1. Rank 0 draws and sorts a sample, or has the buckets already.
            counts = self.count(plan, binnings)  # 2. Every rank scans its partition. 3. A reduce sums the counts.
            optimize(plan, counts)  # 4. Rank 0 runs the linear-time optimizers.
            del counts

    def sample_binnings(
        self,
        columns: Sequence[Column],
        buckets: int,
        size: int,
        seed: int,
        weight: UnevenWeight | None,
        threads: int,
        also_scanned: Iterable[str] = (),
    ) -> list[Binning]:
        """Steps 1 to 3 of Algorithm 3.1: buckets of near-equal depth, from a sample of `size` rows."""
        with self.log.phase("sample"):
            rows = sample_rows(self.table.rows, size, seed)
        names = [column.name for column in columns]
        sample = self.run(gather_sample, names, rows, threads, weight, seed, list(also_scanned))

        def edges_of(place: int) -> Array:
            return choose_edges(sample.take(place), buckets, columns[place], is_whole_column=size == self.table.rows)

        threads = min(threads, self.world.threads, len(columns) * size // _WORTH_A_THREAD)
        with self.log.phase("sort"):
            return list(map(Binning, columns, in_threads(edges_of, range(len(columns)), threads, self.world.check)))


def _call(task: Callable[..., object], arguments: Sequence[Any], scanner: Scanner) -> None:
    task(scanner, *arguments)
