"""An owner's side of `--exact` for one attribute: it orders its buckets, walks them, and runs trials on them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.scratch import ArrayStore, Stored, read_all
from mpimine.kernels.ordering import ROW, envelopes, finest_counts, order
from mpimine.model.counts import Histogram
from mpimine.parallel.threads import in_threads
from mpimine.parallel.world import World
from mpimine.scan.counting import require_counted_once
from mpimine.search.exact.problems import Question, Trial, best_candidate
from mpimine.search.exact.pruning import Candidate
from mpimine.search.exact.sharing import Ownership


class Owner:
    def __init__(self, ownership: Ownership, histogram: Histogram, world: World, threads: int, capacity: int) -> None:
        self._ownership, self._histogram = ownership, histogram
        self._world, self._threads, self._capacity = world, threads, capacity
        self._below = np.cumsum(histogram.totals, axis=0) - histogram.totals
        self._rows: dict[int, Stored] = {}  # of each own bucket, in order

    def order(self, waves: Iterator[list[Stored]], slopes: Array, store: ArrayStore) -> Array:
        """Collective. Rank 0 gets buckets x slopes x (lowest, highest, inside), filled in for the open buckets."""
        own = self._ownership
        is_mine = own.owners == self._world.rank

        def walk(numbered: tuple[int, list[Stored]]) -> tuple[Array, Array]:
            buckets = np.flatnonzero(is_mine & (own.waves == numbered[0]))
            rows, sizes = read_all(numbered[1], ROW), own.sizes[buckets]
            require_counted_once({len(rows)}, int(sizes.sum()))
            (stored, rows), stops = store.make(len(rows), ROW, partial(order, rows)), np.cumsum(sizes)
            for bucket, start, stop in zip(buckets.tolist(), (stops - sizes).tolist(), stops.tolist(), strict=True):
                self._rows[bucket] = stored.part(start, stop)
            return buckets, envelopes(rows, sizes, slopes)

        everyone = self._world.gather(list(in_threads(walk, enumerate(waves), self._threads, self._world.check)))
        walked = np.empty((len(own.sizes) if everyone else 0, len(slopes), 3))
        for buckets, found in (wave for rank in everyone for wave in rank):
            walked[buckets] = found
        return walked

    def try_all(self, trials: Sequence[Trial], questions: Sequence[Question]) -> list[tuple[int, Candidate]]:
        """Collective. Rank 0 gets the best range of each trial, with its problem."""
        found = []
        for batch in self._batches(trials):
            borrowed = self._borrow(batch)
            mine = [trial for trial in batch if self._runner(trial) == self._world.rank]
            results = in_threads(partial(self._try, questions, borrowed), mine, self._threads, self._world.check)
            found += [(trial.problem, best) for trial, best in zip(mine, results, strict=True) if best]
        return [each for rank in self._world.gather(found) for each in rank]

    def _runner(self, trial: Trial) -> int:
        """The owner of its first open bucket."""
        own = self._ownership
        return int(own.owners[trial.first if own.sizes[trial.first] else trial.last])

    def _loan(self, trial: Trial) -> tuple[int, int, int] | None:
        """(lender, borrower, bucket), if the trial needs the rows of another rank."""
        lender, runner = int(self._ownership.owners[trial.last]), self._runner(trial)
        return (lender, runner, trial.last) if self._ownership.sizes[trial.last] and lender != runner else None

    def _batches(self, trials: Sequence[Trial]) -> Iterator[list[Trial]]:
        """No rank lends and borrows more rows at a time than it has room for."""
        batch, moved = list[Trial](), Counter[int]()
        for trial in trials:
            if loan := self._loan(trial):
                size = int(self._ownership.sizes[trial.last])
                if max(moved[rank] for rank in loan[:2]) + size > self._capacity:
                    yield batch
                    batch, moved = [], Counter()
                moved.update(dict.fromkeys(loan[:2], size))
            batch.append(trial)
        yield batch

    def _borrow(self, trials: Sequence[Trial]) -> dict[int, Array]:
        """Collective. The rows of other ranks' buckets, that this rank's trials need."""
        world, sizes = self._world, self._ownership.sizes
        if not (loans := sorted({loan for trial in trials if (loan := self._loan(trial))})):
            return {}
        lent, counts = [], np.zeros(world.size, np.int64)
        for lender, borrower, bucket in loans:
            if lender == world.rank:
                lent.append(self._rows[bucket])
                counts[borrower] += sizes[bucket]
        borrowed = [bucket for _, borrower, bucket in loans if borrower == world.rank]
        rows = world.exchange(read_all(lent, ROW), counts)
        return dict(zip(borrowed, np.split(rows, np.cumsum(sizes[borrowed])), strict=False))

    def _try(self, questions: Sequence[Question], borrowed: dict[int, Array], trial: Trial) -> Candidate | None:
        """Optimizes over the values of the two buckets, with all between them as one bucket."""
        question, (_, first, last), sizes = questions[trial.problem], trial, self._ownership.sizes
        keys = np.empty(sizes[first] + sizes[last] + 3, np.int64)
        counts, used, gap = np.empty((len(keys), len(question.lanes)), np.int64), 0, None
        for bucket in dict.fromkeys((first, last)):
            if bucket != first:
                gap, used = used, used + 1
                counts[gap] = (self._below[last] - self._below[first + 1])[question.lanes]
            if sizes[bucket]:
                rows = borrowed[bucket] if bucket in borrowed else read_all([self._rows[bucket]], ROW)
                used += finest_counts(rows, question.lanes, keys[used:], counts[used:])
            else:
                keys[used], counts[used] = self._histogram.low[bucket], self._histogram.totals[bucket, question.lanes]
                used += 1
        low, high = keys[:used], keys[:used].copy()
        if gap is not None:
            low[gap], high[gap] = 0, 1  # not tight: another trial gives the true ends of a range that ends there
        return best_candidate(question, counts[:used], low, high, int(self._below[first, question.lanes[0]]))
