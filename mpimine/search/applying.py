"""Saved rules on other data: no search, but one scan that measures each, and can mark its rows."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from mpimine.base.errors import InputError, listing, plural
from mpimine.base.settings import Search, Settings
from mpimine.conditions.syntax import Comparison, Node, comparisons, parse
from mpimine.model.rule import AnyRule
from mpimine.model.rule_table import NewMeasures
from mpimine.model.search_space import Family, SearchSpace
from mpimine.query.building import bound_condition, known_condition, mentioned_columns, summed_of
from mpimine.query.drift import drift_checks, drift_warnings
from mpimine.query.magnitudes import survey_magnitudes
from mpimine.query.new_data import survey_new_data
from mpimine.query.roles import Roles, report_absent_values
from mpimine.scan.flags import FlagStore
from mpimine.scan.scanner import Scanner
from mpimine.scan.selections import Measured, Selection, SelectionCounts


class Application(NamedTuple):
    """What is asked of some rules on new data."""

    space: SearchSpace
    rules: Sequence[AnyRule]
    open_ends: bool
    measures_targets: bool = True


def apply_rules(
    scanner: Scanner, application: Application, settings: Settings, flags: FlagStore | None
) -> list[NewMeasures]:
    """Scans the table on all ranks, and gives rank 0 each rule's measures.

    With `flags`, it also marks the rows that meet each rule, and a target that the table lacks is passed over.
    """
    table, log, (space, rules, open_ends, _) = scanner.table, scanner.log, application
    family_named = {(family.given, family.target): family for family in space.families}
    families = [family_named[rule.given, rule.target] for rule in rules]
    measured = _families_to_measure(scanner, application, families, flags is not None)
    premises = [rule._premise_node(open_ends, table.columns) for rule in rules]
    roles = _survey(scanner, settings, space, premises, families, measured)
    bases = _base_selections(scanner, space, measured, roles)

    def rows_where(node: Node, base: Selection | None = None) -> Selection:
        return (base or Selection(None, None))._replace(premise=bound_condition("", node, roles))

    checks = drift_checks(space, (clause for rule in rules for clause in rule._all_clauses()), open_ends)
    groups = (
        [rows_where(premise, bases.get(family)) for premise, family in zip(premises, families, strict=True)],
        list(bases.values()),
        [rows_where(node) for check in checks for node in (check.suspect, check.eligible)],
        [rows_where(Comparison(space.weight, "missing"), base) for base in bases.values() if space.weight],
    )
    counts = SelectionCounts([selection for group in groups for selection in group], flags)
    scanner._replace(threads=scanner.world.threads).scan(counts, "scan")
    if not scanner.world.is_root:
        return []

    results = iter(counts.measured())
    of_rules, of_bases, of_checks, unweighted = (list(islice(results, len(group))) for group in groups)
    # Only rows that count need a weight, so a row of empty cells may lack one.
    if rows := max((each.rows for each in unweighted), default=0):
        raise InputError(
            f"the weight {space.weight!r} is missing in {plural(rows, 'row')} of {table.name}. Fill it in."
        )
    base_of = dict(zip(bases, of_bases, strict=True))
    for family, base in base_of.items():
        if base.rows and not base.hits:
            log.note(f"warning: {family.target!r} is never true in the rows of {table.name} that count")
    for warning in drift_warnings(checks, [each.rows for each in of_checks], table.name):
        log.note(warning)
    return [_new_measures(each, base_of.get(family)) for each, family in zip(of_rules, families, strict=True)]


def _families_to_measure(
    scanner: Scanner, application: Application, families: Sequence[Family], has_flags: bool
) -> list[Family]:
    """Those whose targets are to be counted, each once."""
    table, weight = scanner.table, application.space.weight
    if not application.measures_targets:
        return []
    measured, lacking = [], {}
    for family in dict.fromkeys(families):
        needed = {*family.defined_on, weight} - {None}
        if has_flags and not needed <= table.columns.keys():
            lacking[repr(family.target)] = True
        else:
            measured.append(family)
    if lacking:
        scanner.log.note(f"{table.name} lacks a column to measure {listing(lacking, 5)} by, so only rows are counted")
    return measured


def _survey(
    scanner: Scanner,
    settings: Settings,
    space: SearchSpace,
    premises: Sequence[Node],
    families: Sequence[Family],
    measured: Sequence[Family],
) -> Roles:
    """Checks the columns that the rules use, and passes on what the readers have to say of them."""
    table, log = scanner.table, scanner.log
    typed = {family.given for family in families if family.given is not None}
    typed |= {family.target for family in measured if not family.is_average}
    names = {comparison.column for premise in premises for comparison in comparisons(premise)}
    names |= {name for family in measured for name in (*family.defined_on, space.weight) if name is not None}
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
) -> dict[Family, Selection]:
    """All rows that count for each family, with its target and its sums."""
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
        selections[family] = Selection(given, target, summed_of(family, space.weight, magnitudes))
    return selections


def _new_measures(counted: Measured, base: Measured | None) -> NewMeasures:
    if base is None:
        return NewMeasures(counted.rows)
    return NewMeasures(counted.rows, counted.hits, float(counted.weight), float(counted.total), base.rate)
