"""How each dialect of SQL spells names, strings and a few functions. No name or value can act as code.

sqlglot quotes and casts for the named dialects. It does not translate whole predicates, as that changes their meaning:
it drops Snowflake's `IS TRUE`, SQLite's fractions of a second, and MySQL's way to trim a set of characters.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

from mpimine.base.errors import InputError

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


@dataclass(frozen=True)
class Dialect:
    """The templates are filled by `str.format`."""

    name: str | None = None  # None is standard SQL, which is written without sqlglot
    character: str = "CHR({code})"  # by its code point, or by its `utf8` bytes in hexadecimal
    blanks: str = " \t\n\r\xa0"  # the padding that is trimmed
    trim: str = "TRIM({text}, {characters})"
    nan_as_null: str | None = "NULLIF({double}, 'NaN')"  # None where a float cannot be NaN
    infinity: str | None = "'{sign}Infinity'"
    not_true: str = "({}) IS NOT TRUE"

    def identifier(self, text: str) -> str:
        if not _CONTROL.search(text):
            return _quoted(text, '"') if self.name is None else _sqlglot_identifier(text, self.name)
        if self.name not in (None, "postgres"):
            raise InputError(
                f"SQL for {self.name} cannot spell the name of the column {text!r} on one line. "
                "Rename the column, and mine again."
            )
        return "U&" + _quoted(_CONTROL.sub(lambda match: f"\\{ord(match[0]):04X}", text.replace("\\", "\\\\")), '"')

    def string(self, text: str) -> str:
        """Characters that do not print are built by a function."""
        if self.name == "mysql" and ("\\" in text or not text.isprintable()):
            return self._character(text)  # whether a backslash escapes depends on the server's mode
        if self.name == "postgres" and "\0" in text:
            raise InputError(f"PostgreSQL cannot hold the NUL character in {text!r}. Remove it, and mine again.")
        pieces: list[str] = []
        for prints, run in groupby(text, str.isprintable):
            piece = "".join(run)
            pieces += [self._printable_string(piece)] if prints else map(self._character, piece)
        return self.concat(*pieces) if pieces else "''"

    def concat(self, *texts: str) -> str:
        if len(texts) == 1:
            return texts[0]
        return f"CONCAT({', '.join(texts)})" if self.name == "mysql" else f"({' || '.join(texts)})"

    def cast(self, value: str, standard_type: str) -> str:
        if self.name is None:
            return f"CAST({value} AS {standard_type})"
        return _sqlglot_cast(standard_type, self.name).format(value)

    def trimmed(self, text: str, characters: str = "") -> str:
        """Without blanks or these characters at either end. A hyphen must be the last of them."""
        characters = self.blanks + characters
        if characters == " ":
            return f"TRIM({text})"
        if self.name == "mysql":
            characters = f"^[{characters}]+|[{characters}]+$"
        return self.trim.format(text=text, characters=self.string(characters))

    def text_of(self, name: str) -> str:
        """A column as trimmed text. A database may have loaded words as an enum, as Booleans or as times of day."""
        column = self.identifier(name)
        if self.name == "mysql":
            return self.trimmed(f"CONVERT({column} USING utf8mb4)")
        return self.trimmed(self.cast(column, "VARCHAR"))

    def exact(self, text: str) -> str:
        """For a test of equality. MySQL's usual collations ignore case, accents and trailing spaces."""
        return f"CAST({text} AS BINARY)" if self.name == "mysql" else text

    def _character(self, text: str) -> str:
        return self.character.format(code=ord(text[0]), utf8=text.encode(errors="surrogatepass").hex().upper())

    def _printable_string(self, text: str) -> str:
        if self.name is None:
            return _quoted(text, "'")
        from sqlglot import exp

        return exp.Literal.string(text).sql(self.name)


STANDARD = Dialect(blanks=" ")
NAMED = {
    dialect.name: dialect
    for dialect in (
        Dialect("duckdb"),
        Dialect("sqlite", character="CHAR({code})", nan_as_null=None, infinity="{sign}9e999"),
        Dialect("postgres", trim="BTRIM({text}, {characters})"),
        Dialect(
            "mysql",
            character="_utf8mb4 X'{utf8}'",
            blanks="[:space:]",
            trim="REGEXP_REPLACE({text}, {characters}, '')",
            nan_as_null=None,
            infinity=None,
        ),
        Dialect(
            "bigquery", nan_as_null="IF(IS_NAN({double}), NULL, {double})", infinity="CAST('{sign}inf' AS FLOAT64)"
        ),
        Dialect(
            "spark",
            character="DECODE(X'{utf8}', 'UTF-8')",
            trim="BTRIM({text}, {characters})",
            nan_as_null="NANVL({double}, NULL)",
            infinity="CAST('{sign}inf' AS DOUBLE)",
        ),
        Dialect("snowflake", infinity="CAST('{sign}inf' AS DOUBLE)", not_true="NOT COALESCE({}, FALSE)"),
    )
    if dialect.name
}


def _quoted(text: str, quote: str) -> str:
    return quote + text.replace(quote, 2 * quote) + quote


@lru_cache(maxsize=1024)
def _sqlglot_identifier(text: str, dialect: str) -> str:
    from sqlglot import exp

    return exp.to_identifier(text, quoted=True).sql(dialect)


@lru_cache
def _sqlglot_cast(standard_type: str, dialect: str) -> str:
    """A template. The type is read as DuckDB's, whose TIMESTAMP has no zone, as in the standard."""
    import sqlglot

    return sqlglot.transpile(f"CAST(operand AS {standard_type})", "duckdb", dialect)[0].replace("operand", "{}")
