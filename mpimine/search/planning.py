"""The one planner: it splits what a search wants counted into passes that fit the memory budget.

Rank 0 plans for all ranks. The passes never depend on the ranks or their cores, and the rules never depend on the plan.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple, TypeVar

from mpimine.base.memory import PROCESS_BYTES, longest_runs, too_little
from mpimine.scan.binning import locator_bytes
from mpimine.scan.counting import Axes, Lanes, Request, bucket_bytes, layout_bytes
from mpimine.tables.parts import ARROW_BYTES
from mpimine.tables.table import Table

T = TypeVar("T")

_THREAD_BYTES = 48 << 20  # the blocks in flight on each further thread


class Footprint(NamedTuple):
    """What a scan holds, in bytes."""

    columns: Sequence[str]  # that it reads
    per_thread: int
    once: int = 0  # on rank 0, as it works on the result
    is_too_large: bool = False  # at any budget, if it can be split at all


class Pass(NamedTuple):
    """One scan: what it counts, on at most how many threads of each rank, and the bytes that it leaves unused."""

    requests: Sequence[Request]
    threads: int
    spare: int

    @property
    def attributes(self) -> list[int]:
        return sorted(set().union(*(request.attributes for request in self.requests)))


class _ShortfallError(Exception):
    def __init__(self, missing: int) -> None:
        self.missing = missing


class Budget(NamedTuple):
    """The memory of each rank."""

    table: Table
    memory: int
    max_threads: int  # of any rank
    has_checkpoint: bool
    reserved: int = PROCESS_BYTES

    @property
    def free(self) -> int:
        return self.memory - self.reserved

    def reserving(self, more: int) -> Budget:
        """Returns what is left beside something that lasts through all passes, such as the rules."""
        return self._replace(reserved=self.reserved + more)

    def plan(self, make: Callable[[Budget], T], otherwise: str = "fewer attributes, targets or buckets") -> T:
        """Makes a plan. If that fails for want of memory, it refuses with a budget in which the plan succeeds."""
        budget = self
        while True:
            try:
                plan = make(budget)
            except _ShortfallError as shortfall:
                budget = budget._replace(memory=budget.memory + max(shortfall.missing, 1 << 20))
                continue
            if budget is not self:
                raise too_little(self.memory, budget.memory, otherwise=otherwise)
            return plan

    def spare(self, footprint: Footprint) -> int:
        """Returns the bytes that are left on one thread."""
        return self.free - self.table.held_bytes(footprint.columns) - footprint.per_thread - footprint.once

    def fits(self, footprint: Footprint) -> bool:
        return not footprint.is_too_large and self.spare(footprint) >= 0

    def require(self, footprint: Footprint) -> int:
        """Returns what is `spare`, and ends the attempt of `plan` if that is negative."""
        spare = self.spare(footprint)
        if spare < 0:
            raise _ShortfallError(-spare)
        return spare

    def allot(self, footprint: Footprint) -> tuple[int, int]:
        """Spends what is spare on further threads. Returns the threads, and the bytes that are left."""
        spare = self.require(footprint)
        shared = min(ARROW_BYTES, self.table.held_bytes([]))  # a library is loaded once for all threads
        thread_bytes = _THREAD_BYTES + footprint.per_thread + max(0, self.table.held_bytes(footprint.columns) - shared)
        further = min(self.max_threads - 1, spare // thread_bytes)
        return 1 + further, spare - further * thread_bytes

    def passes(self, requests: Sequence[Request], footprint: Callable[[Sequence[Request]], Footprint]) -> list[Pass]:
        """Groups the histograms of the requests, in their order, into the fewest passes."""
        histograms = [(request.lanes, axes) for request in requests for axes in request.axes]
        runs = longest_runs(histograms, lambda run: self.fits(footprint(_as_requests(run))))
        return [Pass(group, *self.allot(footprint(group))) for group in map(_as_requests, runs)]

    def family_passes(
        self,
        families: range,
        lanes_of: Callable[[range], Lanes],
        all_axes: Sequence[Axes],
        footprint: Callable[[Sequence[Request]], Footprint],
    ) -> list[Pass]:
        """Plans a histogram on each of `all_axes` for every family. Families are split only if they must be."""
        first = lanes_of(families[:1])
        hardest = min(all_axes, key=lambda axes: self.spare(footprint([Request(first, [axes])])))
        groups = longest_runs(families, lambda some: self.fits(footprint([Request(lanes_of(some), [hardest])])))
        return [plan for group in groups for plan in self.passes([Request(lanes_of(group), all_axes)], footprint)]

    def counting(
        self,
        requests: Sequence[Request],
        names: Sequence[str] | Mapping[int, str],
        size_of: Callable[[int], int],
        most: float = math.inf,
    ) -> Footprint:
        """Returns what `count_histograms` holds, given each attribute's name and buckets.

        It is too large where several histograms have counts of more than `most` bytes.
        """
        attributes = set().union(*(request.attributes for request in requests))
        columns = [names[attribute] for attribute in attributes]
        sizes, layout = [], 0
        for lanes, all_axes in requests:
            columns += lanes.columns
            cells, cell_bytes = [math.prod(map(size_of, axes)) for axes in all_axes], bucket_bytes(lanes)
            sizes += [count * cell_bytes for count in cells]
            layout = max(layout, max(cells) * layout_bytes(lanes))
        on_axes = {attribute for request in requests for axes in request.axes for attribute in axes}
        locators = sum(locator_bytes(size_of(attribute)) for attribute in on_axes)
        copies = 2 if self.has_checkpoint else 1  # saved counts are loaded beside the live ones
        is_too_large = len(sizes) > 1 and sum(sizes) > most
        return Footprint(columns, copies * sum(sizes) + locators, layout, is_too_large)


def _as_requests(histograms: Sequence[tuple[Lanes, Axes]]) -> list[Request]:
    by_lanes = groupby(histograms, key=lambda histogram: histogram[0])
    return [Request(lanes, [axes for _, axes in group]) for lanes, group in by_lanes]
