"""A whole run: open the table, build_query the query, mine, and put the findings together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mpimine.base.errors import InputError
from mpimine.base.log import Log
from mpimine.base.settings import Settings, Thresholds
from mpimine.base.writing import check_writable
from mpimine.parallel.world import World
from mpimine.query.building import Query, build_query
from mpimine.result import Run
from mpimine.scan.scanner import Scanner
from mpimine.search.passes import mine_ranges
from mpimine.search.planning import DEFAULT_BUCKETS
from mpimine.search.ranges import RuleFinder
from mpimine.tables.opening import open_files, open_memory, paths_in, stamp_files

if TYPE_CHECKING:
    from mpimine.search.regions.finder import RegionFinder


def open_table(data: Any, settings: Settings, world: World, log: Log, outputs: Sequence[str] = ()) -> Scanner:
    """Collective. The outputs are checked first, so that no scan is wasted on a path that cannot be written."""
    # Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise it returns every
    # decoded chunk to the kernel, and faulting the pages in again costs as much as the decoding.
    np.empty(8 << 20, np.uint8)
    with log.phase("open"):
        patterns = paths_in(data)
        stamps = [] if patterns is None else stamp_files(patterns, world, log)
        world.from_root(lambda: check_writable(outputs, [stamp.path for stamp in stamps]))
        if settings.running.checkpoint in outputs:
            raise InputError(f"{settings.running.checkpoint} is named as the checkpoint and as an output. Rename one.")
        checkpoint = None
        if settings.running.checkpoint:
            from mpimine.parallel.checkpoint import Checkpoint

            checkpoint = Checkpoint(settings, stamps, world, log)
        if patterns is None:
            return Scanner(open_memory(data, settings.reading, world), world, log)
        table = open_files(stamps, settings.reading, world, log, checkpoint)
        if table.linked_files:
            world.from_root(lambda: check_writable(outputs, [stamp.path for stamp in table.linked_files]))
        return Scanner(table, world, log, checkpoint)


def run(data: Any, settings: Settings, world: World, log: Log, outputs: Sequence[str] = ()) -> Run | None:
    """Collective. Only rank 0 gets the findings."""
    counts_path = settings.running.save_counts
    scanner = open_table(data, settings, world, log, [*outputs, *filter(None, [counts_path])])
    query = build_query(scanner, settings)
    finder: RuleFinder | RegionFinder | None
    if settings.search.shape is None:
        finder = _mine_ranges(scanner, query, settings)
    else:
        from mpimine.search.regions.grids import mine_regions

        finder = mine_regions(scanner, query, settings)
    scans = world.gather(log.timings["scan"])
    if finder is None or not world.is_root:
        return None
    log.timings |= {"scan_mean": sum(scans) / len(scans), "scan_max": max(scans)}
    return _findings(finder, settings.stored(), world.size, log)


def _mine_ranges(scanner: Scanner, query: Query, settings: Settings) -> RuleFinder:
    if settings.running.save_counts is None or not scanner.world.is_root:
        return mine_ranges(scanner, query, settings, None)
    from mpimine.output.counts import counts_writer

    with counts_writer(settings.running.save_counts, query.space, settings.stored()) as writer:
        return mine_ranges(scanner, query, settings, writer.add)


def rerun(path: str, thresholds: Thresholds, log: Log) -> Run:
    """From saved counts."""
    from mpimine.output.counts import rules_from_counts

    with log.phase("optimize"):
        finder, stored = rules_from_counts(path, thresholds)
    return _findings(finder, stored | thresholds.stored() | {"exact": False}, 1, log)


def _findings(finder: RuleFinder | RegionFinder, settings: dict[str, Any], ranks: int, log: Log) -> Run:
    with log.phase("optimize"):
        table = finder.finish()
    for note in finder.notes():
        log.note(note)
    settings = settings | {"buckets": settings["buckets"] or DEFAULT_BUCKETS}
    return Run(table, settings, ranks, log.timings | {"total": log.elapsed()}, log.notes, finder.leaders.profiles)
