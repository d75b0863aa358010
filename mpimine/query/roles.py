"""The role of each column: attribute, target, or left out, and why."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from mpimine.base.columns import NUMBER_KINDS, Column, matching
from mpimine.base.errors import InputError, listing, unknown_column
from mpimine.base.settings import Settings
from mpimine.conditions.binding import usable
from mpimine.query.survey import ColumnSummary, Survey
from mpimine.scan.scanner import Scanner
from mpimine.tables.table import Table


class Roles(NamedTuple):
    """What the options and the survey make of each column. It is the same on every rank."""

    columns: dict[str, Column]  # with what the survey has to remark
    seen: dict[str, ColumnSummary]
    booleans: list[str]
    attributes: list[str]
    default_targets: list[str]
    excluded: set[str]
    mentioned: Mapping[str, set[str]]  # the columns in conditions, each with the values that it is compared with

    def role(self, name: str) -> str:
        """The column's role in the search that the options ask for."""
        if name in self.attributes:
            return "attribute"
        return "target" if name in self.default_targets else "left out"

    def why_left_out(self, name: str) -> str:
        """The reason to show for a column that has no role."""
        column = self.columns[name]
        if name in self.excluded:
            return "--exclude names it"
        if column.remark:
            return column.remark
        return "for subgroups, --target or --given" if column.kind == "text" else "--numeric does not name it"


def assign_roles(
    scanner: Scanner, settings: Settings, mentioned: Mapping[str, set[str]], bare_columns: Collection[str]
) -> Roles:
    """Collective. Surveys the columns that may play a part, most of them in their first rows only.

    `mentioned` has the columns in conditions, each with the values that it is compared with.
    `bare_columns` are those that are named as a target or a premise with no comparison.
    """
    table, search = scanner.table, settings.search
    excluded = {name for pattern in settings.reading.exclude for name in _excluded_by(pattern, table)}
    if search.weight is not None:
        excluded.add(search.weight)
    included = table.columns.keys() - excluded
    named = [pattern for pattern in search.numeric if pattern in table.columns]
    numeric = {name for name in included if table.columns[name].is_numeric}
    if search.numeric:
        numeric &= {name for pattern in search.numeric for name in _matches(pattern, table)}

    needed = {*mentioned, *named, *numeric, *search.using}
    if not search.names_targets or search.uses_all_kinds_of_column:
        needed |= included  # any of them may prove to be yes/no
    readable = [c for c in table.columns.values() if c.name in needed and c.kind not in ("unusable", "ambiguous")]
    if settings.reading.missing:
        from mpimine.query.missing_codes import settle_missing_codes

        settle_missing_codes(scanner, [column.name for column in readable])
    seen = _survey(scanner, readable, mentioned, bare_columns)
    columns = {name: _with_remark(column, seen.get(name)) for name, column in table.columns.items()}
    booleans = [n for n, column in columns.items() if column.kind == "boolean" or (n in seen and seen[n].is_boolean())]
    for name in named:
        _require_numeric(columns[name], table)

    attributes = sorted(numeric.difference(booleans).union(named))
    if search.uses_all_kinds_of_column:
        categorical = [name for name in included if name in booleans or columns[name].kind == "text"]
        attributes = _chosen_by(search.using, {*attributes, *categorical}, columns, table)
    targets = [name for name in booleans if name in included and name not in named]
    return Roles(columns, seen, booleans, attributes, targets, excluded, mentioned)


def _chosen_by(patterns: Sequence[str], allowed: set[str], columns: Mapping[str, Column], table: Table) -> list[str]:
    """What --using leaves of the columns that conditions may use. An exact name wins over --exclude."""
    if not patterns:
        return sorted(allowed)
    named = {usable(columns[name]).name for name in patterns if name in columns and columns[name].kind != "empty"}
    return sorted(named | allowed.intersection(name for pattern in patterns for name in _matches(pattern, table)))


def _survey(
    scanner: Scanner, columns: Sequence[Column], mentioned: Mapping[str, set[str]], categorical: Collection[str]
) -> dict[str, ColumnSummary]:
    """Summarizes those of the columns that are numbers or text."""
    literals = {c.name: mentioned[c.name] for c in columns if c.kind == "text" and c.name in mentioned}
    survey = Survey([c.name for c in columns if c.kind in (*NUMBER_KINDS, "text")], categorical, literals)
    if survey.seen:
        scanner.scan(survey, "survey")
    return scanner.world.from_root(lambda: survey.seen)


def _require_numeric(column: Column, table: Table) -> None:
    if not usable(column).is_numeric and column.kind != "boolean":
        why = column.remark or "it is text. Name it with --target or --given instead"
        raise InputError(f"--numeric {column.name!r} is not numeric in {table.name}: {why}")


def report_absent_values(roles: Roles, scanner: Scanner) -> None:
    """Warns of each word that a condition compares a text column with, and that never occurs in it."""
    for name in sorted(roles.mentioned.keys() - roles.booleans):
        if roles.columns[name].kind != "text":
            continue
        if absent := sorted(roles.mentioned[name].difference(roles.seen[name].found)):
            scanner.log.note(f"warning: {name!r} is never {listing(map(repr, absent), 5)}. Check the spelling.")


def report_remarks(roles: Roles, settings: Settings, scanner: Scanner) -> None:
    """Nothing that the user would expect to be mined is left out in silence."""
    for note in scanner.table.notes:
        scanner.log.note(note)
    patterns = settings.search.using or settings.search.numeric or ("*",)
    remarks: dict[tuple[bool, str], list[str]] = {}
    for name, column in roles.columns.items():
        is_wanted = name not in roles.excluded and any(matching(pattern, [name]) for pattern in patterns)
        is_nearly_target = (
            not settings.search.names_targets and name in roles.seen and roles.seen[name].is_nearly_boolean()
        )
        if not column.remark or not (is_wanted or is_nearly_target or name in (*roles.mentioned, *roles.attributes)):
            continue
        if column.kind == "ambiguous":
            raise InputError(f"column {name!r} of {scanner.table.name}: {column.remark} (or --exclude it)")
        left_out = roles.role(name) == "left out" and name not in roles.mentioned
        remarks.setdefault((left_out, column.remark), []).append(repr(name))
    for (left_out, remark), names in remarks.items():
        scanner.log.note(f"{'warning: not mining' if left_out else 'column'} {listing(names, 5)}: {remark}")


def report_unsearched(roles: Roles, settings: Settings, scanner: Scanner) -> list[str]:
    """One line on the columns that play no part, other than by the user's own choice. Returns those of text."""
    patterns = settings.search.using or settings.search.numeric or ("*",)
    used = {*roles.attributes, *roles.mentioned, *roles.excluded}
    if not settings.search.names_targets:
        used.update(roles.default_targets)
    reasons: dict[str, list[str]] = {}
    for name, column in roles.columns.items():
        if name in used or not any(matching(pattern, [name]) for pattern in patterns):
            continue
        if name in roles.booleans:
            why = "yes/no"
        elif column.kind == "text":
            why = "text"
        else:
            why = "of no usable type"
        reasons.setdefault(why, []).append(name)
    if reasons:
        scanner.log.note("not searched: " + "; ".join(f"{listing(names, 8)} ({why})" for why, names in reasons.items()))
    return reasons.get("text", [])


def _with_remark(column: Column, summary: ColumnSummary | None) -> Column:
    if summary is None or summary.first_other is None or not summary.is_nearly_boolean() or column.remark:
        return column
    row, value = summary.first_other
    remark = f"it would be yes/no but for {value!r} in data row {row + 1}. If that means missing, add --missing="
    return column._replace(remark=remark + shlex.quote(value))


def _matches(pattern: str, table: Table) -> list[str]:
    names = matching(pattern, table.columns)
    if not names:
        raise unknown_column(pattern, table.columns, table.name)
    return names


def _excluded_by(pattern: str, table: Table) -> list[str]:
    """It may also name a dataset that the reader has passed over already."""
    return matching(pattern, table.columns) if matching(pattern, table.passed_over) else _matches(pattern, table)
