"""From the user's options to the attributes and the conditions that are mined."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from unicodedata import normalize

import numpy as np

from mpimine.base.columns import NUMBER_KINDS, TIME_KINDS
from mpimine.base.errors import InputError, listing
from mpimine.base.settings import Settings
from mpimine.conditions.binding import Condition, bind, usable
from mpimine.conditions.syntax import Comparison, Node, comparisons, equality, parse
from mpimine.model.search_space import Family, SearchSpace
from mpimine.query.roles import Roles, assign_roles, report_remarks, report_unsearched
from mpimine.query.survey import MAX_CATEGORIES
from mpimine.scan.scanner import Scanner
from mpimine.tables.table import Table


@dataclass(frozen=True)
class Query:
    space: SearchSpace
    conditions: list[tuple[Condition | None, Condition]]  # (given, target) of each family


def build_query(scanner: Scanner, settings: Settings) -> Query:
    """Collective."""
    table, search = scanner.table, settings.search
    nodes = {text: parse(text, table.columns) for text in (*search.targets, *search.given)}
    mentioned: dict[str, set[str]] = {}
    for comparison in (c for node in nodes.values() for c in comparisons(node)):
        words = mentioned.setdefault(usable(table.column(comparison.column)).name, set())
        words.update(normalize("NFC", word.strip()) for word in comparison.literals if comparison.operator == "among")
    lone = {node.column for text in search.targets if (node := _lone(nodes[text]))}
    roles = assign_roles(scanner, settings, mentioned, lone)
    report_remarks(roles, settings, scanner)

    named = [pair for text in search.targets for pair in _expand(text, nodes[text], roles)]
    named = named or [(name, Comparison(name, "flag")) for name in roles.default_targets]
    if not named:
        raise _no_target(table, roles)
    targets = [_condition(text, node, roles) for text, node in sorted(dict(named).items())]
    givens = [_condition(text, nodes[text], roles) for text in sorted(search.given)]
    premises: list[Condition | None] = [*givens] or [None]
    conditions = [(given, target) for given in premises for target in targets]

    columns = [roles.columns[name] for name in roles.attributes if any(name not in t.columns for t in targets)]
    attributes = tuple(c if c.kind != "boolean" else replace(c, kind="integer", dtype="uint8") for c in columns)
    if not attributes:
        raise InputError(
            f"{table.name} has no numeric column to search, besides those that define the target. "
            "`mpimine inspect` shows how each column is read."
        )
    report_unsearched(roles, settings, scanner)
    in_premises = [*roles.attributes, *(name for given in givens for name in given.columns)]
    codes = {name: table.applied_codes(name) for name in in_premises if table.applied_codes(name)}
    families = [
        Family(g.text if g else None, t.text, t.columns, g.predicate.sql(codes) if g else None) for g, t in conditions
    ]
    booleans = sorted({name for given in givens for name in given.columns if name in roles.booleans})
    texts = tuple(sorted({name for name in in_premises if roles.columns[name].kind == "text"}))
    return Query(
        SearchSpace(table.name, table.rows, attributes, tuple(families), tuple(booleans), texts, codes), conditions
    )


def _lone(node: Node) -> Comparison | None:
    return node if isinstance(node, Comparison) and node.operator == "flag" else None


def _is_boolean(name: str, roles: Roles) -> bool:
    """In a condition, a column of nothing but 0 or nothing but 1 is taken as Boolean too."""
    return name in roles.booleans or (name in roles.seen and roles.seen[name].is_constant_bit())


def _expand(text: str, node: Node, roles: Roles) -> Iterator[tuple[str, Node]]:
    """A column that is not Boolean, named alone, gives one target for each value."""
    lone = _lone(node)
    if lone is None or _is_boolean(lone.column, roles):
        yield text, node
        return
    name = lone.column
    if roles.columns[name].kind in TIME_KINDS or roles.seen[name].ruled_out:
        many = "dates" if name not in roles.seen else f"more than {MAX_CATEGORIES} values, which is the limit"
        raise InputError(f"--target {name!r} would give a target for each value, but it has {many}. Give a condition.")
    shortest = np.dtype(roles.columns[name].dtype).type if roles.columns[name].kind == "float" else str
    for value in map(str, map(shortest, roles.seen[name].values)):
        yield equality(name, value), Comparison(name, "among", (value,))


def _condition(text: str, node: Node, roles: Roles) -> Condition:
    names = tuple(dict.fromkeys(comparison.column for comparison in comparisons(node)))
    words = {name: roles.seen[name].values if name in roles.seen else () for name in names if _is_boolean(name, roles)}

    def may_be_missing(name: str) -> bool:
        if name in roles.seen:
            return roles.seen[name].has_missing or roles.seen[name].ruled_out
        return roles.columns[name].kind != "boolean" or roles.columns[name].nullable

    return Condition(text, bind(node, roles.columns.__getitem__, words), names, any(map(may_be_missing, names)))


def _no_target(table: Table, roles: Roles) -> InputError:
    """Judged on the first rows that this rank can read, as it is only a hint."""
    start, stop = next(iter(table.share([(0, table.rows)], 0, 1)), (0, 0))
    names = [name for name, column in roles.columns.items() if column.kind in ("text", *NUMBER_KINDS)][:500]
    variety = dict.fromkeys(names, 0)
    for block in islice(table.blocks(names, start, stop, 4096), 1):
        variety = {name: len(np.unique(block[name].present())) for name in names}
    # A sorted file shows one value of its class column at first, so those are candidates too.
    few = sorted((name for name in names if variety[name] <= 20), key=lambda name: variety[name] - 1 or 20)
    few = [name for name in few if variety[name] > 1 or (variety[name] and roles.columns[name].kind != "float")]
    return InputError(
        f"{table.name} has no yes/no column to use as a target. Choose one with --target NAME, NAME=VALUE or "
        f"'NAME >= VALUE'. Candidates: {listing(few or names or roles.columns)}."
    )
