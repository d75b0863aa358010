"""Writes a run in the format that a name asks for."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import import_module
from typing import TextIO

from mpimine.base.errors import InputError
from mpimine.base.writing import replacing
from mpimine.model.run import Run

_FORMATS = {".json": "json", ".csv": "csv", ".html": "html", ".htm": "html", ".sql": "sql"}
_WRITERS = {"json": "write_json", "csv": "write_csv", "html": "write_report", "sql": "write_sql"}  # by their module


def format_of_output(path: str) -> str:
    format = _FORMATS.get(os.path.splitext(path)[1].lower())
    if format is None:
        raise InputError(f"cannot tell which format {path} should have. End its name in .json, .csv, .sql or .html.")
    return format


def save(run: Run, paths: Sequence[str]) -> None:
    """No file is replaced until all are written."""
    with ExitStack() as stack:
        for path in paths:
            temporary = stack.enter_context(replacing(path))
            with open(temporary, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
                write(run, format_of_output(path), file)


def write(run: Run, format: str, file: TextIO) -> None:
    getattr(import_module(f"mpimine.output.{format}"), _WRITERS[format])(run, file)
