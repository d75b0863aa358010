"""Matching the columns of several files by name."""

from collections.abc import Collection, Sequence

import numpy as np

from mpimine.base.columns import NUMBER_KINDS, Column
from mpimine.base.errors import InputError

_JOINABLE_KINDS = ({*NUMBER_KINDS, "boolean"}, {"date", "timestamp"})


def unify(files: Sequence[tuple[str, Sequence[Column]]]) -> list[Column]:
    """One column for each name. One that cannot be joined says why, and stops only a run that needs it."""
    paths = [path for path, _ in files]
    by_name: dict[str, dict[str, Column]] = {}
    for path, columns in files:
        for column in columns:
            by_name.setdefault(column.name, {})[path] = column
    return [_common_column(name, by_path, paths) for name, by_path in by_name.items()]


def require_columns(path: str, has: Collection[str], other_path: str, needs: Collection[str]) -> None:
    """Refuses a file that lacks a column of another."""
    lacking = sorted(set(needs).difference(has))
    if lacking:
        raise InputError(_absent_column_message(path, lacking[0], other_path) + ".")


def _absent_column_message(path: str, name: str, other_path: str) -> str:
    return (
        f"{path} has no column {name!r}, which {other_path} has. "
        "Files that form one table need the same columns: name only those that belong together"
    )


def _common_column(name: str, by_path: dict[str, Column], paths: Sequence[str]) -> Column:
    typed = {path: column for path, column in by_path.items() if column.kind != "empty"}
    first = next(iter((typed or by_path).values()))
    for column in typed.values():
        if column.kind == "ambiguous":
            return column
    if typed and all(column.kind == "unusable" for column in typed.values()):
        return first
    lacking = [path for path in paths if path not in by_path]
    if lacking:
        conflict = _absent_column_message(lacking[0], name, next(iter(by_path)))
    else:
        conflict = _type_clash(typed) or _units_clash(typed)
    if conflict:
        # What could not be an attribute anyway is passed over, unless a condition names it.
        is_attribute = any(column.is_numeric for column in typed.values())
        return Column(name, "ambiguous" if is_attribute else "unusable", remark=conflict)
    if not typed:
        return Column.of_dtype(name, np.dtype(first.dtype))._replace(nullable=True, utc=first.utc)
    common = first
    for dtype in dict.fromkeys(column.dtype for column in typed.values()):
        if dtype != common.dtype:
            common = Column.of_dtype(name, np.promote_types(common.dtype, dtype))
    remark = next((column.remark for column in typed.values() if column.remark), "")
    return first._replace(
        kind=common.kind,
        dtype=common.dtype,
        nullable=len(typed) < len(by_path) or any(column.nullable for column in typed.values()),
        utc=any(column.utc for column in typed.values()),
        remark=_zone_remark(typed) or remark,
        units=next((column.units for column in typed.values() if column.units), ""),
        stored=first.stored if all(column.stored == first.stored for column in typed.values()) else "",
    )


def _type_clash(by_path: dict[str, Column]) -> str:
    first_path = next(iter(by_path), "")
    for path, column in by_path.items():
        first = by_path[first_path]
        if column.kind != first.kind and not any({column.kind, first.kind} <= kinds for kinds in _JOINABLE_KINDS):
            return (
                f"{column.name!r} is {_described(column)} in {path} but {_described(first)} in {first_path}. "
                "Store it alike in all files"
            )
    return ""


def _described(column: Column) -> str:
    return f"unusable ({column.remark})" if column.kind == "unusable" else column.kind


def _units_clash(by_path: dict[str, Column]) -> str:
    stated = [(path, column.units) for path, column in by_path.items() if column.units]
    for path, units in stated[1:]:
        first_path, first_units = stated[0]
        if units != first_units:
            return f"its units are {units!r} in {path} but {first_units!r} in {first_path}. Store it alike in all files"
    return ""


def _zone_remark(by_path: dict[str, Column]) -> str:
    zoned = [path for path, column in by_path.items() if column.utc]
    naive = [path for path, column in by_path.items() if not column.utc]
    if zoned and naive:
        return f"it has a time zone in {zoned[0]} but none in {naive[0]}, whose times are taken to be UTC"
    return ""
