"""The job, as section 3.3 shapes it: sample, broadcast, scan, reduce, optimize."""

from collections.abc import Callable

from mpimine.buckets import Sample, choose_edges
from mpimine.columns import Array, Column
from mpimine.counts import Counts, Histogram
from mpimine.planning import OPTIMIZER_BYTES, Bucketing, Tile, plan_passes
from mpimine.question import Question
from mpimine.randomness import sample_rows
from mpimine.rules import RuleFinder
from mpimine.settings import Settings
from mpimine.sweeps import Sweeper
from mpimine.threads import in_threads

Observer = Callable[[Tile, dict[int, Histogram]], None]


def mine_ranges(sweeper: Sweeper, question: Question, settings: Settings, observe: Observer | None) -> RuleFinder:
    """Collective. The rules are on rank 0, which also shows `observe` the counts of each pass."""
    world, log = sweeper.world, sweeper.log
    bucketing = Bucketing.choose(question, settings)
    tiles = plan_passes(sweeper.table, question, settings, bucketing)
    if len(tiles) > 1 and not bucketing.is_finest:
        log.note(f"the counts do not fit --memory at once, so the table is read in {len(tiles)} passes")
    finder = RuleFinder(question.outline, settings.thresholds, world.check)

    def one_pass(tile: Tile) -> None:
        columns = [question.outline.attributes[index] for index in tile.attributes]
        # 1. Rank 0 draws and sorts a sample, and broadcasts the edges of the buckets.
        edges = _sample_edges(sweeper, columns, bucketing, settings.search.seed)
        # 2. Every rank scans its partition, with no communication. 3. A reduce sums the counts on rank 0.
        counts = Counts(columns, edges, tile.lanes)
        sweeper.sweep(counts, "scan", "reduce")
        # 4. Rank 0 runs the linear-time optimizers over every pair.
        histograms = {index: counts.histogram(place) for place, index in enumerate(tile.attributes) if world.is_root}
        with log.phase("optimize"):
            found = finder.optimize(histograms, tile.families, tile.lanes.map) if world.is_root else {}
        if observe:
            observe(tile, histograms)
        if tile.slice_rows:
            from mpimine.exact import ExactPass

            with log.phase("exact"):
                found = ExactPass(sweeper, tile, columns, finder).run(edges, histograms, found)
        if world.is_root:
            with log.phase("optimize"):
                finder.keep(found, histograms, is_exact=settings.search.exact)

    for number, tile in enumerate(tiles, 1):
        log.now_and_then(f"pass {number} of {len(tiles)}")
        one_pass(tile)
    return finder


def _sample_edges(sweeper: Sweeper, columns: list[Column], bucketing: Bucketing, seed: int) -> list[Array]:
    world, rows = sweeper.world, sweeper.table.rows
    with sweeper.log.phase("sample"):
        drawn = world.from_root(lambda: sample_rows(rows, bucketing.sample_size, seed))
    sample = Sample([column.name for column in columns], drawn)
    sweeper.sweep(sample, "sample")

    def edges_of(index: int) -> Array:
        keys = sample.take(str(index))
        return choose_edges(keys, bucketing.buckets, columns[index], is_whole_column=len(drawn) == rows)

    with sweeper.log.phase("sort"):
        threads = min(len(columns) * len(drawn) // 200_000, OPTIMIZER_BYTES // 48 // len(drawn))
        return world.from_root(lambda: in_threads(edges_of, range(len(columns)), threads, world.check))
