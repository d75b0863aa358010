"""A table in memory as a `Part`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from mpimine.base.columns import Array, Values
from mpimine.base.errors import InputError
from mpimine.base.settings import Reading
from mpimine.tables.frames.inference import infer_column
from mpimine.tables.frames.libraries import named_arrays
from mpimine.tables.frames.strings import SliceReader, Styles
from mpimine.tables.hints import Hints, categorical_columns, verbatim_name
from mpimine.tables.missing import MissingCodes
from mpimine.tables.parts import Block, Part, steps


@dataclass
class MemoryPart(Part):
    """The columns of a table in memory, each with the function that reads a slice of its rows."""

    readers: dict[str, SliceReader]

    @classmethod
    def of(cls, data: Any, options: Reading, hints: Hints) -> MemoryPart:
        """Types every column of a table of any library.

        Here the user's codes only keep a word from making text of a column of numbers.
        """
        named = named_arrays(data)
        part = cls("the table", _common_length(named), [], "in memory", {})
        missing_codes = MissingCodes.parse(options.missing, named)
        texts = {*hints.texts, *categorical_columns(options.categorical, named, part.path)}
        for name, array in named.items():
            codes = missing_codes.of(name)
            styles = Styles(options.decimal, options.date_order, hints.styles.get(name))
            typed = infer_column(name, array, {code.lower() for code in codes}, None if name in texts else styles)
            part.columns.append(typed.column)
            part.readers[name] = typed.read
            matched = {word.strip().lower() for word in typed.missing_words}
            part.matched_codes.update((name, code) for code in codes if code.lower() in matched)
            if name in hints.verbatim:
                copy = infer_column(verbatim_name(name), array, (), None)
                part.verbatim.append(copy.column)
                part.readers[copy.column.name] = copy.read
        return part

    def blocks(self, names: Sequence[str], start: int, stop: int, max_rows: int) -> Iterator[Block]:
        for first, rows in steps(start, stop, max_rows):
            yield Block(first, rows, partial(self._fetch, slice(first, first + rows)))

    def _fetch(self, rows: slice, name: str, offsets: Array | None) -> Values:
        return self.readers[name](rows).take(offsets)


def _common_length(named: dict[str, Any]) -> int:
    for name, array in named.items():
        if not hasattr(array, "__len__") or isinstance(array, str | bytes) or getattr(array, "ndim", 1) == 0:
            raise InputError(f"column {name!r} is a single value. Give an array for each column.")
        first = next(iter(named))
        if len(array) != len(named[first]):
            raise InputError(
                f"column {name!r} has {len(array)} rows, but {first!r} has "
                f"{len(named[first])}. All columns must be arrays of one length."
            )
    return len(next(iter(named.values()), ()))
