"""The search for ranges: sample, scan, reduce, optimize."""

from collections.abc import Callable, Mapping

from mpimine.base.settings import Settings
from mpimine.model.counts import Histogram
from mpimine.query.building import Query
from mpimine.scan.binning import Binning
from mpimine.scan.counting import BucketCounts
from mpimine.scan.scanner import Scanner
from mpimine.search.passes import Coordinator
from mpimine.search.planning import Pass
from mpimine.search.ranges.finder import RangeFinder
from mpimine.search.ranges.planning import RangePlan

_CACHE_SHARE = 0.9  # allocators hold more than is asked of them

Histograms = Mapping[int, Histogram]  # by attribute


def mine_ranges(
    coordinator: Coordinator,
    query: Query,
    settings: Settings,
    plan: RangePlan,
    observe: Callable[[Histograms], None] | None = None,
    *,
    caches_in_memory: bool = True,
) -> RangeFinder:
    """Finds the best ranges of every pair, and shows `observe` the counts of each pass."""
    log, bucketing, passes, order_rows = coordinator.log, plan.bucketing, plan.passes, plan.order_rows
    if len(passes) > 1 and order_rows:
        log.say(f"--exact takes the pairs in {len(passes)} groups, each with passes of its own")
    elif len(passes) > 1 and not bucketing.is_finest:
        log.note(f"the counts do not fit --memory at once, so the table is read in {len(passes)} passes")
    finder = RangeFinder(query.space, settings.thresholds, coordinator.world, is_exact=settings.search.exact)

    def sample(this_pass: Pass) -> dict[int, Binning]:
        cache_bytes = int(_CACHE_SHARE * this_pass.spare) if caches_in_memory and not order_rows else 0
        coordinator.run(_keep_decoded, cache_bytes)
        binnings = coordinator.sample_binnings(
            [query.space.attributes[attribute] for attribute in this_pass.attributes],
            bucketing.buckets,
            bucketing.sample_size,
            settings.search.seed,
            None if bucketing.is_finest else query.uneven_weight,
            this_pass.threads,
            also_scanned=this_pass.requests[0].lanes.columns,
        )
        return dict(zip(this_pass.attributes, binnings, strict=True))

    def optimize(this_pass: Pass, counts: BucketCounts) -> None:
        histograms = counts.by_attribute()
        if observe:
            observe(histograms)
        with log.phase("optimize"):
            found = finder.optimize(histograms, this_pass.threads)
        if order_rows:
            from mpimine.search.ranges.exact.rounds import ExactPass  # a plain run need not wait for its imports

            with log.phase("exact"):
                families = {attribute: rules.families for attribute, rules in found.items()}
                exact = ExactPass(coordinator, this_pass, order_rows, finder.criteria, families).run(counts)
            found = {attribute: rules._replace(records=exact[attribute]) for attribute, rules in found.items()}
        with log.phase("optimize"):
            finder.keep(found, histograms)

    coordinator.run_passes(passes, sample, optimize)
    return finder


def _keep_decoded(scanner: Scanner, memory: int) -> None:
    scanner.table.keep_decoded(memory)
