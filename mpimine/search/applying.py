"""Saved rules on other data: no search, but one scan that measures each, and can mark its rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import NUMBER_KINDS, Array, Column
from mpimine.base.errors import InputError, listing
from mpimine.base.scratch import ArrayStore, read_all
from mpimine.base.settings import Search, Settings
from mpimine.conditions.binding import Condition, usable
from mpimine.conditions.syntax import Node, comparisons, parse
from mpimine.model.rule_table import RuleTable
from mpimine.model.search_space import SearchSpace
from mpimine.parallel.world import World
from mpimine.query.building import bound_condition, known_condition, summed_of
from mpimine.query.magnitudes import survey_magnitudes
from mpimine.query.roles import Roles, assign_roles
from mpimine.scan.scanner import Scanner
from mpimine.scan.selections import Measured, Selection, SelectionCounts

_TYPES = {"date": "dates", "timestamp": "dates", "duration": "durations", "text": "text", "boolean": "yes/no values"}


class Applied(NamedTuple):
    table: RuleTable | None  # on rank 0, with the new measures
    flags: Iterator[Array]  # collective: rank 0 gets rules x rows, block by block in the order of the rows


def apply_rules(
    scanner: Scanner, rules: RuleTable, settings: Settings, open_ends: bool, wants_flags: bool, only_flags: bool
) -> Applied:
    """Collective. With flags, a target that the table lacks is passed over."""
    table, space, world = scanner.table, rules.space, scanner.world
    premises = [rule._premise_node(open_ends, table.columns) for rule in rules.rules(rules.records)]
    givens = {family: parse(text, table.columns) for family in _used(rules) if (text := space.families[family].given)}
    weights = [] if space.weight is None else [space.weight]
    families = [
        family
        for family in _used(rules)
        if not only_flags
        and (not wants_flags or table.columns.keys() >= {*space.families[family].defined_on, *weights})
    ]
    if lacking := [repr(space.families[family].target) for family in _used(rules) if family not in families]:
        scanner.log.note(f"{table.name} lacks a column to measure {listing(lacking, 5)} by, so only rows are counted")
    averages = tuple({space.families[f].target: None for f in families if space.families[f].is_average})
    targets = {f: parse(space.families[f].target, table.columns) for f in families if not space.families[f].is_average}
    roles = _roles(scanner, settings, space, [*premises, *targets.values()], averages)
    magnitudes = survey_magnitudes(scanner, Search(average=averages, weight=space.weight if families else None))

    bases = dict.fromkeys(_used(rules), Selection(None, None))
    for index in families:
        family = space.families[index]
        target: Condition
        if family.is_average:
            target = known_condition(roles.columns[family.target], magnitudes[family.target])
        else:
            target = bound_condition(family.target, targets[index], roles)
        given = bound_condition("", givens[index], roles) if index in givens else None
        bases[index] = Selection(given, target, summed_of(family, space.weight, magnitudes))
    own = zip(premises, rules.records["family"].tolist(), strict=True)
    selections = [bases[family]._replace(premise=bound_condition("", node, roles)) for node, family in own]
    store = ArrayStore(settings.running.memory // 8)
    counts = SelectionCounts([*selections, *bases.values()], len(selections) * wants_flags, store)
    scanner._replace(threads=world.threads).scan(counts, "scan")
    flags = _flags_in_order(counts, len(selections), world)
    return Applied(_with_new(rules, counts.measured(), list(bases), families) if world.is_root else None, flags)


def _used(rules: RuleTable) -> list[int]:
    return sorted(set(rules.records["family"].tolist()))


def _roles(
    scanner: Scanner, settings: Settings, space: SearchSpace, nodes: Sequence[Node], averages: Sequence[str]
) -> Roles:
    """Surveys the columns of the rules, and refuses one that is absent or has another type than was mined."""
    names = {*averages, *(comparison.column for node in nodes for comparison in comparisons(node))}
    mentioned = {usable(scanner.table.column(name)).name: set[str]() for name in sorted(names)}
    unused = tuple(sorted(scanner.table.columns.keys() - names))
    roles = assign_roles(scanner, settings._replace(reading=replace(settings.reading, exclude=unused)), mentioned, ())
    for name in sorted(names):
        if name in roles.seen and not roles.seen[name].values and not roles.seen[name].ruled_out:
            roles.columns[name] = replace(roles.columns[name], kind="empty")  # its type was a guess
        found, mined = _type_words(roles.columns[name]), _mined_type(space, name)
        may_be = {found, "numbers"} if found == _TYPES["boolean"] else {found}  # --numeric mines those as 0 and 1
        if name in roles.booleans or (name in roles.seen and roles.seen[name].is_constant_bit()):
            may_be.add(_TYPES["boolean"])
        if mined and mined not in may_be and roles.columns[name].kind != "empty":
            why = f" ({roles.columns[name].remark})" if roles.columns[name].remark else ""
            raise InputError(
                f"column {name!r} of {scanner.table.name} holds {found}{why}, but the rules were mined on {mined}. "
                "Store it as it was then."
            )
    # Text and numbers stay so, even where these rows happen to hold only yes and no, or 0 and 1.
    return roles._replace(
        booleans=[name for name in roles.booleans if _mined_type(space, name) in (None, _TYPES["boolean"])]
    )


def _mined_type(space: SearchSpace, name: str) -> str | None:
    """None where the saved rules do not tell."""
    if name in space.words or name in space.booleans:
        return _TYPES["boolean"]
    if name in space.index_of:
        return _type_words(space.column(name))
    return _TYPES["text"] if name in space.texts else None


def _type_words(column: Column) -> str:
    return "numbers" if column.kind in NUMBER_KINDS else _TYPES.get(column.kind, column.kind)


def _with_new(rules: RuleTable, measured: Sequence[Measured], families: list[int], with_target: list[int]) -> RuleTable:
    count = len(rules.records)
    base_rates = {family: base.rate for family, base in zip(families, measured[count:], strict=True)}
    new = []
    for family, (rows, hits, weight, total) in zip(rules.records["family"].tolist(), measured, strict=False):
        new.append((rows, hits, weight, total, base_rates[family]) if family in with_target else (rows, *[None] * 4))
    return rules.with_new(new)


def _flags_in_order(counts: SelectionCounts, rules: int, world: World) -> Iterator[Array]:
    """Each rank holds consecutive rows."""
    blocks = sorted(counts.flags, key=lambda block: block[0])
    for rank, count in enumerate(world.allgather(len(blocks))):
        for place in range(count):
            own = None
            if rank == world.rank:
                _, rows, stored = blocks[place]
                own = read_all([stored], np.uint8).reshape(rules, -1), rows
            for packed, rows in filter(None, world.gather(own)):
                yield np.unpackbits(packed, axis=1, count=rows).view(bool)
