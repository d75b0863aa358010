"""Saved rules on other data: no search, but one scan that measures each, and can mark its rows."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import count, islice
from typing import NamedTuple

from mpimine.base.errors import InputError, listing, plural, unknown_column
from mpimine.base.settings import Search, Settings
from mpimine.conditions.binding import Condition
from mpimine.conditions.syntax import Comparison, Node, comparisons, parse
from mpimine.model.rule import AnyRule
from mpimine.model.rule_table import NewMeasures
from mpimine.model.search_space import Family, SearchSpace
from mpimine.model.sums import MINED_SUMS
from mpimine.query.building import (
    bound_condition,
    exact_sum,
    known_condition,
    mentioned_columns,
    quantities_of,
    rate_of,
)
from mpimine.query.drift import drift_checks, drift_warnings
from mpimine.query.magnitudes import survey_magnitudes
from mpimine.query.new_data import survey_new_data
from mpimine.query.roles import Roles, report_absent_values
from mpimine.scan.counting import Request
from mpimine.scan.flags import FLAGS_BYTES, FlagStore
from mpimine.scan.lanes import Counted, FamilyLanes
from mpimine.scan.scanner import Scanner
from mpimine.search.passes import Coordinator, coordinate
from mpimine.search.planning import Budget, Pass

_SELECTIONS_AT_ONCE = 31  # their lanes fill one word


class Application(NamedTuple):
    """What is asked of some rules on new data."""

    space: SearchSpace
    rules: Sequence[AnyRule]
    open_ends: bool
    measures_targets: bool = True


def apply_rules(
    scanner: Scanner,
    application: Application,
    settings: Settings,
    flag_store: Callable[[Sequence[Condition]], FlagStore] | None,
) -> tuple[list[NewMeasures], FlagStore | None]:
    """Scans the table on all ranks, and gives rank 0 each rule's measures.

    With a `flag_store`, it also marks the rows that meet each rule, and a target that the table lacks is passed over.
    """
    table, log = scanner.table, scanner.log
    space, rules, open_ends = application.space, application.rules, application.open_ends
    family_named = {(family.given, family.target): family for family in space.families}
    families = [family_named[rule.given, rule.target] for rule in rules]
    premises = [rule._premise_node(open_ends, table.columns) for rule in rules]
    tested = {comparison.column for premise in premises for comparison in comparisons(premise)}
    measured: list[Family] = []
    if application.measures_targets:
        measured = _families_to_measure(scanner, space, families, tested, flag_store is not None)
    roles = _survey(scanner, settings, space, tested, families, measured)
    bases = _base_selections(scanner, space, measured, roles)

    def rows_where(node: Node, base: Counted | None = None) -> Counted:
        return (base or Counted(None))._replace(given=bound_condition(f"selection {next(numbers)}", node, roles))

    numbers = count()  # lanes go by the text of their conditions
    checks = drift_checks(space, (clause for rule in rules for clause in rule._all_clauses()), open_ends)
    checked = list(dict.fromkeys(node for check in checks for node in (check.suspect, check.eligible)))
    of_rules = [rows_where(premise, bases.get(family)) for premise, family in zip(premises, families, strict=True)]
    groups = (
        of_rules,
        list(bases.values()),
        list(map(rows_where, checked)),
        [rows_where(Comparison(space.weight, "missing"), base) for base in bases.values() if space.weight],
    )
    flags = None
    if flag_store:
        flags = scanner.flags = flag_store([counted.given for counted in of_rules if counted.given])
    selections = [counted for group in groups for counted in group]
    measures = coordinate(scanner, settings.running, partial(_measure, selections, flags.columns if flags else ()))
    if measures is None:
        return [], flags

    results = iter(measures)
    new, of_bases, of_checks, unweighted = (list(islice(results, len(group))) for group in groups)
    # Only rows that count need a weight, so a row of empty cells may lack one.
    if rows := max((measured.rows for measured in unweighted), default=0):
        raise InputError(
            f"the weight {space.weight!r} is missing in {plural(rows, 'row')} of {table.name}. Fill it in."
        )
    base_of = dict(zip(bases, of_bases, strict=True))
    for family, base in base_of.items():
        if base.rows and not base.hits:
            log.note(f"warning: {family.target!r} is never true in the rows of {table.name} that count")
    rows_of = {node: measured.rows for node, measured in zip(checked, of_checks, strict=True)}
    for warning in drift_warnings(checks, rows_of, table.name):
        log.note(warning)
    for place, family in enumerate(families):
        if family in base_of:
            new[place] = new[place]._replace(base_rate=base_of[family].base_rate, base=base_of[family])
        else:
            new[place] = NewMeasures(new[place].rows)
    return new, flags


def _measure(selections: Sequence[Counted], flagged: Sequence[str], coordinator: Coordinator) -> list[NewMeasures]:
    """Counts each selection in one cell. The `base_rate` of each is its own rate."""
    requests = []
    for start in range(0, len(selections), _SELECTIONS_AT_ONCE):
        some = selections[start : start + _SELECTIONS_AT_ONCE]
        requests.append(Request(FamilyLanes(some, range(len(some))), [()]))
    if not requests:
        return []

    def plan(budget: Budget) -> Pass:
        footprint = budget.counting(requests, [], lambda _: 1)
        return Pass(requests, *budget.allot(footprint._replace(columns=[*footprint.columns, *flagged])))

    budget = coordinator.budget.reserving(FLAGS_BYTES if flagged else 0)
    counts, measures = coordinator.count(budget.plan(plan, "fewer rules"), {}), []
    for place, counted in enumerate(selections):
        histogram = counts.histogram(place // _SELECTIONS_AT_ONCE, 0)
        cell = histogram.lane_map.counts(place % _SELECTIONS_AT_ONCE, histogram.overall())
        weight, total = (float(exact_sum(counted, cell, name)) for name in MINED_SUMS)
        measures.append(NewMeasures(int(cell["rows"]), int(cell["hits"]), weight, total, rate_of(counted, cell)))
    return measures


def _families_to_measure(
    scanner: Scanner, space: SearchSpace, families: Sequence[Family], tested: set[str], has_flags: bool
) -> list[Family]:
    """Returns those whose targets are to be counted, each once. The rules' conditions are on the `tested` columns."""
    table, measured, lacking = scanner.table, [], {}
    for family in dict.fromkeys(families):
        absent = [name for name in (*family.defined_on, space.weight) if name and name not in table.columns]
        if absent and has_flags:
            lacking[repr(family.target)] = True
        elif absent and tested <= table.columns.keys() and not space.unnamed_columns:
            error = unknown_column(absent[0], table.columns, table.name)
            raise InputError(f"{error} To only mark the rows that meet each rule, --flags needs no target or weight.")
        else:
            measured.append(family)
    if lacking:
        scanner.log.note(f"{table.name} lacks a column to measure {listing(lacking, 5)} by, so only rows are counted")
    return measured


def _survey(
    scanner: Scanner,
    settings: Settings,
    space: SearchSpace,
    tested: Collection[str],
    families: Sequence[Family],
    measured: Sequence[Family],
) -> Roles:
    """Checks the columns that the rules use, and passes on what the readers have to say of them."""
    table, log = scanner.table, scanner.log
    typed = {family.given for family in families if family.given is not None}
    typed |= {family.target for family in measured if not family.is_average}
    names = {name for family in measured for name in (*family.defined_on, space.weight) if name is not None}
    names.update(tested)
    mentioned = {name: set[str]() for name in sorted(names)}
    mentioned |= mentioned_columns(parse(text, {*table.columns, *names}) for text in sorted(typed))
    for note in table.notes:
        log.note(note)
    roles = survey_new_data(scanner, settings, space, mentioned)
    for name in mentioned:
        if roles.columns[name].kind == "empty":
            log.note(f"warning: {name!r} has no value in {table.name}")
        elif table.columns[name].remark and table.columns[name].kind != "text":
            log.note(f"column {name!r}: {table.columns[name].remark}")
    report_absent_values(roles, scanner)
    return roles


def _base_selections(
    scanner: Scanner, space: SearchSpace, families: Sequence[Family], roles: Roles
) -> dict[Family, Counted]:
    """Selects all rows that count for each family, with its target and its sums."""
    averages = tuple(dict.fromkeys(family.target for family in families if family.is_average))
    summed = Search(average=averages, weight=space.weight if families else None)
    magnitudes = survey_magnitudes(scanner, summed, weight_may_be_missing=True)
    selections = {}
    for family in families:
        given = None
        if family.given is not None:
            given = bound_condition(family.given, parse(family.given, roles.columns), roles)
        if family.is_average:
            target = known_condition(roles.columns[family.target], magnitudes[family.target])
        else:
            target = bound_condition(family.target, parse(family.target, roles.columns), roles)
        selections[family] = Counted(given, target, *quantities_of(family, space.weight, magnitudes))
    return selections
