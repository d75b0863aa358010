"""`--exact`: the optimum over all ranges.

Bounds rule out buckets. One scan sets the rows of the others aside, and their owners order them. Rank 0 then has the
owners try pairs of buckets until none is left that could hold a better range.
"""

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import plural
from mpimine.base.intervals import Interval
from mpimine.base.memory import longest_runs
from mpimine.base.scratch import ArrayStore, free_scratch_bytes
from mpimine.kernels.ordering import ROW
from mpimine.model.counts import Histogram
from mpimine.parallel.journal import Journal
from mpimine.parallel.threads import in_threads
from mpimine.parallel.world import World
from mpimine.scan.binning import Binning
from mpimine.scan.counting import BucketCounts, Request, bucket_bytes
from mpimine.scan.sampling import distinct_sorted
from mpimine.scan.scanner import Scanner
from mpimine.search.criteria import Criteria
from mpimine.search.passes import Coordinator
from mpimine.search.planning import Pass
from mpimine.search.ranges.exact.cells import MIN_PARTS, CellBinning, wanted_cells
from mpimine.search.ranges.exact.owners import Owner
from mpimine.search.ranges.exact.problems import AttributeProblems
from mpimine.search.ranges.exact.sharing import OpenRows, Ownership
from mpimine.search.ranges.planning import SPLIT_BUCKETS

_WORTH_A_SCAN = 0.3  # of the rows; counting a value takes a fifth of the time of ordering it
_STORE_SHARE = 0.85  # allocators hold more than is asked of them


class ExactPass:
    """Rank 0's side of `--exact`, for the pairs of one pass."""

    def __init__(
        self, coordinator: Coordinator, plan: Pass, order_rows: int, criteria: Criteria, families: Mapping[int, Array]
    ) -> None:
        """`families` has those that each attribute is paired with."""
        self._coordinator, self._log, self._criteria, self._families = coordinator, coordinator.log, criteria, families
        self._plan, self._order_rows = plan._replace(spare=int(_STORE_SHARE * plan.spare)), order_rows
        self._lanes = plan.requests[0].lanes
        self._problems: dict[int, AttributeProblems] = {}
        self._binnings: dict[int, Binning] = {}

    def run(self, counts: BucketCounts) -> dict[int, Array]:
        """Returns the exact records of each attribute, given the counts of its first buckets."""
        settled = {x: _Settled(binning.column.name, self._lanes.series) for x, binning in counts.binnings.items()}
        journals = {attribute: self._resumed(rules) for attribute, rules in settled.items()}

        def keep(attribute: int) -> None:
            settled[attribute].records = self._problems.pop(attribute).records(attribute)
            if journal := journals[attribute]:
                journal.finish()

        self._prune(counts, [attribute for attribute, rules in settled.items() if rules.records is None])
        while finer := self._finer_binnings():
            self._log.say(f"--exact: a scan splits the largest buckets of {plural(len(finer), 'attribute')}")
            self._prune(self._count(finer, "scan"), finer)
        self._prune_by_cells()
        for group in self._groups():
            self._coordinator.run(_order, group, self._plan, self._order_rows, problems=self._problems, keep=keep)
        for attribute in list(self._problems):  # the buckets had settled these
            keep(attribute)
        return {attribute: rules.state()["records"] for attribute, rules in settled.items()}

    def _resumed(self, settled: "_Settled") -> Journal | None:
        checkpoint, table = self._coordinator.checkpoint, self._coordinator.table
        if checkpoint is None:
            return None
        journal = Journal(checkpoint, settled, table.rows, table.identity())
        journal.resume(f"exact rules of {settled.name!r}", World())  # on rank 0 alone
        return journal

    def _count(self, binnings: Mapping[int, Binning], phase: str) -> BucketCounts:
        request = Request(self._lanes, [(attribute,) for attribute in binnings])
        return self._coordinator.count(self._plan._replace(requests=[request]), binnings, phase)

    def _prune(self, counts: BucketCounts, attributes: Iterable[int]) -> None:
        self._binnings |= counts.binnings
        histograms = counts.by_attribute()
        for attribute in attributes:
            # A copy, so that one attribute does not keep the counts of a whole scan alive.
            histogram = histograms[attribute]
            histogram = histogram._replace(cells=histogram.cells.copy())
            self._problems[attribute] = AttributeProblems(histogram, self._families[attribute], self._criteria)
            self._coordinator.world.check()

    def _finer_binnings(self) -> dict[int, Binning]:
        """Splits the buckets that are too large to order, into at most 12 * rows / order_rows + SPLIT_BUCKETS more."""
        finer, largest = {}, self._order_rows // 4
        for attribute, problems in self._problems.items():
            sizes, binning = problems.open_rows, self._binnings[attribute]
            if large := int(np.count_nonzero(sizes > largest)):
                parts = np.maximum(2 * sizes // largest + 1, min(16, SPLIT_BUCKETS // large))
                finer[attribute] = _split(binning, problems.histogram, np.where(sizes > largest, parts, 1))
        return finer

    def _prune_by_cells(self) -> None:
        """For the attributes that have many rows open for confidence alone, if the budget has room for the counts."""
        rows, plan = self._coordinator.table.rows, self._plan
        chosen = [
            x for x, problems in self._problems.items() if problems.rows_open_for_confidence() > _WORTH_A_SCAN * rows
        ]
        buckets = sum(self._binnings[attribute].size for attribute in chosen)
        room = plan.spare // plan.threads // bucket_bytes(self._lanes) // 2  # the rest is for their bounds
        parts = min(room, wanted_cells(rows) * len(chosen)) // max(1, buckets)
        if parts < MIN_PARTS:
            return
        self._log.say(f"--exact: a scan counts {plural(len(chosen), 'attribute')} more finely, to order fewer values")
        binnings = {x: CellBinning.of(self._binnings[x], self._problems[x].histogram, parts) for x in chosen}
        histograms, world = self._count(binnings, "cells for --exact").by_attribute(), self._coordinator.world

        def narrow(attribute: int) -> None:
            cells = histograms[attribute].cells
            self._problems[attribute].narrow(cells.reshape(-1, parts, cells.shape[1])[:-1])

        list(in_threads(narrow, chosen, min(plan.threads, world.threads), world.check))

    def _groups(self) -> list[dict[int, Ownership]]:
        """Returns the attributes of each scan: all that have open rows, unless scratch space is short.

        With a checkpoint each has a scan of its own, as the rows that a scan sets aside are lost at a stop.
        """
        ranks = self._coordinator.world.size
        open_rows = {x: problems.open_rows for x, problems in self._problems.items() if problems.open_rows.any()}
        if not open_rows:
            return []
        rows = {attribute: int(sizes.sum()) for attribute, sizes in open_rows.items()}
        room = self._plan.spare + self._coordinator.run(_least_scratch_bytes)

        def fits(group: list[int]) -> bool:
            sizes = [rows[attribute] for attribute in group]
            return not self._coordinator.checkpoint and (sum(sizes) + max(sizes)) * ROW.itemsize <= room * ranks

        groups = longest_runs(list(rows), fits)
        self._log.say(f"--exact: {sum(rows.values()):,} values are ordered, in {plural(len(groups), 'more pass')}")
        ownership_of = partial(Ownership.of, ranks=ranks, capacity=self._order_rows)
        return [{x: ownership_of(self._binnings[x], open_rows[x]) for x in group} for group in groups]


def _least_scratch_bytes(scanner: Scanner) -> int:
    """Gives rank 0 the scratch space that every rank can count on."""
    ranks_on_node = scanner.world.on_node(1, operator.add)
    return scanner.world.fold(int(0.9 * free_scratch_bytes() / ranks_on_node), min)


def _order(
    scanner: Scanner,
    ownerships: Mapping[int, Ownership],
    plan: Pass,
    order_rows: int,
    problems: Mapping[int, AttributeProblems] | None = None,
    keep: Callable[[int], None] | None = None,
) -> None:
    """Scans for the open rows of these attributes, and settles one after the other. Rank 0 has the `problems`."""
    open_rows = OpenRows(ownerships, plan.requests[0].lanes, ArrayStore(3 * plan.spare // 4))
    scanner.scan(open_rows, "scan for --exact", plan.threads)
    world, store = scanner.world, ArrayStore(plan.spare // 4)  # the ordered rows of one attribute at a time
    for attribute, ownership in ownerships.items():
        scanner.log.throttled(f"--exact: ordering {ownership.binning.column.name}")
        store.clear()
        owner = Owner(ownership, world, min(plan.threads, world.threads), order_rows)
        owner.settle(problems[attribute] if problems else None, open_rows.waves(attribute, world, order_rows), store)
        if keep:
            keep(attribute)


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


def _split(binning: Binning, histogram: Histogram, parts: Array) -> Binning:
    """Cuts buckets evenly between their least and greatest key, and drops the empty ones.

    That needs no sample, and always gains: the span of a bucket shrinks by the number of its parts, and the next scan
    shrinks it to its keys.
    """
    assert binning.edges is not None
    cuts = parts - 1
    buckets = np.repeat(np.arange(len(parts)), cuts)
    numbers = (np.arange(len(buckets)) - (np.cumsum(cuts) - cuts)[buckets] + 1).astype(np.uint64)
    low, high = histogram.low[buckets].view(np.uint64), histogram.high[buckets].view(np.uint64)
    divisors = parts[buckets].astype(np.uint64)
    whole, rest = np.divmod(high - low, divisors)
    new_edges = (low + whole * numbers + rest * numbers // divisors).view(np.int64)
    old_edges = binning.edges[histogram.depths[:-1] > 0]
    return Binning(binning.column, distinct_sorted(np.sort(np.concatenate([old_edges, new_edges]))))
