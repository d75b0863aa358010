"""The job, as section 3.3 shapes it: sample, broadcast, scan, reduce, optimize."""

from collections.abc import Callable

from mpimine.base.columns import Array, Column
from mpimine.base.randomness import sample_rows
from mpimine.base.settings import Settings
from mpimine.parallel.threads import in_threads
from mpimine.query.building import Query
from mpimine.scan.counting import Counts, Histogram
from mpimine.scan.sampling import Sample, choose_edges
from mpimine.scan.scanner import Scanner
from mpimine.search.planning import OPTIMIZER_BYTES, Bucketing, Tile, plan_passes
from mpimine.search.ranges import RuleFinder

Observer = Callable[[Tile, dict[int, Histogram]], None]


def mine_ranges(scanner: Scanner, query: Query, settings: Settings, observe: Observer | None) -> RuleFinder:
    """Collective. The rules are on rank 0, which also shows `observe` the counts of each pass."""
    world, log = scanner.world, scanner.log
    bucketing = Bucketing.choose(query, settings)
    tiles = plan_passes(scanner.table, query, settings, bucketing)
    if len(tiles) > 1 and not bucketing.is_finest:
        log.note(f"the counts do not fit --memory at once, so the table is read in {len(tiles)} passes")
    finder = RuleFinder(query.space, settings.thresholds, world.check)

    def one_pass(tile: Tile) -> None:
        columns = [query.space.attributes[index] for index in tile.attributes]
        # 1. Rank 0 draws and sorts a sample, and broadcasts the edges of the buckets.
        edges = _sample_edges(scanner, columns, bucketing, settings.search.seed)
        # 2. Every rank scans its partition, with no communication. 3. A reduce sums the counts on rank 0.
        counts = Counts(columns, edges, tile.lanes)
        scanner.scan(counts, "scan", "reduce")
        # 4. Rank 0 runs the linear-time optimizers over every pair.
        histograms = {index: counts.histogram(place) for place, index in enumerate(tile.attributes) if world.is_root}
        with log.phase("optimize"):
            found = finder.optimize(histograms, tile.families, tile.lanes.map) if world.is_root else {}
        if observe:
            observe(tile, histograms)
        if tile.slice_rows:
            from mpimine.search.exact.rounds import ExactPass

            with log.phase("exact"):
                found = ExactPass(scanner, tile, columns, finder).run(edges, histograms, found)
        if world.is_root:
            with log.phase("optimize"):
                finder.keep(found, histograms, is_exact=settings.search.exact)

    for number, tile in enumerate(tiles, 1):
        log.throttled(f"pass {number} of {len(tiles)}")
        one_pass(tile)
    return finder


def _sample_edges(scanner: Scanner, columns: list[Column], bucketing: Bucketing, seed: int) -> list[Array]:
    world, rows = scanner.world, scanner.table.rows
    with scanner.log.phase("sample"):
        drawn = world.from_root(lambda: sample_rows(rows, bucketing.sample_size, seed))
    sample = Sample([column.name for column in columns], drawn)
    scanner.scan(sample, "sample")

    def edges_of(index: int) -> Array:
        keys = sample.take(str(index))
        return choose_edges(keys, bucketing.buckets, columns[index], is_whole_column=len(drawn) == rows)

    with scanner.log.phase("sort"):
        threads = min(len(columns) * len(drawn) // 200_000, OPTIMIZER_BYTES // 48 // len(drawn))
        return world.from_root(lambda: in_threads(edges_of, range(len(columns)), threads, world.check))
