"""An owner's side of `--exact` for one attribute: it orders its buckets, walks them, and tries pairs of them."""

import operator
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import cast

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.scratch import ArrayStore, Stored, read_all
from mpimine.kernels.ordering import ROW, envelopes, finest_counts, order
from mpimine.model.counts import running_sums
from mpimine.parallel.threads import in_threads
from mpimine.parallel.world import World
from mpimine.scan.counting import require_counted_once
from mpimine.search.ranges.exact.problems import AttributeProblems, BucketPair, best_candidate
from mpimine.search.ranges.exact.pruning import Candidate
from mpimine.search.ranges.exact.sharing import Ownership


class Owner:
    """One rank's share of the open buckets. All ranks work through each step together."""

    def __init__(self, ownership: Ownership, world: World, threads: int, capacity: int) -> None:
        self._ownership, self._world, self._threads, self._capacity = ownership, world, threads, capacity
        self._rows: dict[int, Stored] = {}  # of each of its buckets, in order

    def settle(self, problems: AttributeProblems | None, waves: Iterator[list[Stored]], store: ArrayStore) -> None:
        """Finds the optimum of all `problems`, which only rank 0 has."""
        on_root = cast(AttributeProblems, problems)
        self._histogram, self._subproblems, slopes = self._world.from_root(
            lambda: (on_root.histogram, on_root.subproblems, on_root.slopes())
        )
        self._below = running_sums(self._histogram.buckets)
        walked = self._order(waves, slopes, store)
        if problems:
            problems.tighten(walked)
        while pairs := self._world.from_root(lambda: on_root.next_pairs()):
            for subproblem, candidate in self._try_all(pairs):
                on_root.update(subproblem, candidate)

    def _order(self, waves: Iterator[list[Stored]], slopes: Array, store: ArrayStore) -> Array:
        """Gives rank 0 buckets x slopes x (lowest, highest, inside), filled in for the open buckets."""
        ownership = self._ownership
        is_mine = ownership.owners == self._world.rank

        def walk(numbered: tuple[int, list[Stored]]) -> tuple[Array, Array]:
            wave, parts = numbered
            buckets = np.flatnonzero(is_mine & (ownership.waves == wave))
            rows, sizes = read_all(parts, ROW), ownership.sizes[buckets]
            require_counted_once({len(rows)}, int(sizes.sum()))
            stored, rows = store.make(len(rows), ROW, partial(order, rows))
            stops = np.cumsum(sizes)
            for bucket, start, stop in zip(buckets.tolist(), (stops - sizes).tolist(), stops.tolist(), strict=True):
                self._rows[bucket] = stored.part(start, stop)
            return buckets, envelopes(rows, sizes, slopes)

        each_wave = in_threads(walk, enumerate(waves), self._threads, self._world.check)
        mine = [(buckets, found) for buckets, found in each_wave if len(buckets)]
        walked = np.empty((len(ownership.sizes), len(slopes), 3))
        for buckets, found in self._world.fold(mine, operator.iadd):
            walked[buckets] = found
        return walked

    def _try_all(self, pairs: Sequence[BucketPair]) -> list[tuple[int, Candidate]]:
        """Gives rank 0 the best range of each pair, with its subproblem."""
        found = []
        for batch in self._batches(pairs):
            borrowed = self._borrow(batch)
            mine = [pair for pair in batch if self._runner(pair) == self._world.rank]
            results = in_threads(partial(self._try, borrowed), mine, self._threads, self._world.check)
            found += [(pair.subproblem, best) for pair, best in zip(mine, results, strict=True) if best]
        found = self._world.fold(found, operator.iadd)
        return found if self._world.is_root else []

    def _runner(self, pair: BucketPair) -> int:
        """A pair is tried by the owner of its first open bucket."""
        ownership = self._ownership
        return int(ownership.owners[pair.first if ownership.sizes[pair.first] else pair.last])

    def _loan(self, pair: BucketPair) -> tuple[int, int, int] | None:
        """Returns (lender, borrower, bucket), if the pair needs the rows of another rank."""
        lender, runner = int(self._ownership.owners[pair.last]), self._runner(pair)
        return (lender, runner, pair.last) if self._ownership.sizes[pair.last] and lender != runner else None

    def _batches(self, pairs: Sequence[BucketPair]) -> Iterator[list[BucketPair]]:
        """No rank lends and borrows more rows at a time than it has room for."""
        batch, moved = list[BucketPair](), Counter[int]()
        for pair in pairs:
            if loan := self._loan(pair):
                lender, borrower, bucket = loan
                size = int(self._ownership.sizes[bucket])
                if max(moved[lender], moved[borrower]) + size > self._capacity:
                    yield batch
                    batch, moved = [], Counter()
                moved.update({lender: size, borrower: size})
            batch.append(pair)
        yield batch

    def _borrow(self, pairs: Sequence[BucketPair]) -> dict[int, Array]:
        """Fetches the rows of other ranks' buckets, that this rank's pairs need."""
        world, sizes = self._world, self._ownership.sizes
        if not (loans := sorted({loan for pair in pairs if (loan := self._loan(pair))})):
            return {}
        lent, counts = [], np.zeros(world.size, np.int64)
        for lender, borrower, bucket in loans:
            if lender == world.rank:
                lent.append(self._rows[bucket])
                counts[borrower] += sizes[bucket]
        borrowed = [bucket for _, borrower, bucket in loans if borrower == world.rank]
        rows = world.exchange(read_all(lent, ROW), counts)
        return dict(zip(borrowed, np.split(rows, np.cumsum(sizes[borrowed])), strict=False))

    def _try(self, borrowed: dict[int, Array], pair: BucketPair) -> Candidate | None:
        """Optimizes over the values of the two buckets, with all between them as one bucket."""
        subproblem, first, last = self._subproblems[pair.subproblem], pair.first, pair.last
        sizes = self._ownership.sizes
        keys = np.empty(sizes[first] + sizes[last] + 3, np.int64)
        counts, used, gap = np.empty((len(keys), len(subproblem.lanes)), np.int64), 0, None
        for bucket in dict.fromkeys((first, last)):
            if bucket != first:
                gap, used = used, used + 1
                counts[gap] = (self._below[last] - self._below[first + 1])[subproblem.lanes]
            if sizes[bucket]:
                rows = borrowed[bucket] if bucket in borrowed else read_all([self._rows[bucket]], ROW)
                used += finest_counts(rows, subproblem.lanes, keys[used:], counts[used:])
            else:
                keys[used], counts[used] = self._histogram.low[bucket], self._histogram.cells[bucket, subproblem.lanes]
                used += 1
        low, high = keys[:used], keys[:used].copy()
        if gap is not None:
            low[gap], high[gap] = 0, 1  # not tight: another pair gives the true ends of a range that ends there
        rows_before = int(self._below[first, subproblem.lanes[0]])
        return best_candidate(subproblem.quality, counts[:used], low, high, rows_before)
