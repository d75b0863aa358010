"""The subgroup job. Each round has the shape of section 3.3: broadcast, scan, reduce, optimize."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from mpimine.base.errors import InputError
from mpimine.base.memory import longest_runs
from mpimine.base.settings import Settings
from mpimine.model.run import Run
from mpimine.query.building import Query
from mpimine.scan.binning import Binning
from mpimine.scan.conjunctions import Conjunction, ConjunctionLanes
from mpimine.scan.counting import BucketCounts, Lanes, Request
from mpimine.scan.scanner import Scanner
from mpimine.search.passes import Coordinator
from mpimine.search.planning import Budget, Pass
from mpimine.search.subgroups.beam import Round
from mpimine.search.subgroups.columns import bin_columns
from mpimine.search.subgroups.finder import SubgroupFinder
from mpimine.search.subgroups.planning import MAX_BUCKETS, plan_subgroups, round_footprint
from mpimine.search.subgroups.pricing import measure_noise
from mpimine.tables.decoded import DecodedColumns


def mine_subgroups(coordinator: Coordinator, query: Query, settings: Settings) -> Run:
    """Runs a beam search for each family, or for each of its lists. They share their scans."""
    if (settings.search.buckets or 0) > MAX_BUCKETS:
        raise InputError(f"subgroups take at most --buckets {MAX_BUCKETS}.")
    make_plan = partial(plan_subgroups, query=query, search=settings.search)
    plan = coordinator.budget.plan(make_plan, "fewer buckets or a smaller beam")
    binnings, labels = bin_columns(coordinator, query, settings.search, plan)
    coordinator.run(_keep_bucket_numbers, plan.cache_bytes)
    prover = None
    if settings.search.exact:
        from mpimine.search.subgroups.proof.prover import Prover  # a beam search need not wait for its imports

        prover = Prover(coordinator, query, settings, binnings, plan.proof_threads)
    noises = measure_noise(coordinator, query, settings.search.seed) if settings.search.simple else []
    finder = SubgroupFinder(query.space, binnings, settings, prover, noises)
    held_bytes = coordinator.table.held_bytes
    most_held = max(held_bytes([binning.column.name]) for binning in binnings.values()) - held_bytes([])
    waiting, active = finder.searches(), list[Iterator[Round]]()
    while True:
        with coordinator.log.phase("exact" if prover else "optimize"):
            rounds = _advance(active, waiting, plan.searches_at_once)
        if not rounds:
            return finder.finish(labels)
        _count(coordinator, plan.budget, query, binnings, rounds, finder, most_held)


def _keep_bucket_numbers(scanner: Scanner, memory: int) -> None:
    scanner.derived_cache = DecodedColumns(memory)


def _advance(active: list[Iterator[Round]], waiting: Iterator[Iterator[Round]], at_once: int) -> list[Round]:
    """Returns the next round of each active search. One that ends makes way for one that waits."""
    searches, rounds = iter(active.copy()), list[Round]()
    active.clear()
    while len(active) < at_once and (search := next(searches, None) or next(waiting, None)):
        if following := next(search, None):
            active.append(search)
            rounds.append(following)
    return rounds


def _count(
    coordinator: Coordinator,
    budget: Budget,
    query: Query,
    binnings: Mapping[int, Binning],
    rounds: Sequence[Round],
    finder: SubgroupFinder,
    most_held: int,
) -> None:
    """Counts what the searches ask for, in as many passes as the budget requires. `most_held` is to read a column."""
    names = {attribute: binning.column.name for attribute, binning in binnings.items()}
    sizes = {attribute: binning.size for attribute, binning in binnings.items()}
    footprint = partial(round_footprint, budget, names=names, sizes=sizes)

    def request_of(asked: Round, conjunctions: Sequence[Conjunction]) -> Request:
        family = query.lanes(range(asked.family, asked.family + 1))
        return Request(ConjunctionLanes(family, binnings, conjunctions, asked.excluded), asked.axes)

    def fits(asked: Round, conjunctions: Sequence[Conjunction]) -> bool:
        """Tells whether their largest histogram leaves room for others in its pass."""
        largest = max(asked.axes, key=lambda axes: [sizes[attribute] for attribute in axes])
        alone = footprint([request_of(asked, conjunctions)._replace(axes=[largest])])
        return budget.spare(alone) >= max(alone.per_thread, most_held)

    requests: list[Request] = []
    asked_by: dict[Lanes, Round] = {}
    for asked in rounds:
        for conjunctions in longest_runs(asked.conjunctions, partial(fits, asked)):
            requests.append(request_of(asked, conjunctions))
            asked_by[requests[-1].lanes] = asked

    def deliver(this_pass: Pass, counts: BucketCounts) -> None:
        with coordinator.log.phase("optimize"):
            finder.add_extents(counts.extents)
            for number, (lanes, all_axes) in enumerate(this_pass.requests):
                for _ in asked_by[lanes].receive(all_axes, counts.as_counted(number)):
                    coordinator.world.check()

    coordinator.run_passes(budget.passes(requests, footprint), lambda _: binnings, deliver)
