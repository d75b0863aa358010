"""From the user's options to the attributes and the conditions that are mined."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple
from unicodedata import normalize

import numpy as np

from mpimine.base.columns import BOOLEAN_PAIRS, NUMBER_KINDS, TIME_KINDS, Column
from mpimine.base.errors import InputError, listing, unknown_column
from mpimine.base.settings import Search, Settings
from mpimine.conditions.binding import Condition, bind, usable
from mpimine.conditions.predicates import Codes
from mpimine.conditions.syntax import BareWord, Comparison, Node, comparisons, equality, parse
from mpimine.model.counts import Counts
from mpimine.model.search_space import Family, SearchSpace
from mpimine.model.sums import Scale, whole
from mpimine.query.roles import Roles, assign_roles, report_absent_values, report_remarks, report_unsearched
from mpimine.query.survey import MAX_CATEGORIES
from mpimine.scan.counting import Request, count_histograms
from mpimine.scan.lanes import Counted, FamilyLanes, Holdout
from mpimine.scan.sampling import UnevenWeight
from mpimine.scan.scanner import Scanner
from mpimine.scan.summing import Quantity
from mpimine.tables.table import Table

if TYPE_CHECKING:
    from mpimine.query.magnitudes import Magnitudes

_AVERAGED = "\0averaged"


class Query(NamedTuple):
    """What a run searches, and what the scan counts for it."""

    space: SearchSpace
    counted: Sequence[Counted]  # for each family
    holdout: Holdout | None
    unsearched_texts: Sequence[str] = ()
    weights: Magnitudes | None = None

    @property
    def uneven_weight(self) -> UnevenWeight | None:
        """The weights, if they are so uneven that buckets should follow them."""
        total = self.weights and self.weights.uneven_total()
        return UnevenWeight(self.weights.name, total) if self.weights and total else None

    def lanes(self, families: range) -> FamilyLanes:
        return FamilyLanes(self.counted, families, self.holdout)


def build_query(scanner: Scanner, settings: Settings) -> Query:
    """Collective. Parses the conditions, surveys the columns, and pairs each premise with each target."""
    table, search = scanner.table, settings.search
    nodes = {text: parse(text, table.columns) for text in (*search.targets, *search.given)}
    target_nodes = {text: nodes[text] for text in search.targets}
    bare_columns = {name for name in map(_bare_column, nodes.values()) if name is not None}
    mentioned = {name: set[str]() for name in search.average} | mentioned_columns(nodes.values())
    for name in mentioned:
        usable(table.column(name))
    roles = assign_roles(scanner, settings, mentioned, bare_columns)
    _refuse_compared_columns(nodes.values(), roles)
    report_absent_values(roles, scanner)
    magnitudes = {}
    if search.average or search.weight is not None:
        from mpimine.query.magnitudes import survey_magnitudes

        magnitudes = survey_magnitudes(scanner, search)
    report_remarks(roles, settings, scanner)

    targets = _targets(target_nodes, roles, table) if search.targets or not search.average else []
    for name in {target.text for target in targets}.intersection(search.average):
        raise InputError(f"{name!r} is named by --target and by --average. Choose one.")
    averages = [known_condition(roles.columns[name], magnitudes[name]) for name in search.average]
    targets = sorted([*targets, *averages], key=_target_name)
    given_nodes = dict(pair for text in search.given for pair in _expand(text, nodes[text], roles, "--given"))
    givens = [bound_condition(text, given_nodes[text], roles) for text in sorted(given_nodes)]
    flags = [name for name in roles.attributes if name in roles.booleans and name not in search.numeric]
    words = {name: _words(name, roles) for name in flags}
    attributes = _attributes(targets, words, roles, table)
    unsearched_texts = report_unsearched(roles, settings, scanner)

    premises: list[Condition | None] = [*givens] or [None]
    conditions = [(given, target) for given in premises for target in targets]
    space = _search_space(attributes, conditions, roles, table, words, search.weight)
    if magnitudes:
        space = _with_scales(space, magnitudes)
    counted = [
        Counted(given, target, *quantities_of(family, search.weight, magnitudes))
        for (given, target), family in zip(conditions, space.families, strict=True)
    ]
    holdout = None if search.holdout is None else Holdout(search.holdout, search.seed)
    query = Query(space, counted, holdout, unsearched_texts, magnitudes.get(search.weight or ""))
    return _with_overall_rates(query, len(targets), scanner) if givens else query


def _with_overall_rates(query: Query, targets: int, scanner: Scanner) -> Query:
    """Collective. A lift within a premise says nothing of the premise's own, so each target is measured without."""
    lanes = FamilyLanes([each._replace(given=None) for each in query.counted[:targets]], range(targets), query.holdout)
    counts = count_histograms(scanner, {}, [Request(lanes, [()])], 1, "survey")

    def overall_rates() -> list[float | None]:
        histogram = counts.histogram(0, 0)
        return [
            rate_of(each, histogram.lane_map.counts(n, histogram.overall())) for n, each in enumerate(lanes.counted)
        ]

    rates = scanner.world.from_root(overall_rates)
    families = (family._replace(overall=rates[index % targets]) for index, family in enumerate(query.space.families))
    return query._replace(space=replace(query.space, families=tuple(families)))


def exact_sum(counted: Counted, counts: Counts, name: str) -> Fraction:
    """A family's weight or total, from its counts in one cell."""
    quantity = counted.quantity(name)
    return whole(counts, name) * Fraction(2) ** (quantity.exponent if quantity else 0)


def rate_of(counted: Counted, counts: Counts) -> float | None:
    """A family's confidence or mean, from its counts in one cell."""
    weight = exact_sum(counted, counts, "weight")
    return float(exact_sum(counted, counts, "total") / weight) if weight else None


def known_condition(column: Column, magnitudes: Magnitudes) -> Condition:
    """An average's rows, and its hits, are those where it is known. No condition that a user can type has this text."""
    predicate = bind(Comparison(column.name, ">=", ("-inf",)), lambda _: column, {})
    return Condition(column.name + _AVERAGED, predicate, (column.name,), magnitudes.has_missing)


def _target_name(target: Condition) -> str:
    return target.text.removesuffix(_AVERAGED)


def quantities_of(
    family: Family, weight: str | None, magnitudes: Mapping[str, Magnitudes]
) -> tuple[Quantity | None, Quantity | None]:
    """What a family sums as its weight, and as its total."""
    if not magnitudes:
        return None, None
    from mpimine.query.magnitudes import quantity_of

    weights = [] if weight is None else [magnitudes[weight]]
    total = quantity_of(magnitudes[family.target], *weights) if family.is_average else None
    return quantity_of(*weights) if weights else None, total


def _with_scales(space: SearchSpace, magnitudes: Mapping[str, Magnitudes]) -> SearchSpace:
    families = []
    for family in space.families:
        weight, total = quantities_of(family, space.weight, magnitudes)
        exponent = weight.exponent if weight else 0
        scale = Scale(exponent, exponent)
        if total:
            scale = Scale(exponent, total.exponent, magnitudes[family.target].low, magnitudes[family.target].high)
        families.append(family._replace(scale=scale))
    return replace(space, families=tuple(families))


def check_conditions(search: Search, names: Sequence[str]) -> None:
    """Refuses what is wrong with the conditions whatever the values, so that no text is parsed in vain."""
    for name in {*search.average, search.weight}.difference(names, [None]):
        raise unknown_column(str(name), names, "the table")
    for text in (*search.targets, *search.given):
        for comparison in comparisons(parse(text, names)):
            if comparison.column not in names:
                raise unknown_column(comparison.column, names, "the table")


def mentioned_columns(nodes: Iterable[Node]) -> dict[str, set[str]]:
    """The columns in these conditions, each with the values that it is tested to equal."""
    mentioned: dict[str, set[str]] = {}
    for node in nodes:
        for comparison in comparisons(node):
            literals = mentioned.setdefault(comparison.column, set())
            if comparison.operator == "among":
                literals.update(normalize("NFC", literal.strip()) for literal in comparison.literals)
    return mentioned


def _refuse_compared_columns(nodes: Iterable[Node], roles: Roles) -> None:
    """In `guess != truth`, taking the name of a column for a word would make the condition true in every row."""
    for name, _, literals in (comparison for node in nodes for comparison in comparisons(node)):
        for word in literals:
            if (
                isinstance(word, BareWord)
                and word != name
                and word in roles.columns
                and not _is_value(word, name, roles)
            ):
                raise InputError(
                    f"{word!r} is a column and no value of {name!r}, and a condition cannot compare two columns. "
                    f'Add their comparison to the table as a column. If you mean the word, quote it: "{word}".'
                )


def _is_value(word: str, name: str, roles: Roles) -> bool:
    """Whether a word can stand for a value of this column. Columns may be named like numbers and dates."""
    if roles.columns[name].kind != "text":
        return word.lower() in ("true", "false") or not word[0].isalpha()
    if name in roles.booleans:
        return word in BOOLEAN_PAIRS[0] or word.lower() in map(str.lower, _words(name, roles))
    return word in roles.seen[name].found


def _targets(nodes: dict[str, Node], roles: Roles, table: Table) -> list[Condition]:
    """The targets that were named, or else every yes/no column, in the order of their text."""
    targets = dict(pair for text, node in nodes.items() for pair in _expand(text, node, roles, "--target"))
    if not targets:
        targets = {name: Comparison(name, "flag") for name in roles.default_targets}
    if not targets:
        raise _no_target(table, roles)
    return [bound_condition(text, targets[text], roles) for text in sorted(targets)]


def _attributes(targets: list[Condition], flags: Collection[str], roles: Roles, table: Table) -> tuple[Column, ...]:
    """The columns that are searched for at least one target. Booleans other than `flags` are scanned as 0 and 1."""
    columns = [roles.columns[name] for name in roles.attributes if any(name not in t.columns for t in targets)]
    if not columns:
        raise InputError(
            f"{table.name} has no numeric column to search, besides those that define the target. "
            "`mpimine inspect` shows how each column is read."
        )
    as_numbers = {column.name for column in columns if column.kind == "boolean" and column.name not in flags}
    return tuple(c._replace(kind="integer", dtype="uint8") if c.name in as_numbers else c for c in columns)


def _search_space(
    attributes: tuple[Column, ...],
    conditions: list[tuple[Condition | None, Condition]],
    roles: Roles,
    table: Table,
    words: dict[str, list[str]],
    weight: str | None,
) -> SearchSpace:
    """What is searched, with all that a rule needs to test its premise on other data."""
    in_givens = [name for given, _ in conditions if given for name in given.columns]
    in_premises = dict.fromkeys([*roles.attributes, *in_givens])
    in_targets = [name for _, target in conditions for name in target.columns]
    in_conditions = sorted({*in_givens, *in_targets, *filter(None, [weight])})
    codes = {name: table.applied_codes(name) for name in (*in_premises, *in_conditions) if table.applied_codes(name)}
    families = []
    for given, target in conditions:
        text, sql = (given.text, _standard_sql(given, codes)) if given else (None, None)
        families.append(Family(text, _target_name(target), target.columns, sql, target.text.endswith(_AVERAGED)))
    return SearchSpace(
        table.name,
        table.rows,
        attributes,
        tuple(families),
        booleans=tuple(sorted(set(in_givens).intersection(roles.booleans))),
        texts=tuple(sorted(name for name in in_premises if roles.columns[name].kind == "text")),
        missing_codes=codes,
        words=words,
        weight=weight,
        condition_columns=tuple(roles.columns[name] for name in in_conditions),
        condition_words={name: _words(name, roles) for name in in_conditions if _is_boolean(name, roles)},
        encoding=table.encoding,
        unnamed_columns=len(named_by_position(table.columns)),
    )


def named_by_position(names: Iterable[str]) -> list[str]:
    """The names that only tell a column's position, as our readers and pandas give them to an array's columns."""
    return [name for place, name in enumerate(names) if name in (f"column{place + 1}", str(place))]


def _bare_column(node: Node) -> str | None:
    """The column, if the condition is nothing but its name."""
    return node.column if isinstance(node, Comparison) and node.operator == "flag" else None


def _is_boolean(name: str, roles: Roles) -> bool:
    """In a condition, a column of nothing but 0 or nothing but 1 is taken as Boolean too."""
    return name in roles.booleans or (name in roles.seen and roles.seen[name].is_constant_bit())


def _words(name: str, roles: Roles) -> list[str]:
    """How a yes/no column of text spells its values."""
    return roles.seen[name].values if roles.columns[name].kind == "text" else []


def _expand(text: str, node: Node, roles: Roles, option: str) -> Iterator[tuple[str, Node]]:
    """A column that is not Boolean, named alone, gives one target or premise for each value."""
    name = _bare_column(node)
    if name is None or _is_boolean(name, roles):
        yield text, node
        return
    if roles.columns[name].kind in TIME_KINDS or roles.seen[name].ruled_out:
        many = "dates" if name not in roles.seen else f"more than {MAX_CATEGORIES} values, which is the limit"
        remedy = "Give a condition."
        if option == "--target" and roles.columns[name].kind in NUMBER_KINDS:
            remedy = "Give a condition, or seek a high mean with --average (in Python, average=)."
        raise InputError(f"{option} {name!r} would give one for each value, but it has {many}. {remedy}")
    shortest = np.dtype(roles.columns[name].dtype).type if roles.columns[name].kind == "float" else str
    for value in map(str, map(shortest, roles.seen[name].values)):
        yield equality(name, value), Comparison(name, "among", (value,))


def bound_condition(text: str, node: Node, roles: Roles) -> Condition:
    names = tuple(dict.fromkeys(comparison.column for comparison in comparisons(node)))
    words = {name: _words(name, roles) for name in names if _is_boolean(name, roles)}

    def may_be_missing(name: str) -> bool:
        if name in roles.seen:
            return roles.seen[name].has_missing or roles.seen[name].ruled_out
        return roles.columns[name].kind != "boolean" or roles.columns[name].nullable

    return Condition(text, bind(node, roles.columns.__getitem__, words), names, any(map(may_be_missing, names)))


def _no_target(table: Table, roles: Roles) -> InputError:
    """Judged on the first rows that this rank can read, as it is only a hint."""
    start, stop = next(iter(table.share([(0, table.rows)], 0, 1)), (0, 0))
    names = [name for name, column in roles.columns.items() if column.kind in ("text", *NUMBER_KINDS)][:500]
    distinct = dict.fromkeys(names, 0)
    for block in islice(table.blocks(names, start, stop, 4096), 1):
        distinct = {name: len(np.unique(block[name].present())) for name in names}
    # A sorted file shows one value of its class column at first, so those are candidates too.
    few = sorted((name for name in names if distinct[name] <= 20), key=lambda name: distinct[name] - 1 or 20)
    few = [name for name in few if distinct[name] > 1 or (distinct[name] and roles.columns[name].kind != "float")]
    return InputError(
        f"{table.name} has no yes/no column to use as a target. Choose one with --target NAME, NAME=VALUE or "
        f"'NAME >= VALUE'. Candidates: {listing(few or names or roles.columns)}."
    )


def _standard_sql(condition: Condition, codes: Codes) -> str:
    from mpimine.conditions.sql import Writer  # most runs write no SQL

    return condition.predicate.sql(codes, Writer())
