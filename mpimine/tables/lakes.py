"""Delta, Hudi and Iceberg tables. Their folders keep replaced and deleted rows, so their files are not the table."""

import os
import re
from collections.abc import Iterable

from mpimine.base.errors import InputError

_ICEBERG_METADATA = r"(v[0-9]+|[0-9]+-.*?)(\.gz)?\.metadata\.json(\.gz)?"


def refuse_lake(folder: str) -> None:
    """Refuses the top folder of such a table."""
    if kind := _kind_of(folder):
        raise InputError(
            f"{folder} is {kind} table, whose files include replaced and deleted rows. "
            "Export it first, or link its current files into a folder of their own."
        )


def refuse_files_of_lakes(paths: Iterable[str]) -> None:
    """Refuses files that lie anywhere within such a table."""
    for folder in _folders_above(paths):
        refuse_lake(folder)


def lake_notes(path: str) -> list[str]:
    """The warning for a file of such a table that is read by itself."""
    return [
        f"warning: {path} is one file of {kind} table, and may hold rows that were since replaced or deleted"
        for folder in _folders_above([path])
        if (kind := _kind_of(folder))
    ]


def _folders_above(paths: Iterable[str]) -> list[str]:
    folders: dict[str, None] = {}
    for path in paths:
        folder = os.path.dirname(os.path.abspath(path))
        while folder not in folders:
            folders[folder] = None
            folder = os.path.dirname(folder)
    return list(folders)


def _kind_of(folder: str) -> str:
    for marker, kind in (("_delta_log", "a Delta"), (".hoodie", "a Hudi")):
        if os.path.exists(os.path.join(folder, marker)):
            return kind
    try:
        names = os.listdir(os.path.join(folder, "metadata"))
    except OSError:
        return ""
    return "an Iceberg" if any(re.fullmatch(_ICEBERG_METADATA, name) for name in names) else ""
