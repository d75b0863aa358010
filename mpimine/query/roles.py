"""The role of each column: attribute, target, or left out, and why."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from mpimine.base.columns import NUMBER_KINDS, Column, matching
from mpimine.base.errors import InputError, listing, unknown_column
from mpimine.base.settings import Settings
from mpimine.conditions.binding import usable
from mpimine.query.missing_codes import settle_missing_codes
from mpimine.query.survey import Seen, Survey
from mpimine.scan.scanner import Scanner
from mpimine.tables.table import Table


@dataclass(frozen=True)
class Roles:
    columns: dict[str, Column]  # with what the survey has to remark
    seen: dict[str, Seen]
    booleans: list[str]
    attributes: list[str]
    default_targets: list[str]
    excluded: set[str]
    mentioned: Collection[str]  # in a condition

    def role(self, name: str) -> str:
        return "attribute" if name in self.attributes else "target" if name in self.default_targets else "left out"

    def why_left_out(self, name: str) -> str:
        column = self.columns[name]
        if name in self.excluded:
            return "--exclude names it"
        return column.remark or (
            "it is text, for --target or --given" if column.kind == "text" else "--numeric does not name it"
        )


def assign_roles(
    scanner: Scanner, settings: Settings, mentioned: Mapping[str, set[str]], lone_targets: Collection[str]
) -> Roles:
    """Collective. `mentioned` has the columns in conditions, each with the values that it is compared with.

    `lone_targets` are the columns that are a target by themselves.
    """
    table, search = scanner.table, settings.search
    excluded = {name for pattern in settings.reading.exclude for name in _excluded_by(pattern, table)}
    named = [pattern for pattern in search.numeric if pattern in table.columns]
    globbed = {name for pattern in search.numeric for name in _matches(pattern, table)}
    wanted = [name for name in table.columns if name not in excluded and (not search.numeric or name in globbed)]

    def is_read(column: Column) -> bool:
        if column.kind in ("unusable", "ambiguous"):
            return False
        could_be_target = not search.targets and column.name not in excluded
        is_attribute = column.name in named or (column.name in wanted and column.is_numeric)
        return column.name in mentioned or could_be_target or is_attribute

    read = [column for column in table.columns.values() if is_read(column)]
    settle_missing_codes(scanner, [column.name for column in read])
    sought = {name: words for name, words in mentioned.items() if table.columns[name].kind == "text"}
    survey = Survey([column.name for column in read if column.kind in (*NUMBER_KINDS, "text")], lone_targets, sought)
    if survey.seen:
        scanner.scan(survey, "survey")
    seen = scanner.world.from_root(lambda: survey.seen)
    columns = {name: _with_remark(column, seen.get(name)) for name, column in table.columns.items()}
    booleans = [n for n, column in columns.items() if column.kind == "boolean" or (n in seen and seen[n].is_boolean())]
    for name in sorted(sought.keys() - booleans):
        if absent := sorted(sought[name].difference(seen[name].found)):
            scanner.log.note(f"warning: {name!r} is never {listing(map(repr, absent), 5)}. Check the spelling.")
    for name in named:
        if not usable(columns[name]).is_numeric and columns[name].kind != "boolean":
            why = columns[name].remark or "it is text. Name it with --target or --given instead"
            raise InputError(f"--numeric {name!r} is not numeric in {table.name}: {why}")
    others = {name for name in wanted if columns[name].is_numeric}.difference(booleans)
    targets = [name for name in booleans if name not in excluded and name not in named]
    return Roles(columns, seen, booleans, sorted(others.union(named)), targets, excluded, mentioned)


def report_remarks(roles: Roles, settings: Settings, scanner: Scanner) -> None:
    """Nothing that the user would expect to be mined is left out in silence."""
    for note in scanner.table.notes:
        scanner.log.note(note)
    patterns = settings.search.numeric or ("*",)
    remarks: dict[tuple[bool, str], list[str]] = {}
    for name, column in roles.columns.items():
        is_wanted = name not in roles.excluded and any(matching(pattern, [name]) for pattern in patterns)
        is_nearly_target = not settings.search.targets and name in roles.seen and roles.seen[name].is_nearly_boolean()
        if not column.remark or not (is_wanted or is_nearly_target or name in (*roles.mentioned, *roles.attributes)):
            continue
        if column.kind == "ambiguous":
            raise InputError(f"column {name!r} of {scanner.table.name}: {column.remark} (or --exclude it)")
        left_out = roles.role(name) == "left out" and name not in roles.mentioned
        remarks.setdefault((left_out, column.remark), []).append(repr(name))
    for (left_out, remark), names in remarks.items():
        scanner.log.note(f"{'warning: not mining' if left_out else 'column'} {listing(names, 5)}: {remark}")


def report_unsearched(roles: Roles, settings: Settings, scanner: Scanner) -> None:
    """One line on the columns that play no part, other than by the user's own choice."""
    patterns, used = settings.search.numeric or ("*",), {*roles.attributes, *roles.mentioned, *roles.excluded}
    if not settings.search.targets:
        used.update(roles.default_targets)
    reasons: dict[str, list[str]] = {}
    for name, column in roles.columns.items():
        if name not in used and any(matching(pattern, [name]) for pattern in patterns):
            why = "yes/no" if name in roles.booleans else "text" if column.kind == "text" else "of no usable type"
            reasons.setdefault(why, []).append(name)
    if reasons:
        scanner.log.note("not searched: " + "; ".join(f"{listing(names, 8)} ({why})" for why, names in reasons.items()))


def _with_remark(column: Column, seen: Seen | None) -> Column:
    if seen is None or seen.stray is None or not seen.is_nearly_boolean() or column.remark:
        return column
    row, value = seen.stray
    remark = f"it would be yes/no but for {value!r} in data row {row + 1}. If that means missing, add --missing="
    return replace(column, remark=remark + shlex.quote(value))


def _matches(pattern: str, table: Table) -> list[str]:
    names = matching(pattern, table.columns)
    if not names:
        raise unknown_column(pattern, table.columns, table.name)
    return names


def _excluded_by(pattern: str, table: Table) -> list[str]:
    """It may also name a dataset that the reader has passed over already."""
    return matching(pattern, table.columns) if matching(pattern, table.passed_over) else _matches(pattern, table)
