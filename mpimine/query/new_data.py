"""Reads new data as the mined data was read, and refuses columns that cannot mean the same."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from mpimine.base.columns import NUMBER_KINDS, Column
from mpimine.base.errors import InputError, listing, plural
from mpimine.base.settings import Settings
from mpimine.conditions.binding import usable
from mpimine.model.search_space import SearchSpace
from mpimine.query.building import named_by_position
from mpimine.query.roles import Roles, assign_roles
from mpimine.scan.scanner import Scanner
from mpimine.tables.hints import Hints
from mpimine.tables.table import Table

_NUMBERS, _YES_NO = "numbers", "yes/no values"
_TYPES = {"date": "dates", "timestamp": "dates", "duration": "durations", "text": "text", "boolean": _YES_NO}


def hints_of(space: SearchSpace, mined_with: Mapping[str, Any]) -> Hints:
    """What the readers should know of the mined table. `mined_with` has the stored settings of the run."""
    texts = {*space.texts, *(name for name, column in space.columns.items() if column.kind == "text")}
    texts -= {*space.words, *space.given_booleans}  # yes and no may be spelled in any way
    seen = {column.style for column in space.columns.values()}
    mark = mined_with.get("decimal") or _only(seen & {".", ","})
    order = mined_with.get("date_order") or _only(seen & {"dmy", "mdy"})
    styles = {}
    for name, column in space.columns.items():
        if column.is_numeric:
            usual = mark if column.kind in NUMBER_KINDS else order
            styles[name] = column.style or usual or ""
    return Hints(texts, styles, space.encoding or mined_with.get("encoding"))


def remembered_codes(space: SearchSpace) -> list[str]:
    """The --missing codes for the very columns that they applied to, whichever values the new data has."""
    return [f"{name}={code}" for name, codes in (space.missing_codes or {}).items() for code in codes]


def survey_new_data(
    scanner: Scanner, settings: Settings, space: SearchSpace, mentioned: Mapping[str, set[str]]
) -> Roles:
    """Surveys the `mentioned` columns on all ranks, and refuses one that is absent or was mined in another type."""
    table = scanner.table
    _require_same_positions(table, space, mentioned)
    for name in mentioned:
        usable(table.column(name))
    unused = tuple(sorted(table.columns.keys() - mentioned.keys()))
    roles = assign_roles(scanner, settings._replace(reading=settings.reading.changed(exclude=unused)), mentioned, ())
    for name in mentioned:
        seen = roles.seen.get(name)
        if seen and not seen.values and not seen.ruled_out:
            roles.columns[name] = roles.columns[name]._replace(kind="empty")  # its type was a guess
        else:
            _require_mined_type(name, roles, space, table)
            mined, found = space.columns.get(name), roles.columns[name]
            if mined and mined.kind == found.kind == "timestamp" and mined.utc != found.utc:
                zoned, naive = ("the mined table", table.name) if mined.utc else (table.name, "the mined table")
                scanner.log.note(
                    f"warning: {name!r} has a time zone in {zoned} but none in {naive}, whose times are taken to be UTC"
                )
    # Text and numbers stay so, even where these rows happen to hold only yes and no, or 0 and 1.
    return roles._replace(booleans=[name for name in roles.booleans if _mined_type(space, name) in (None, _YES_NO)])


def _only(items: Collection[str]) -> str | None:
    return next(iter(items)) if len(items) == 1 else None


def _require_same_positions(table: Table, space: SearchSpace, used: Collection[str]) -> None:
    unnamed = named_by_position(table.columns)
    if space.unnamed_columns and not unnamed and table.columns.keys().isdisjoint(used):
        raise InputError(
            f"{table.name} has columns named {listing(map(repr, table.columns), 3)}, but the rules were mined on "
            "unnamed ones. If those are the values of its first row, add --no-header."
        )
    if space.unnamed_columns not in (0, len(unnamed)) and not set(unnamed).isdisjoint(used):
        raise InputError(
            f"{table.name} has {plural(len(unnamed), 'unnamed column')}, but the rules were mined on "
            f"{space.unnamed_columns:,}, so their positions may differ. Give the same columns, or name them."
        )


def _require_mined_type(name: str, roles: Roles, space: SearchSpace, table: Table) -> None:
    column, mined = roles.columns[name], _mined_type(space, name)
    found = _type_words(column)
    accepted: Sequence[str | None] = [None, found]
    if found == _YES_NO:
        accepted = [None, _YES_NO, _NUMBERS]  # --numeric mines them as 0 and 1
    elif name in roles.booleans or (name in roles.seen and roles.seen[name].is_constant_bit()):
        accepted = [None, found, _YES_NO]
    if mined not in accepted:
        why = f" ({column.remark})" if column.remark else ""
        raise InputError(
            f"column {name!r} of {table.name} holds {found}{why}, but the rules were mined on {mined}. "
            "Store it as it was then."
        )


def _mined_type(space: SearchSpace, name: str) -> str | None:
    """None where any type will do that the conditions can be bound to."""
    if name in space.words or name in space.booleans:
        return _YES_NO
    if name in space.index_of:
        return _type_words(space.column(name))
    if name in space.columns and name not in space.condition_words:
        return _type_words(space.columns[name])
    return _TYPES["text"] if name in space.texts else None


def _type_words(column: Column) -> str:
    return _NUMBERS if column.kind in NUMBER_KINDS else _TYPES.get(column.kind, column.kind)
