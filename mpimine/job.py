"""A whole run: open the table, pose the question, mine, and put the findings together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from mpimine.log import Log
from mpimine.mining import mine_ranges
from mpimine.output.atomic import check_writable
from mpimine.planning import DEFAULT_BUCKETS
from mpimine.question import pose
from mpimine.result import Findings
from mpimine.settings import Settings
from mpimine.sweeps import Sweeper
from mpimine.tables.opening import open_files, open_memory, paths_in, stamp_files
from mpimine.world import World


def open_table(data: Any, settings: Settings, world: World, log: Log, outputs: Sequence[str] = ()) -> Sweeper:
    """Collective. The outputs are checked first, so that no scan is wasted on a path that cannot be written."""
    with log.phase("open"):
        patterns = paths_in(data)
        stamps = [] if patterns is None else stamp_files(patterns, world, log)
        world.from_root(lambda: check_writable(outputs, [stamp.path for stamp in stamps]))
        if patterns is None:
            return Sweeper(open_memory(data, settings.reading, world), world, log)
        return Sweeper(open_files(stamps, settings.reading, world, log), world, log)


def run(data: Any, settings: Settings, world: World, log: Log, outputs: Sequence[str] = ()) -> Findings | None:
    """Collective. Only rank 0 gets the findings."""
    sweeper = open_table(data, settings, world, log, outputs)
    question = pose(sweeper, settings)
    finder = mine_ranges(sweeper, question, settings, lambda tile, histograms: None)
    scans = world.gather(log.timings["scan"])
    if not world.is_root:
        return None
    with log.phase("optimize"):
        table = finder.finish()
    for note in finder.notes():
        log.note(note)
    timings = log.timings | {"scan_mean": sum(scans) / len(scans), "scan_max": max(scans), "total": log.elapsed()}
    stored = settings.stored() | {"buckets": settings.search.buckets or DEFAULT_BUCKETS}
    return Findings(table, stored, world.size, timings, log.notes, finder.leaders.profiles)
