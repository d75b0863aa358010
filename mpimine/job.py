"""A whole run: open the table, build the query, search, and record how it went."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from mpimine.base.columns import Array
from mpimine.base.errors import InputError, listing
from mpimine.base.log import Log
from mpimine.base.memory import reuse_freed_blocks
from mpimine.base.settings import (
    DEFAULT_BEAM,
    DEFAULT_BUCKETS,
    DEFAULT_DEPTH,
    DEFAULT_GRID,
    DEFAULT_SHAPE,
    Settings,
    Thresholds,
    stored_group,
)
from mpimine.base.writing import check_writable
from mpimine.model.counts import PassCounts
from mpimine.model.run import Run
from mpimine.parallel.checkpoint import Checkpoint
from mpimine.parallel.cores import default_threads
from mpimine.parallel.world import World
from mpimine.query.building import Query, build_query, check_conditions
from mpimine.scan.scanner import Scanner
from mpimine.search.passes import mine_ranges, run_passes
from mpimine.search.ranges import RangeFinder
from mpimine.search.regions.grids import mine_regions
from mpimine.tables.hints import Hints
from mpimine.tables.opening import open_files, open_memory, paths_in, stamp_files


def require_same_arguments(arguments: Mapping[str, Any], world: World) -> None:
    """Collective. The ranks share one job, so any other rank's own arguments would be lost."""
    for rank, others in enumerate(world.gather(arguments)):
        for name, value in arguments.items():
            if others.get(name) != value:
                raise InputError(
                    f"the ranks were given different arguments: {name} is {value!r} on rank 0 and "
                    f"{others.get(name)!r} on rank {rank}. All ranks share one job. "
                    "To run several, use a job array: see docs/cluster.md."
                )
    world.barrier()


@contextmanager
def open_table(
    data: Any, settings: Settings, world: World, log: Log, outputs: Sequence[str] = (), texts: Sequence[str] = ()
) -> Iterator[Scanner]:
    """Collective. The outputs are checked first, so that no scan is wasted on a path that cannot be written.

    In a frame, the strings of the columns in `texts` stay text, whatever they spell.
    """
    reuse_freed_blocks(8 << 20)
    running, checkpoint = settings.running, None
    world.threads = running.threads or default_threads(world)
    with ExitStack() as stack:
        with log.phase("open"):
            patterns = paths_in(data)
            stamps = [] if patterns is None else stamp_files(patterns, world, log)
            world.from_root(lambda: check_writable(outputs, [stamp.path for stamp in stamps]))
            if running.checkpoint in outputs:
                raise InputError(f"{running.checkpoint} is named as the checkpoint and as an output. Rename one.")
            if running.checkpoint:
                checkpoint = stack.enter_context(Checkpoint(settings, stamps, world, log))
            if patterns is None:
                table = open_memory(data, settings.reading, world, Hints(texts))
            else:
                check_names = partial(check_conditions, settings.search)
                table = open_files(stamps, settings.reading, world, log, checkpoint, running.memory, check_names)
            if table.linked_files:
                world.from_root(lambda: check_writable(outputs, [stamp.path for stamp in table.linked_files]))
        yield Scanner(table, world, log, checkpoint)


def mine(
    command: str, data: Any, options: Mapping[str, Any], world: World, log: Log, outputs: Sequence[str] = ()
) -> Run | None:
    """Collective. Runs the search that a command stands for. Only rank 0 gets the outcome."""
    search = _SEARCHES[command]
    chosen = {name: value for name, value in options.items() if value is not None}
    settings = Settings.parse(search.defaults(chosen) | chosen)
    if settings.running.save_counts:
        outputs = [*outputs, settings.running.save_counts]
    _refuse_clashes(command, settings)
    require_same_arguments({"data": paths_in(data), **settings.stored(), **stored_group(settings.running)}, world)
    with open_table(data, settings, world, log, outputs) as scanner:
        query = build_query(scanner, settings)
        run = search.run(scanner, query, settings)
    scans = world.gather(log.timings.get("scan", 0.0))
    if run is None:
        return None
    log.timings |= {"scan_mean": sum(scans) / len(scans), "scan_max": max(scans)}
    if command == "mine" and query.unsearched_texts:
        texts = listing(query.unsearched_texts, 3)
        run = run._replace(advice=f"to search text columns too ({texts}) and to combine conditions: mpimine subgroups")
    return _recorded(run._replace(paths=paths_in(data) or ()), settings.stored(), world, log)


def apply(
    run: Run,
    data: Any,
    options: Mapping[str, Any],
    world: World,
    log: Log,
    outputs: Sequence[str] = (),
    take_flags: Callable[[Iterator[Array]], None] | None = None,
    only_flags: bool = False,
) -> Run | None:
    """Collective. Measures the rules on other data. Every rank must exhaust the flags, and rank 0 gets them all."""
    from mpimine.search.applying import apply_rules

    settings = Settings.parse(options)
    # The codes that the rules were mined with, as plain text: the new data may lack a column that one names.
    codes = (*map(str, run.settings["missing"]), *settings.reading.missing)
    settings = settings._replace(reading=replace(settings.reading, missing=tuple(dict.fromkeys(codes))))
    with open_table(data, settings, world, log, outputs, run.table.space.texts) as scanner:
        table, flags = apply_rules(scanner, run.table, settings, run.open_ends, take_flags is not None, only_flags)
        if take_flags:
            take_flags(flags)
    return table and run._replace(table=table, notes=[*run.notes, *log.notes], ranks=world.size)


def mine_saved_counts(path: str, thresholds: Thresholds, log: Log) -> Run:
    """The ranges under new thresholds, in this process alone."""
    from mpimine.output.counts import open_counts

    world = World()
    world.threads = default_threads(world)
    with log.phase("optimize"), open_counts(path) as saved:
        finder = RangeFinder(saved.space, thresholds, world)

        def optimize(_plan: object, counts: PassCounts) -> None:
            finder.keep(finder.optimize(counts), counts)

        run_passes(saved.passes(), saved.read, optimize, log)
        run = finder.finish()
    return _recorded(run, saved.settings | stored_group(thresholds) | {"exact": False}, world, log)


def _refuse_clashes(command: str, settings: Settings) -> None:
    search, thresholds = settings.search, settings.thresholds
    if command != "mine" and (search.exact or settings.running.save_counts):
        remedy = "A larger --grid gives finer regions" if search.shape else "A larger --beam searches more widely"
        raise InputError(f"{command} take neither --exact nor --save-counts. {remedy}.")
    if command != "mine" and search.weight is not None and thresholds.min_rows is not None:
        raise InputError(f"weighted {command} are optimized by weight alone. Give --min-support, not --min-rows.")
    if not search.average and (thresholds.lowest or thresholds.min_mean is not None):
        raise InputError("--lowest and --min-mean are for averages. Add --average NAME, or use --target 'not y'.")


def _mine_ranges(scanner: Scanner, query: Query, settings: Settings) -> Run | None:
    with ExitStack() as stack:
        save = None
        if settings.running.save_counts and scanner.world.is_root:
            from mpimine.output.counts import counts_writer

            save = stack.enter_context(counts_writer(settings.running.save_counts, query.space, settings.stored())).add
        finder = mine_ranges(scanner, query, settings, save)
    with scanner.log.phase("optimize"):
        return finder.finish() if scanner.world.is_root else None


def _mine_subgroups(scanner: Scanner, query: Query, settings: Settings) -> Run | None:
    from mpimine.search.subgroups.rounds import mine_subgroups  # a plain run need not wait for its imports

    return mine_subgroups(scanner, query, settings)


def _recorded(run: Run, settings: dict[str, Any], world: World, log: Log) -> Run:
    for note in run.notes:
        log.note(note)
    settings = settings | {"buckets": settings["buckets"] or DEFAULT_BUCKETS}
    timings = log.timings | {"total": log.elapsed()}
    return run._replace(notes=log.notes, settings=settings, ranks=world.size, timings=timings)


def _subgroup_defaults(chosen: Mapping[str, Any]) -> dict[str, Any]:
    defaults: dict[str, Any] = {"depth": DEFAULT_DEPTH, "beam": DEFAULT_BEAM}
    if chosen.keys().isdisjoint(("min_confidence", "min_lift")):
        defaults |= {"min_lift": 1} | ({} if "min_mean" in chosen else {"kinds": "confidence,gain"})
    return defaults


class _Search(NamedTuple):
    run: Callable[[Scanner, Query, Settings], Run | None]
    defaults: Callable[[Mapping[str, Any]], dict[str, Any]]  # that differ from the settings' own, given those chosen


_SEARCHES = {
    "mine": _Search(_mine_ranges, lambda _: {}),
    "regions": _Search(mine_regions, lambda _: {"shape": DEFAULT_SHAPE, "grid": DEFAULT_GRID}),
    "subgroups": _Search(_mine_subgroups, _subgroup_defaults),
}
