"""Rules as CSV, with the fields of the JSON."""

import re
from typing import Any, TextIO

from mpimine.base.log import printable
from mpimine.model.run import Run
from mpimine.output.json import encoded, strict

_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@\uff0d\uff1d\uff0b\uff20]")


def write_csv(run: Run, file: TextIO) -> None:
    cell = _terminal_cell if file.isatty() else _cell
    # Not the csv module: it formats every number anew, and with Unix lines leaves a carriage return unquoted.
    for index, fields in enumerate(run.table.chunks()):
        if not index:
            file.write(",".join(fields) + "\n")
        template = ",".join(["%s"] * len(fields)) + "\n"
        rows = zip(*(encoded(values, cell) for values in fields.values()), strict=True)
        file.write("".join([template % row for row in rows]))


def _terminal_cell(value: Any) -> str:
    """A control character would drive the terminal. Files and pipes get the text as it is."""
    return printable(_cell(value))


def _cell(value: Any) -> str:
    if value is None or isinstance(value, float):
        return "" if value is None else repr(value)
    # An apostrophe keeps a spreadsheet from running text as a formula.
    text = "'" * bool(_FORMULA.match(value)) + value if isinstance(value, str) else strict(value)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
