"""The job, as section 3.3 shapes it: sample, broadcast, scan, reduce, optimize.

Counts that do not fit the memory budget at once are made in several passes. Every search uses the one loop here.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

from mpimine.base.log import Log
from mpimine.base.settings import Settings
from mpimine.model.counts import PassCounts
from mpimine.query.building import Query
from mpimine.scan.counting import count_buckets
from mpimine.scan.sampling import sample_edges
from mpimine.scan.scanner import Scanner
from mpimine.search.planning import Bucketing, Pass, plan_range_passes
from mpimine.search.ranges import RangeFinder

P = TypeVar("P")


def run_passes(
    passes: Sequence[P], count: Callable[[P], PassCounts], optimize: Callable[[P, PassCounts], None], log: Log
) -> None:
    """Only one pass's counts are held at a time."""
    for number, plan in enumerate(passes, 1):
        log.throttled(f"pass {number} of {len(passes)}")
        optimize(plan, count(plan))


def mine_ranges(
    scanner: Scanner,
    query: Query,
    settings: Settings,
    observe: Callable[[PassCounts], None] | None = None,
    *,
    cache_in_memory: bool = True,
) -> RangeFinder:
    """Collective. The rules are on rank 0, which also shows `observe` the counts of each pass."""
    world, log, attributes = scanner.world, scanner.log, query.space.attributes
    bucketing = Bucketing.choose(query, settings)
    passes = plan_range_passes(scanner, query, settings, bucketing)
    if len(passes) > 1 and passes[0].order_rows:
        log.say(f"--exact takes the pairs in {len(passes)} groups, each with passes of its own")
    elif len(passes) > 1 and not bucketing.is_finest:
        log.note(f"the counts do not fit --memory at once, so the table is read in {len(passes)} passes")
    finder = RangeFinder(query.space, settings.thresholds, world, is_exact=settings.search.exact)

    def count(plan: Pass) -> PassCounts:
        threaded, columns = scanner._replace(threads=plan.threads), [attributes[index] for index in plan.attributes]
        scanner.table.keep_decoded(plan.cache_bytes if cache_in_memory else 0)
        # 1. Rank 0 draws and sorts a sample, and broadcasts the edges of the buckets.
        size, seed = bucketing.sample_size, settings.search.seed
        weight = None if bucketing.is_finest else query.uneven_weight
        edges = sample_edges(threaded, columns, bucketing.buckets, size, seed, weight, plan.lanes.columns)
        # 2. Every rank scans its partition, with no communication. 3. A reduce sums the counts on rank 0.
        return count_buckets(threaded, attributes, dict(zip(plan.attributes, edges, strict=True)), plan.lanes)

    def optimize(plan: Pass, counts: PassCounts) -> None:
        if observe and world.is_root:
            observe(counts)
        # 4. Rank 0 runs the linear-time optimizers over every pair.
        with log.phase("optimize"):
            found = finder.optimize(counts) if world.is_root else {}
        if plan.order_rows:
            from mpimine.search.exact.rounds import ExactPass  # a plain run need not wait for its imports

            with log.phase("exact"):
                found = ExactPass(scanner, plan, finder.criteria).run(counts, found)
        if world.is_root:
            with log.phase("optimize"):
                finder.keep(found, counts)

    run_passes(passes, count, optimize, log)
    return finder
