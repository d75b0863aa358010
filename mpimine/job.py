"""A whole run: open the table, pose the question, mine, and put the findings together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mpimine.errors import InputError
from mpimine.log import Log
from mpimine.mining import mine_ranges
from mpimine.output.atomic import check_writable
from mpimine.planning import DEFAULT_BUCKETS
from mpimine.question import Question, pose
from mpimine.result import Findings
from mpimine.rules import RuleFinder
from mpimine.settings import Settings, Thresholds
from mpimine.sweeps import Sweeper
from mpimine.tables.opening import open_files, open_memory, paths_in, stamp_files
from mpimine.world import World

if TYPE_CHECKING:
    from mpimine.region_rules import RegionFinder


def open_table(data: Any, settings: Settings, world: World, log: Log, outputs: Sequence[str] = ()) -> Sweeper:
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
            from mpimine.checkpoint import Checkpoint

            checkpoint = Checkpoint(settings, stamps, world, log)
        if patterns is None:
            return Sweeper(open_memory(data, settings.reading, world), world, log)
        table = open_files(stamps, settings.reading, world, log, checkpoint)
        if table.linked_files:
            world.from_root(lambda: check_writable(outputs, [stamp.path for stamp in table.linked_files]))
        return Sweeper(table, world, log, checkpoint)


def run(data: Any, settings: Settings, world: World, log: Log, outputs: Sequence[str] = ()) -> Findings | None:
    """Collective. Only rank 0 gets the findings."""
    counts_path = settings.running.save_counts
    sweeper = open_table(data, settings, world, log, [*outputs, *filter(None, [counts_path])])
    question = pose(sweeper, settings)
    finder: RuleFinder | RegionFinder | None
    if settings.search.shape is None:
        finder = _mine_ranges(sweeper, question, settings)
    else:
        from mpimine.regions import mine_regions

        finder = mine_regions(sweeper, question, settings)
    scans = world.gather(log.timings["scan"])
    if finder is None or not world.is_root:
        return None
    log.timings |= {"scan_mean": sum(scans) / len(scans), "scan_max": max(scans)}
    return _findings(finder, settings.stored(), world.size, log)


def _mine_ranges(sweeper: Sweeper, question: Question, settings: Settings) -> RuleFinder:
    if settings.running.save_counts is None or not sweeper.world.is_root:
        return mine_ranges(sweeper, question, settings, None)
    from mpimine.saved_counts import counts_writer

    with counts_writer(settings.running.save_counts, question.outline, settings.stored()) as writer:
        return mine_ranges(sweeper, question, settings, writer.add)


def rerun(path: str, thresholds: Thresholds, log: Log) -> Findings:
    """From saved counts."""
    from mpimine.saved_counts import rules_from_counts

    with log.phase("optimize"):
        finder, stored = rules_from_counts(path, thresholds)
    return _findings(finder, stored | thresholds.stored() | {"exact": False}, 1, log)


def _findings(finder: RuleFinder | RegionFinder, settings: dict[str, Any], ranks: int, log: Log) -> Findings:
    with log.phase("optimize"):
        table = finder.finish()
    for note in finder.notes():
        log.note(note)
    settings = settings | {"buckets": settings["buckets"] or DEFAULT_BUCKETS}
    return Findings(table, settings, ranks, log.timings | {"total": log.elapsed()}, log.notes, finder.leaders.profiles)
