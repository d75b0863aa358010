"""Runs that take rules to new data: `apply`, and a result's `evaluate`, `transform` and masks. All read it alike."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.log import Log
from mpimine.base.settings import Settings
from mpimine.conditions.syntax import comparisons
from mpimine.job.opening import open_table
from mpimine.model.rule import AnyRule
from mpimine.model.rule_table import NewData, NewMeasures
from mpimine.model.run import Run
from mpimine.model.search_space import SearchSpace
from mpimine.parallel.world import World
from mpimine.query.building import named_by_position
from mpimine.query.new_data import hints_of, remembered_codes
from mpimine.scan.flags import FlagBlock, FlagStore
from mpimine.search.applying import Application, apply_rules
from mpimine.tables.opening import columns_in_memory, paths_in


class FlagRequest(NamedTuple):
    """After the scan, every rank calls `take` with the flags of its own rows."""

    take: Callable[[FlagStore], None]
    kept_columns: Sequence[str] = ()


def apply(
    run: Run,
    data: Any,
    options: Mapping[str, Any],
    world: World,
    log: Log,
    outputs: Sequence[str] = (),
    flags: FlagRequest | None = None,
) -> Run | None:
    """Measures the rules on other data. All ranks call it, and only rank 0 gets the outcome."""
    table = run.table
    application = Application(table.space, table.rules(table.records), run.open_ends)
    measures, new_data = _scan(application, run.settings, data, options, world, log, outputs, flags)
    if not world.is_root:
        return None
    return run._replace(table=table.with_new(measures, new_data), notes=[*run.notes, *log.notes], ranks=world.size)


def mark(
    space: SearchSpace,
    mined_with: Mapping[str, Any],
    rules: Sequence[AnyRule],
    data: Any,
    open_ends: bool,
    quiet: bool,
    options: Mapping[str, Any],
) -> Array:
    """Tells in this process alone which rows meet each rule, as Booleans of the shape rules x rows."""
    if not rules:
        return np.empty((0, 0), bool)
    if paths_in(data) is None:
        data = _needed_columns(columns_in_memory(data), rules)
        if all(hasattr(array, "__len__") and not len(array) for array in data.values()):
            return np.empty((len(rules), 0), bool)
    blocks: list[FlagBlock] = []
    application = Application(space, rules, open_ends, measures_targets=False)
    request = FlagRequest(lambda store: blocks.extend(store.blocks()))
    _scan(application, mined_with, data, options, World(), Log(verbose=not quiet), (), request)
    return np.hstack([block.flags() for block in blocks])


def mask(mined_with: Mapping[str, Any], rule: AnyRule, data: Any, open_ends: bool, quiet: bool) -> Array:
    """`mark` for one rule."""
    return mark(rule._space, mined_with, [rule], data, open_ends, quiet, {})[0]


def _needed_columns(columns: dict[str, Any], rules: Sequence[AnyRule]) -> dict[str, Any]:
    """Typing a column of strings reads it whole, so those that no rule uses are dropped, unless positions matter."""
    used = {leaf.column for rule in rules for leaf in comparisons(rule._premise_node(False, columns))}
    if not used <= columns.keys() or not used.isdisjoint(named_by_position(columns)):
        return columns
    return {name: columns[name] for name in columns if name in used}


def _scan(
    application: Application,
    mined_with: Mapping[str, Any],
    data: Any,
    options: Mapping[str, Any],
    world: World,
    log: Log,
    outputs: Sequence[str],
    flags: FlagRequest | None,
) -> tuple[list[NewMeasures], NewData]:
    """`mined_with` has the stored settings of the run that found the rules."""
    space, settings = application.space, Settings.parse(options)
    if space.condition_columns is None:  # earlier releases did not save the codes of every column
        settings = _with_codes(settings, mined_with["missing"])
    hints = hints_of(space, mined_with)
    if flags:
        hints = hints._replace(keeps_empty_rows=True, verbatim=flags.kept_columns)
    with open_table(data, _with_codes(settings, remembered_codes(space)), world, log, outputs, hints) as scanner:
        table, make_store = scanner.table, None
        if flags:
            stored_as = {name: table.verbatim_name(name) for name in flags.kept_columns}
            copied = {stored: table.column(stored)._replace(name=name) for name, stored in stored_as.items()}
            make_store = partial(FlagStore, copied=copied)
        measures, store = apply_rules(scanner, application, settings, make_store)
        if flags and store:
            flags.take(store)
    return measures, NewData(table.name, table.rows, application.open_ends)


def _with_codes(settings: Settings, codes: Sequence[str]) -> Settings:
    """They go as plain text, because the new data may lack a column that one names."""
    missing = tuple(dict.fromkeys((*map(str, codes), *settings.reading.missing)))
    return settings._replace(reading=settings.reading.changed(missing=missing))
