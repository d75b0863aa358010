"""Matching the columns of several files by name."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mpimine.columns import NUMBER_KINDS, TIME_KINDS, Column
from mpimine.errors import InputError


def unify(files: Sequence[tuple[str, Sequence[Column]]]) -> list[Column]:
    first_path, first = files[0]
    merged = {column.name: column for column in first}
    for path, columns in files[1:]:
        usable = [{c.name for c in group if c.kind != "unusable"} for group in (first, columns)]
        require_columns(path, {column.name for column in columns}, first_path, usable[0])
        require_columns(first_path, merged, path, usable[1])
        for column in columns:
            if column.name in merged:
                merged[column.name] = _common(merged[column.name], column, first_path, path)
    return [replace(column, kind="float") if column.kind == "empty" else column for column in merged.values()]


def require_columns(path: str, has: Collection[str], other_path: str, needs: Collection[str]) -> None:
    lacking = sorted(set(needs).difference(has))
    if lacking:
        raise InputError(
            f"{path} has no column {lacking[0]!r}, which {other_path} has. "
            "Files that form one table need the same columns: name only those that belong together."
        )


def _common(known: Column, new: Column, known_path: str, path: str) -> Column:
    kinds = {known.kind, new.kind}
    if "empty" in kinds:
        return replace(new if known.kind == "empty" else known, nullable=True)
    if len(kinds) > 1 and not kinds <= {*NUMBER_KINDS, "boolean"} and not kinds <= set(TIME_KINDS):
        raise InputError(
            f"column {new.name!r} is {new.kind} in {path} but {known.kind} in {known_path}. "
            "Store it alike in all files."
        )
    if known.dtype != new.dtype:
        common = Column.of_dtype(known.name, np.promote_types(known.dtype, new.dtype))
        known = replace(known, kind=common.kind, dtype=common.dtype)
    return replace(known, nullable=known.nullable or new.nullable, utc=known.utc or new.utc)
