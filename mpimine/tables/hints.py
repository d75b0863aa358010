"""What a job knows about a table before reading it. The user's options win over these."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from mpimine.base.columns import matching
from mpimine.base.errors import unknown_column


class Hints(NamedTuple):
    """Saved rules give these, so that new data is read as the mined data was."""

    texts: Collection[str] = ()  # columns that stay text, whatever they spell
    styles: Mapping[str, str] = {}  # the `Column.style` that settles a column whose values leave it in doubt
    encoding: str | None = None  # of text that is not UTF-8 and does not say what it is
    keeps_empty_rows: bool = False  # whether a record of empty cells is a row
    verbatim: Collection[str] = ()  # columns to be copied, which `Table.verbatim_name` gives as they are stored


NO_HINTS = Hints()


def categorical_columns(patterns: Iterable[str], names: Collection[str], source: str) -> set[str]:
    """The columns that --categorical names. Each pattern must match one."""
    for pattern in patterns:
        if not matching(pattern, names):
            raise unknown_column(pattern, names, source)
    return {name for pattern in patterns for name in matching(pattern, names)}


def verbatim_name(name: str) -> str:
    """It is no column's name, as those are trimmed."""
    return f" {name}"
