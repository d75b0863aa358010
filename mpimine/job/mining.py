"""A whole run: open the table, build the query, search, and record how it went."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, nullcontext
from typing import Any, NamedTuple

from mpimine.base.errors import InputError, listing
from mpimine.base.log import Log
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
from mpimine.job.opening import open_table, require_same_arguments
from mpimine.model.run import Run
from mpimine.parallel import signals
from mpimine.parallel.cores import default_threads
from mpimine.parallel.world import World
from mpimine.query.building import Query, build_query
from mpimine.search.passes import Coordinator, coordinate
from mpimine.search.ranges.finder import RangeFinder
from mpimine.search.ranges.mining import mine_ranges
from mpimine.search.ranges.planning import plan_ranges
from mpimine.tables.opening import paths_in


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
        with signals.wrapping_up() if command == "subgroups" and settings.search.exact else nullcontext():
            run = coordinate(scanner, settings.running, lambda coordinator: search.run(coordinator, query, settings))
    _compare_ranks("scan", log.timings.get("scan", 0.0), world, log)
    if command == "subgroups" and settings.search.exact:
        _compare_ranks("proof_cpu", log.timings.pop("proof_cpu", 0.0), world, log)
    if run is None:
        return None
    if command == "mine" and query.unsearched_texts:
        texts = listing(query.unsearched_texts, 3)
        run = run._replace(advice=f"to search text columns too ({texts}) and to combine conditions: mpimine subgroups")
    if command == "subgroups" and not (settings.search.simple or settings.search.exact):
        run = run._replace(advice="for shorter rules with round numbers, which are about as good: --simple")
    return _recorded(run._replace(paths=paths_in(data) or ()), settings.stored(), world, log)


def mine_saved_counts(path: str, thresholds: Thresholds, log: Log) -> Run:
    """The ranges under new thresholds, in this process alone."""
    from mpimine.output.counts import open_counts

    world = World()
    world.threads = default_threads(world)
    with log.phase("optimize"), open_counts(path) as saved:
        finder = RangeFinder(saved.space, thresholds, world)
        for attribute, families in saved.passes():
            histograms = {attribute: saved.read(attribute, families)}
            finder.keep(finder.optimize(histograms, world.threads), histograms)
        run = finder.finish()
    return _recorded(run, saved.settings | stored_group(thresholds) | {"exact": False}, world, log)


def _compare_ranks(phase: str, seconds: float, world: World, log: Log) -> None:
    """Adds the mean and the greatest of the ranks' seconds to rank 0's timings."""
    total, most = world.fold((seconds, seconds), lambda one, other: (one[0] + other[0], max(one[1], other[1])))
    log.timings |= {f"{phase}_mean": total / world.size, f"{phase}_max": most}


def _refuse_clashes(command: str, settings: Settings) -> None:
    search, thresholds = settings.search, settings.thresholds
    if command == "regions" and search.exact:
        raise InputError("regions take no --exact. A larger --grid gives finer regions.")
    if command != "mine" and settings.running.save_counts:
        raise InputError(f"{command} take no --save-counts. To keep their work, use --checkpoint.")
    if search.exact and search.simple:
        raise InputError(
            "--exact proves the best rule, and --simple gives up a little of it for a short one. Give one."
        )
    if not search.exact and (search.gap or settings.running.time_limit):
        raise InputError("--gap and --time-limit end a proof early. Add --exact, or leave them out.")
    if command != "mine" and search.weight is not None and thresholds.min_rows is not None:
        raise InputError(f"weighted {command} are optimized by weight alone. Give --min-support, not --min-rows.")
    if not search.average and (thresholds.lowest or thresholds.min_mean is not None):
        raise InputError("--lowest and --min-mean are for averages. Add --average NAME, or use --target 'not y'.")


def _mine_ranges(coordinator: Coordinator, query: Query, settings: Settings) -> Run:
    plan = coordinator.budget.plan(lambda budget: plan_ranges(budget, query, settings))
    with ExitStack() as stack:
        save = None
        if settings.running.save_counts:
            from mpimine.output.counts import counts_writer

            save = stack.enter_context(counts_writer(settings.running.save_counts, query.space, settings.stored())).add
        finder = mine_ranges(coordinator, query, settings, plan, save)
    with coordinator.log.phase("optimize"):
        return finder.finish()


def _mine_regions(coordinator: Coordinator, query: Query, settings: Settings) -> Run:
    from mpimine.search.regions.grids import mine_regions

    return mine_regions(coordinator, query, settings)


def _mine_subgroups(coordinator: Coordinator, query: Query, settings: Settings) -> Run:
    from mpimine.search.subgroups.rounds import mine_subgroups  # a plain run need not wait for its imports

    return mine_subgroups(coordinator, query, settings)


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
    if chosen.get("simple") and "cover" in chosen:
        defaults["kinds"] = "gain"
    return defaults


class _Search(NamedTuple):
    run: Callable[[Coordinator, Query, Settings], Run]
    defaults: Callable[[Mapping[str, Any]], dict[str, Any]]  # that differ from the settings' own, given those chosen


_SEARCHES = {
    "mine": _Search(_mine_ranges, lambda _: {}),
    "regions": _Search(_mine_regions, lambda _: {"shape": DEFAULT_SHAPE, "grid": DEFAULT_GRID}),
    "subgroups": _Search(_mine_subgroups, _subgroup_defaults),
}
