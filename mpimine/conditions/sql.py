"""Tests of one column in SQL, which fit the dialect and the type that the column was stored in."""

import math
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from unicodedata import normalize

import numpy as np

from mpimine.base.columns import BOOLEAN_WORDS, NUMBER_KINDS, TIME_KINDS, Column
from mpimine.base.durations import decimal_text
from mpimine.base.errors import InputError
from mpimine.base.literals import equal_value, ticks_per_second
from mpimine.base.options import NUMBER
from mpimine.conditions import sql_parsing as parsing
from mpimine.conditions.dialects import NAMED, STANDARD, Dialect
from mpimine.conditions.sql_parsing import DOUBLE, is_among
from mpimine.tables.missing import code_values

DIALECTS = tuple(NAMED)


def check_dialect(name: str | None) -> None:
    """None stands for standard SQL."""
    if name is not None and name not in DIALECTS:
        raise InputError(f"there is no SQL dialect {name!r}. Name one of {', '.join(DIALECTS)}.")


@dataclass(frozen=True)
class Writer:
    """Writes the tests for one database. `codes` are always the column's --missing codes.

    A test that is `negated` is NULL on a missing value. Any other may be false there, if that is shorter.
    """

    dialect: Dialect = STANDARD
    columns: Mapping[str, Column] = field(default_factory=dict)  # as they were read, where that is known

    @staticmethod
    def any_of(tests: Sequence[str]) -> str:
        return tests[0] if len(tests) == 1 else "(" + " OR ".join(f"({test})" for test in tests) + ")"

    def is_missing(self, column: Column, codes: Sequence[str]) -> str:
        return f"{self._value(column, codes, guard_nan=True)} IS NULL"

    def never(self, column: Column, codes: Sequence[str]) -> str:
        """False, or NULL on a missing value."""
        return f"CASE WHEN {self._value(column, codes, guard_nan=True)} IS NOT NULL THEN FALSE END"

    def between(self, column: Column, low: float, high: float, codes: Sequence[str], *, negated: bool) -> str:
        """Times are counts of the column's unit. SQL has no portable infinity, so an infinite end is an open side."""
        if self.columns.get(column.name, column).kind == "boolean":  # which may be searched as 0 and 1
            truths = [truth for truth in (False, True) if low <= truth <= high]
            return self._is_boolean(self.columns.get(column.name, column), truths, codes, negated)
        # Most engines order NaN above all numbers.
        value = self._value(column, codes, guard_nan=negated or high == math.inf)
        if low == math.inf or high == -math.inf:
            return f"{value} {'> ' if low == math.inf else '< -'}{sys.float_info.max!r}"
        if column.kind == "float":
            low, high = min(_same_floats(low, column)), max(_same_floats(high, column))
        if low == high:
            return f"{value} = {self._literal(low, column)}"
        limits = [self._limit(">", low, column)] if low != -math.inf else []
        limits += [self._limit("<", high, column)] if high != math.inf else []
        if [operator for operator, _ in limits] == [">=", "<="]:
            return f"{value} BETWEEN {limits[0][1]} AND {limits[1][1]}"
        return " AND ".join(f"{value} {operator} {end}" for operator, end in limits) or f"{value} IS NOT NULL"

    def among(self, name: str, words: Sequence[str], codes: Sequence[str], *, negated: bool) -> str:
        """Of a text column."""
        column, dialect = self.columns.get(name, Column(name, "text")), self.dialect
        absent = parsing.missing_words(codes)
        words = [word for word in words if word.lower() not in absent]
        if column.stored == "number":
            numbers = [literal for word in words for literal in self._label_literals(word)]
            value = self._value(column, codes, guard_nan=True) if negated else dialect.identifier(name)
            return is_among(value, numbers) if numbers else self.never(column, codes)
        if column.stored in ("timestamp", "duration"):
            tests = [test for word in words for test in self._equals_time(column, word, codes)]
            return self.any_of(tests) if tests else self.never(column, codes)
        if not words:
            return self.never(column, codes)
        if dialect.name is None and not negated:
            return is_among(dialect.identifier(name), map(dialect.string, words))
        spellings = dict.fromkeys(normalize(form, word) for word in words for form in ("NFC", "NFD"))
        return is_among(self.text(name, codes, negated=negated), map(dialect.string, spellings))

    def among_yes_or_no(self, name: str, words: Sequence[str], codes: Sequence[str], *, negated: bool) -> str:
        """Of a text column that holds Boolean words."""
        column = self.columns.get(name, Column(name, "text"))
        if column.stored == "number" or (self.dialect.name is None and not negated):
            return self.among(name, words, codes, negated=negated)
        return self._is_boolean(column, [BOOLEAN_WORDS[word.lower()] for word in words], codes, negated)

    def text(self, name: str, codes: Sequence[str], *, negated: bool, lower: bool = False) -> str:
        """A column's trimmed text, for a test of equality."""
        text = parsing.known_text(name, codes, self.dialect) if negated else self.dialect.text_of(name)
        return self.dialect.exact(f"LOWER({text})" if lower else text)

    def without_nan(self, value: str) -> str:
        """The cast lets it run where the database holds integers or decimals, which we read as floats."""
        template = self.dialect.nan_as_null
        return template.format(double=self.dialect.cast(value, DOUBLE)) if template else value

    def _equals_time(self, column: Column, label: str, codes: Sequence[str]) -> list[str]:
        """The test for a category of times or durations, if the label spells one. The labels are in UTC."""
        if column.stored == "duration":
            typed = Column(column.name, "duration", "timedelta64[us]")
            label = label if "day" in label else f"0 days {label}"
        else:
            unit = "ns" if re.search(r"\.[0-9]{7}", label) else "us"
            typed = Column(column.name, "timestamp", f"datetime64[{unit}]", utc=True)
        ticks = equal_value(label, typed)
        return [] if ticks is None else [Writer(self.dialect).between(typed, ticks, ticks, codes, negated=True)]

    def _is_boolean(self, column: Column, truths: Sequence[bool], codes: Sequence[str], negated: bool) -> str:
        if column.kind == "boolean" and column.stored != "string":
            value = self._value(column, codes, guard_nan=False)
            tests = [f"{value} = {self._literal(truth, column)}" for truth in truths]
            return self.any_of(tests) if tests else self.never(column, codes)
        # Any spelling will do, as a database may have loaded the words as Booleans.
        absent = parsing.missing_words(codes)
        words = [f"'{word}'" for word, truth in BOOLEAN_WORDS.items() if truth in truths and word not in absent]
        value = self.text(column.name, codes, negated=negated, lower=True)
        return is_among(value, words) if words else self.never(column, codes)

    def _value(self, column: Column, codes: Sequence[str], *, guard_nan: bool) -> str:
        """The column as it was mined, with NULL where it is missing. NaN stays, unless it is guarded against."""
        dialect, column = self.dialect, self.columns.get(column.name, column)
        value = dialect.identifier(column.name)
        if column.stored == "number":
            value = self.without_nan(value)
            absent = [literal for code in codes for literal in self._label_literals(code)]
        elif column.kind == "text" or (column.kind == "boolean" and column.stored == "string"):
            return parsing.known_text(column.name, codes, dialect)
        else:
            value = self._typed(column, codes, guard_nan)
            levels = [level for level in code_values(codes, column).values() if not isinstance(level, str)]
            if column.kind == "float":
                if any(map(math.isinf, levels)):
                    value = dialect.cast(value, DOUBLE)
                levels = [same for level in levels for same in _same_floats(level, column)]
            absent = [self._literal(level, column) for level in levels if dialect.infinity or math.isfinite(level)]
        for literal in absent:
            value = f"NULLIF({value}, {literal})"
        return value

    def _typed(self, column: Column, codes: Sequence[str], guard_nan: bool) -> str:
        """The column in a type that compares with its literals."""
        dialect, value = self.dialect, self.dialect.identifier(column.name)
        if column.stored == "string" and column.is_numeric:
            parse = parsing.parsed_number if column.kind in NUMBER_KINDS else parsing.parsed_time
            return parse(column, codes, dialect)
        if parsing.orders_as_text(column, dialect):
            return parsing.sqlite_time(value)
        if column.dtype == "uint8" and dialect.name in ("postgres", "bigquery", "spark", "snowflake"):
            return dialect.cast(value, "INTEGER")  # it may be a Boolean column that --numeric named
        if column.kind == "float" and column.stored == "decimal":
            # It was mined as the nearest float64, which DuckDB finds only by way of text.
            value = dialect.cast(dialect.cast(value, "VARCHAR") if dialect.name in (None, "duckdb") else value, DOUBLE)
        return self.without_nan(value) if guard_nan and column.kind == "float" else value

    def _limit(self, sign: str, end: float, column: Column) -> tuple[str, str]:
        """An operator and its literal. An engine that counts microseconds would round away the 1 ns of `t > noon`."""
        before = end - 1 if sign == ">" else end + 1
        if column.dtype.endswith("[ns]") and before % 1000 == 0:
            return sign, self._literal(before, column)
        return sign + "=", self._literal(end, column)

    def _label_literals(self, label: str) -> list[str]:
        """The number that a category stands for, if any."""
        if re.fullmatch(r"-?inf", label) and self.dialect.infinity:
            return [self._literal(float(label), Column("", "float"))]
        if re.fullmatch(r"[+-]?[0-9]+", label):
            return [label]
        return [self._literal(float(label), Column("", "float"))] if re.fullmatch(NUMBER, label) else []

    def _literal(self, value: float, column: Column) -> str:
        if column.kind == "boolean":
            return "TRUE" if value else "FALSE"
        if column.kind in TIME_KINDS:
            return self._duration(int(value), column) if column.kind == "duration" else self._moment(int(value), column)
        if not isinstance(value, float):
            return str(value)
        if math.isinf(value):
            return (self.dialect.infinity or "NULL").format(sign="-" if value < 0 else "")
        text = repr(value)
        # SQLite may round a decimal that lies nearly halfway between two floats to the wrong one.
        is_sqlite_float = self.dialect.name == "sqlite" and column.stored != "string"
        if is_sqlite_float and abs(Fraction(text) - Fraction(value)) > 0.49 * math.ulp(value):
            return f"{value:.17e}"
        # Without an exponent it is a DECIMAL, and not every engine rounds a long one to the nearest float.
        is_long = len(text) > (15 if column.dtype == "float64" else 7)
        return text + "e0" if is_long and "e" not in text else text

    def _moment(self, ticks: int, column: Column) -> str:
        text = str(np.int64(ticks).view(column.dtype)).replace("T", " ")
        if parsing.orders_as_text(column, self.dialect):
            return f"'{text}{parsing.FULL_TIME[len(text) :]}'"
        text = re.sub(r"\.0+$|(?<=\.[0-9]{3})(000)+$|(?<=\.[0-9]{6})000$", "", text)
        # MariaDB takes no zone in a literal.
        return f"'{text}+00:00'" if column.utc and self.dialect.name != "mysql" else f"'{text}'"

    def _duration(self, ticks: int, column: Column) -> str:
        if self.dialect.name == "sqlite":
            return str(ticks)  # as pandas stores it there
        if self.dialect.name in ("mysql", "snowflake"):
            raise InputError(
                f"SQL for {self.dialect.name} has no type for the durations of {column.name!r}. "
                "Convert them to numbers, such as seconds, and mine again."
            )
        return f"INTERVAL '{decimal_text(Fraction(ticks) / ticks_per_second(column))}' SECOND"


def _same_floats(value: float, column: Column) -> list[float]:
    """A float32 stands for its shortest decimal too, which is what a database of float64 may hold.

    The round end of a simple rule is such a decimal, and stands for the float32.
    """
    narrow = np.dtype(column.dtype).type(value)
    return sorted({value, float(narrow), float(str(narrow))})
