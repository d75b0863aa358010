"""The user's own codes for a missing value (`--missing`), and the columns that each applies to."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple
from unicodedata import normalize

from mpimine.base.columns import Column
from mpimine.base.errors import unknown_column
from mpimine.base.literals import equal_value, truth_level
from mpimine.base.options import ColumnCode

Code = str | int | float  # a code as a column holds it; text is in lower case


class MissingCodes(NamedTuple):
    """Codes as the user typed them: those for every column, and those for one."""

    everywhere: tuple[str, ...] = ()
    by_column: Mapping[str, tuple[str, ...]] = {}

    @classmethod
    def parse(cls, tokens: Iterable[str], names: Collection[str], source: str = "the table") -> MissingCodes:
        """`COLUMN=TOKEN` is for that column alone, where the text before an `=` is one of `names`."""
        everywhere: list[str] = []
        by_column: dict[str, tuple[str, ...]] = {}
        for token in tokens:
            for place in reversed([at for at, character in enumerate(token) if character == "="]):
                name = normalize("NFC", token[:place].strip())
                if name in names:
                    by_column[name] = (*by_column.get(name, ()), token[place + 1 :].strip())
                    break
            else:
                if isinstance(token, ColumnCode):
                    raise unknown_column(token.rpartition("=")[0], names, source)
                everywhere.append(token.strip())
        return cls(tuple(everywhere), by_column)

    def of(self, name: str) -> tuple[str, ...]:
        """The codes that apply to a column, each once."""
        return tuple(dict.fromkeys((*self.everywhere, *self.by_column.get(name, ()))))

    def __bool__(self) -> bool:
        return bool(self.everywhere or self.by_column)


def code_values(codes: Iterable[str], column: Column) -> dict[str, Code]:
    """Each code that the column can hold, with its value there. A number matches by value, and text in any case."""
    values: dict[str, Code] = {}
    for code in codes:
        if column.kind == "text":
            values[code] = code.lower()
        elif column.kind == "boolean" and truth_level(code) in (0, 1):
            values[code] = truth_level(code) == 1
        elif column.is_numeric and (value := equal_value(code, column)) is not None:
            values[code] = value
    return values
