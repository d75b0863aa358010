"""The subgroup job. Each round has the shape of section 3.3: broadcast, scan, reduce, optimize."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby

from mpimine.base.errors import InputError
from mpimine.base.memory import PROCESS_BYTES, longest_runs, too_little
from mpimine.base.settings import Settings
from mpimine.model.run import Run
from mpimine.query.building import Query
from mpimine.scan.coding import MAX_BUCKETS, CodedTable
from mpimine.scan.counting import require_counted_once
from mpimine.scan.premises import PremiseCounts, Request, count_bytes
from mpimine.scan.scanner import Scanner
from mpimine.search.planning import THREAD_BYTES
from mpimine.search.subgroups.beam import Round
from mpimine.search.subgroups.columns import code_columns
from mpimine.search.subgroups.finder import SubgroupFinder

_SEARCHES_AT_ONCE = 16
_SEARCH_BYTES = 24 << 20  # the candidates of a round, on rank 0
_CACHE_SHARE = 0.5
_PASS_BYTES = 128 << 20  # of counts; beyond this, more passes over kept bucket numbers cost nothing

Item = tuple[int, int]  # a request by its place, and one of its columns


def mine_subgroups(scanner: Scanner, query: Query, settings: Settings) -> Run | None:
    """Collective. Only rank 0 gets the rules."""
    world, table, search = scanner.world, scanner.table, settings.search
    if (search.buckets or 0) > MAX_BUCKETS:
        raise InputError(f"subgroups take at most --buckets {MAX_BUCKETS}.")
    free = settings.running.memory - PROCESS_BYTES - _SEARCH_BYTES
    threads = max(1, min(world.threads, free // (4 * THREAD_BYTES)))
    codings = code_columns(scanner._replace(threads=threads), query, settings)
    lanes = [query.lanes(range(family, family + 1), search) for family in range(len(query.conditions))]
    cache_bytes = max(0, int(_CACHE_SHARE * (free - threads * table.held_bytes(list(query.space.index_of)))))
    counter = _RoundCounter(scanner, CodedTable(codings, lanes, cache_bytes), settings, free - cache_bytes)
    finder = SubgroupFinder(query.space, codings, settings)
    waiting, active = finder.searches(), list[Iterator[Round]]()
    rounds: list[Round] = []

    def next_requests() -> list[Request]:
        with scanner.log.phase("optimize"):
            rounds[:] = _advance(active, waiting)
        return [each.request for each in rounds]

    while requests := world.from_root(next_requests):
        counter.count(requests, rounds, finder)
    return finder.finish() if world.is_root else None


def _advance(active: list[Iterator[Round]], waiting: Iterator[Iterator[Round]]) -> list[Round]:
    """The next round of each active search. One that ends makes way for one that waits."""
    searches, rounds = iter(active.copy()), list[Round]()
    active.clear()
    while len(active) < _SEARCHES_AT_ONCE and (search := next(searches, None) or next(waiting, None)):
        if following := next(search, None):
            active.append(search)
            rounds.append(following)
    return rounds


class _RoundCounter:
    """Counts what the searches ask for, in as many passes as the budget requires."""

    def __init__(self, scanner: Scanner, coded: CodedTable, settings: Settings, room: int) -> None:
        self._scanner, self._coded, self._running, self._room = scanner, coded, settings.running, room

    def count(self, requests: Sequence[Request], rounds: Sequence[Round], finder: SubgroupFinder) -> None:
        """Collective. Only rank 0 has the `rounds`."""
        items = [(place, column) for place, request in enumerate(requests) for column in request.columns]
        for run in longest_runs(items, partial(self._fits, requests)):
            needed = self._bytes(requests, run)
            if needed > self._room:
                memory = self._running.memory
                raise too_little(
                    memory, memory + 2 * (needed - self._room), otherwise="fewer buckets or a smaller beam"
                )
            threads = min(self._scanner.world.threads, 1 + (self._room - needed) // (needed + THREAD_BYTES))
            own = _narrowed(requests, run)
            counts = PremiseCounts(self._coded, list(own.values()))
            self._scanner._replace(threads=threads).scan(counts, "scan", "reduce")
            if self._scanner.world.is_root:
                with self._scanner.log.phase("optimize"):
                    self._deliver(counts, [(rounds[place], request) for place, request in own.items()], finder)

    def _deliver(self, counts: PremiseCounts, asked: list[tuple[Round, Request]], finder: SubgroupFinder) -> None:
        require_counted_once(counts.rows_counted(counts.state()), self._scanner.table.rows)
        finder.add_extents(counts.extents)
        for (asking, request), tally in zip(asked, counts.tallies, strict=True):
            for place, column in enumerate(request.columns):
                asking.receive(column, tally.result(place))
                self._scanner.world.check()

    def _fits(self, requests: Sequence[Request], items: Sequence[Item]) -> bool:
        counts = sum(count_bytes(self._coded, requests[place], column) for place, column in items)
        return counts <= _PASS_BYTES and self._bytes(requests, items) <= self._room

    def _bytes(self, requests: Sequence[Request], items: Sequence[Item]) -> int:
        """Of one thread, and of rank 0's work on one column."""
        sizes = [count_bytes(self._coded, requests[place], column) for place, column in items]
        own = _narrowed(requests, items).values()
        columns = sorted(set().union(*(request.columns_read() for request in own)))
        names = self._coded.names(columns, [request.family for request in own])
        copies = 2 if self._running.checkpoint else 1
        return copies * sum(sizes) + 2 * max(sizes) + self._scanner.table.held_bytes(names)


def _narrowed(requests: Sequence[Request], items: Sequence[Item]) -> dict[int, Request]:
    """The requests among the items, each with only those of its columns."""
    by_request = groupby(items, key=lambda item: item[0])
    return {place: requests[place]._replace(columns=[column for _, column in own]) for place, own in by_request}
