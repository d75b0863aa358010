"""Which levels of a pandas index are columns, and under which names."""

import json
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from mpimine.base.columns import Column


def level_name(name: object, level: int, levels: int, *, holds_times: bool) -> str | None:
    """A level is a column if it has a name or holds times, and is called as by `reset_index`."""
    if name is not None:
        return str(name)
    if not holds_times:
        return None
    return "index" if levels == 1 else f"level_{level}"


def shadowed_level(name: str, columns: Collection[str]) -> Column | None:
    """What stands for a level whose name a column has taken."""
    if name not in columns:
        return None
    return Column.unusable(f"{name} (index)", "it is an index with the name of a column. Rename it to mine it")


def with_stored_index(
    fields: dict[str, tuple[Column, Any]], metadata: dict[bytes, bytes] | None, rows: int
) -> dict[str, tuple[Column, Any]]:
    """Applies what pandas says of its index in an Arrow schema's metadata.

    `fields` has each column with the place of its values. The place of a RangeIndex, which is no field, is its range.
    """
    found, levels = dict(fields), _stored_levels(metadata)
    for level, (name, stored) in enumerate(levels):
        if isinstance(stored, range):
            name = level_name(name, level, len(levels), holds_times=False)
            if name is None:
                continue
            column = shadowed_level(name, found) or Column(name, "integer", "int64")
            if column.is_numeric and len(stored) != rows:
                column = Column.unusable(name, "pandas did not store this index. Save the frame with index=True")
            found[column.name] = column, stored
        elif stored in found and stored.startswith("__index_level_"):
            column, place = found[stored]
            name = level_name(name, level, len(levels), holds_times=column.dtype.startswith(("datetime", "timedelta")))
            if name is not None:
                del found[stored]
                column = shadowed_level(name, found) or replace(column, name=name)
                found[column.name] = column, place
    for name, (_, place) in found.items():
        if name.startswith("__index_level_"):
            found[name] = Column.unusable(name, "it is pandas' row index"), place
    return found


def _stored_levels(metadata: dict[bytes, bytes] | None) -> list[tuple[Any, str | range]]:
    """(name, field or range) of each level. Other programs copy and imitate this metadata, not always well."""
    try:
        pandas = json.loads((metadata or {})[b"pandas"])
        names = {column.get("field_name"): column["name"] for column in pandas["columns"]}
        levels: list[tuple[Any, str | range]] = []
        for level in pandas["index_columns"]:
            if isinstance(level, str):
                levels.append((None if names.get(level) == level else names.get(level), level))
            else:
                levels.append((level["name"], range(level["start"], level["stop"], level["step"])))
    except (AttributeError, KeyError, TypeError, ValueError):
        return []
    return levels
