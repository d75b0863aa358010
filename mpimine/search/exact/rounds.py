"""`--exact`: the optimum over all ranges. Rank 0 decides each next step and broadcasts it.

Bounds rule out buckets. One scan sets the rows of the others aside, and their owners order them. Rank 0 then has the
owners try pairs of buckets until none is left that could hold a better range.
"""

import os
from collections.abc import Sequence

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import plural
from mpimine.base.intervals import Interval
from mpimine.base.memory import longest_runs
from mpimine.base.scratch import ArrayStore, free_scratch_bytes
from mpimine.kernels.ordering import ROW
from mpimine.model.counts import Histogram, PassCounts
from mpimine.parallel.checkpoint import Journal
from mpimine.parallel.threads import in_threads
from mpimine.scan.counting import count_buckets
from mpimine.scan.sampling import distinct_sorted
from mpimine.scan.scanner import Scanner
from mpimine.search.criteria import Criteria
from mpimine.search.exact.cells import MIN_PARTS, CellCounts, CellCuts, cell_bytes, wanted_cells
from mpimine.search.exact.owners import Owner
from mpimine.search.exact.problems import AttributeProblems
from mpimine.search.exact.sharing import OpenRows, Ownership
from mpimine.search.planning import Pass
from mpimine.search.ranges import AttributeRules

_WORTH_A_SCAN = 0.3  # of the rows; counting a value takes a fifth of the time of ordering it


class ExactPass:
    """Collective, for the pairs of one pass."""

    def __init__(self, scanner: Scanner, plan: Pass, criteria: Criteria) -> None:
        self._scanner, self._world, self._plan = scanner._replace(threads=plan.threads), scanner.world, plan
        self._criteria, self._columns = criteria, criteria.space.attributes
        self._problems: dict[int, AttributeProblems] = {}
        self._edges: dict[int, Array] = {}
        self._ordered = ArrayStore(plan.store_bytes // 4)  # the rows of one attribute at a time

    def run(self, counts: PassCounts, found: dict[int, AttributeRules]) -> dict[int, AttributeRules]:
        """`found` has rank 0's rules from these counts. Returns the same with exact records."""
        world, lanes = self._world, self._plan.lanes
        settled = {attribute: _Settled(self._columns[attribute].name, lanes.map.families) for attribute in counts.edges}
        journals = {attribute: self._resumed(each) for attribute, each in settled.items()}
        left = world.from_root(lambda: [attribute for attribute, each in settled.items() if each.records is None])
        self._prune(counts, found, left)
        while finer := world.from_root(self._finer_edges):
            self._prune(count_buckets(self._scanner, self._columns, finer, lanes), found, list(finer))
        self._prune_by_cells()
        ownerships, store = world.from_root(self._ownerships), ArrayStore(3 * self._plan.store_bytes // 4)
        for group in self._groups(ownerships):
            store.clear()
            rows = OpenRows({a: ownerships[a] for a in group}, lanes, store)
            self._scanner.scan(rows, "scan for --exact")
            for attribute in group:
                self._settle(attribute, ownerships[attribute], rows)
                if world.is_root:
                    settled[attribute].records = self._problems.pop(attribute).records(attribute)
                    if journal := journals[attribute]:
                        journal.finish()
        for attribute, problems in self._problems.items():  # the buckets had settled these
            settled[attribute].records = problems.records(attribute)
        return {a: rules._replace(records=settled[a].state()["records"]) for a, rules in found.items()}

    def _resumed(self, settled: "_Settled") -> Journal | None:
        checkpoint, table = self._scanner.checkpoint, self._scanner.table
        if checkpoint is None:
            return None
        journal = checkpoint.journal(settled, table.rows, table.identity())
        journal.resume(f"exact rules of {settled.name!r}")
        return journal

    def _prune(self, counts: PassCounts, found: dict[int, AttributeRules], attributes: Sequence[int]) -> None:
        self._edges |= counts.edges
        for attribute in attributes if self._world.is_root else ():
            histogram, families = counts.histograms[attribute], found[attribute].families
            self._problems[attribute] = AttributeProblems(histogram, families, counts.lanes, self._criteria)
            self._world.check()

    def _finer_edges(self) -> dict[int, Array]:
        """Where a bucket is too large to order."""
        finer, largest = {}, self._plan.order_rows // 4
        for attribute, problems in self._problems.items():
            sizes = problems.open_rows
            parts = np.where(sizes > largest, np.maximum(16, 4 * sizes // largest), 1)
            if (parts > 1).any():
                finer[attribute] = _split(self._edges[attribute], problems.histogram, parts)
        if finer:
            self._scanner.log.say(f"--exact: a scan splits the largest buckets of {plural(len(finer), 'attribute')}")
        return finer

    def _prune_by_cells(self) -> None:
        if not (cuts := self._world.from_root(self._cell_cuts)):
            return
        self._scanner.log.say(
            f"--exact: a scan counts {plural(len(cuts), 'attribute')} more finely, to order fewer values"
        )
        counts = CellCounts(cuts, self._plan.lanes)
        self._scanner.scan(counts, "cells for --exact")
        if self._world.is_root:
            for _ in in_threads(
                lambda a: self._problems[a].narrow(counts.of(a)), cuts, self._plan.threads, self._world.check
            ):
                pass

    def _cell_cuts(self) -> dict[int, CellCuts]:
        """For the attributes that have many rows open for confidence alone, if the budget has room for the counts."""
        rows, plan = self._scanner.table.rows, self._plan
        chosen = [a for a, each in self._problems.items() if each.rows_open_for_confidence() > _WORTH_A_SCAN * rows]
        if not chosen:
            return {}
        buckets = sum(len(self._edges[attribute]) + 2 for attribute in chosen)
        room = plan.store_bytes // plan.threads // cell_bytes(plan.lanes)
        parts = min(room, wanted_cells(rows) * len(chosen)) // buckets
        if parts < MIN_PARTS:
            return {}
        return {a: CellCuts.of(self._columns[a], self._edges[a], self._problems[a].histogram, parts) for a in chosen}

    def _ownerships(self) -> dict[int, Ownership]:
        return {
            a: Ownership.of(self._columns[a], self._edges[a], each.open_rows, self._world.size, self._plan.order_rows)
            for a, each in self._problems.items()
            if each.open_rows.any()
        }

    def _groups(self, ownerships: dict[int, Ownership]) -> list[list[int]]:
        """The attributes of each scan: all, unless scratch space is short. With a checkpoint each has its own, as the
        rows that a scan sets aside are lost at a stop."""
        world, rows = self._world, {attribute: int(each.sizes.sum()) for attribute, each in ownerships.items()}
        if not rows:
            return []
        hosts = world.allgather(host := os.uname().nodename)
        room = min(world.allgather(self._plan.store_bytes + 0.9 * free_scratch_bytes() / hosts.count(host)))

        def fits(group: list[int]) -> bool:
            sizes = [rows[attribute] for attribute in group]
            return not self._scanner.checkpoint and (sum(sizes) + max(sizes)) * ROW.itemsize <= room * world.size

        groups = longest_runs(list(rows), fits)
        self._scanner.log.say(
            f"--exact: {sum(rows.values()):,} values are ordered, in {plural(len(groups), 'more pass')}"
        )
        return groups

    def _settle(self, attribute: int, ownership: Ownership, rows: OpenRows) -> None:
        world, plan, problems = self._world, self._plan, self._problems
        histogram, questions, slopes = world.from_root(
            lambda: (problems[attribute].histogram, problems[attribute].questions, problems[attribute].slopes())
        )
        self._scanner.log.throttled(f"--exact: ordering {ownership.column.name}")
        owner = Owner(ownership, histogram, world, plan.threads, plan.order_rows)
        self._ordered.clear()
        walked = owner.order(rows.waves(attribute, world, plan.order_rows), slopes, self._ordered)
        if world.is_root:
            problems[attribute].tighten(walked)
        while trials := world.from_root(lambda: problems[attribute].next_trials()):
            for problem, candidate in owner.try_all(trials, questions):
                problems[attribute].update(problem, candidate)


class _Settled:
    """The exact rules of one attribute, as work that a checkpoint keeps."""

    def __init__(self, name: str, families: range) -> None:
        self.name, self._families = name, families
        self.records: Array | None = None

    def identity(self) -> object:
        return ["exact rules", self.name, self._families.start, self._families.stop]

    def state(self) -> dict[str, Array]:
        return {} if self.records is None else {"records": self.records}

    def absorb(self, state: dict[str, Array]) -> None:
        self.records = state["records"]

    def is_plausible(self, state: dict[str, Array], rows: list[Interval]) -> bool:
        return "records" in state


def _split(edges: Array, histogram: Histogram, parts: Array) -> Array:
    """Cuts buckets evenly between their least and greatest key. That needs no sample, and always gains:
    the span of a bucket shrinks by the number of its parts, and the next scan shrinks it to its keys."""
    buckets = np.repeat(np.arange(len(parts)), parts - 1)
    numbers = np.arange(len(buckets)) - (np.cumsum(parts - 1) - (parts - 1))[buckets] + 1
    low, high = histogram.low[buckets].view(np.uint64), histogram.high[buckets].view(np.uint64)
    totals, numbers = parts[buckets].astype(np.uint64), numbers.astype(np.uint64)
    whole, rest = np.divmod(high - low, totals)
    return distinct_sorted(
        np.sort(np.concatenate([edges, (low + whole * numbers + rest * numbers // totals).view(np.int64)]))
    )
