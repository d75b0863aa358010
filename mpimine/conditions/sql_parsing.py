"""SQL that reads a column of strings as the readers did: as words, numbers or times, with NULL where it is missing."""

from collections.abc import Iterable, Sequence
from itertools import product

from mpimine.base.columns import MISSING_WORDS, Column
from mpimine.base.errors import InputError
from mpimine.conditions.dialects import Dialect

DOUBLE = "DOUBLE PRECISION"
FULL_TIME = "0000-01-01 00:00:00.000000000"  # what a shorter time is filled up from, so that times order as text

_AROUND_DIGITS = "$€£¥₹bcdefghprsu%()+\u2212\u202f-"  # currencies, by sign or by code, and signs
_BETWEEN_DIGITS = " '\u2019\xa0\u202f"


def is_among(value: str, literals: Iterable[str]) -> str:
    first, *others = literals
    return f"{value} IN ({', '.join([first, *others])})" if others else f"{value} = {first}"


def missing_words(codes: Sequence[str]) -> frozenset[str]:
    return MISSING_WORDS.union(code.lower() for code in codes)


def known_text(name: str, codes: Sequence[str], dialect: Dialect) -> str:
    """The trimmed text, or NULL for a word that means missing."""
    text = dialect.text_of(name)
    # Some engines lower only ASCII letters.
    as_typed = {"".join(c.lower() if c.isascii() else c for c in code) for code in codes}
    words = ", ".join(map(dialect.string, sorted(missing_words(codes) | as_typed)))
    return f"CASE WHEN {dialect.exact(f'LOWER({text})')} NOT IN ({words}) THEN {text} END"


def parsed_number(column: Column, codes: Sequence[str], dialect: Dialect) -> str:
    text = known_text(column.name, codes, dialect)
    number_type = DOUBLE if column.kind == "float" else "DECIMAL(20)" if column.dtype == "uint64" else "BIGINT"
    if _is_plain(column) and (column.kind != "float" or dialect.nan_as_null):
        return dialect.cast(text, number_type)
    # SQLite and MySQL read `inf` as 0.
    infinity = "infinity" if dialect.nan_as_null else "9e999"
    text = _replaced(f"LOWER({text})", [("infinity", "inf"), ("inf", infinity)], dialect)
    if _is_plain(column):
        return dialect.cast(text, number_type)
    marks = [(".", ""), (",", ".")] if column.style == "," else [(",", "")]
    digits = _replaced(dialect.trimmed(text, _AROUND_DIGITS), [*product(_BETWEEN_DIGITS, [""]), *marks], dialect)
    signed = _replaced(f"LOWER({dialect.identifier(column.name)})", [("e-", ""), ("(", "-"), ("\u2212", "-")], dialect)
    return f"(CASE WHEN {signed} LIKE '%-%' THEN -1 ELSE 1 END * {dialect.cast(digits, number_type)})"


def orders_as_text(column: Column, dialect: Dialect) -> bool:
    """Whether its dates or times are compared as text in the form of FULL_TIME."""
    is_iso_text = column.stored == "string" and not column.utc and _is_plain(column)
    return column.kind in ("date", "timestamp") and (is_iso_text or dialect.name == "sqlite")


def parsed_time(column: Column, codes: Sequence[str], dialect: Dialect) -> str:
    """Of dates, timestamps or durations."""
    text = known_text(column.name, codes, dialect)
    if column.kind == "duration":
        if dialect.name not in (None, "duckdb", "postgres"):
            raise _unreadable(column, dialect)
        return dialect.cast(text, "INTERVAL")
    if _is_plain(column) and not column.utc:
        rest = f"SUBSTR('{FULL_TIME}', LENGTH({dialect.text_of(column.name)}) + 1)"
        return dialect.concat(f"REPLACE({text}, 'T', ' ')", rest)
    # These two read what they do not know as NULL, where the others stop with an error.
    if dialect.name in ("sqlite", "mysql"):
        is_reordered_date = column.kind == "date" and column.style
        if not (is_reordered_date or (_is_plain(column) and dialect.name == "sqlite")):
            raise _unreadable(column, dialect)
    if column.style:
        text = _year_first(column, text, dialect)
    if dialect.name == "sqlite":
        return sqlite_time(text)
    time_type = "DATE" if column.kind == "date" else "TIMESTAMP WITH TIME ZONE" if column.utc else "TIMESTAMP"
    return dialect.cast(text, time_type)


def sqlite_time(text: str) -> str:
    """ISO text, with a T or a space and in any zone, as FULL_TIME in UTC. DATETIME would round the fraction."""
    whole = f"DATETIME(SUBSTR({text}, 1, 19) || LTRIM(SUBSTR({text}, 20), '.0123456789'))"
    return f"({whole} || SUBSTR(PRINTF('%.9f', '0' || SUBSTR({text}, 20)), 2))"


def _is_plain(column: Column) -> bool:
    """The reader remarks on any other spelling than plain numbers and ISO times."""
    return not column.remark and column.style in ("", ".")


def _year_first(column: Column, otherwise: str, dialect: Dialect) -> str:
    """Dates that begin with the day or the month, in ISO form. The engines have no function for it in common."""
    text = f"TRIM({dialect.identifier(column.name)})"
    shape = _replaced(dialect.concat(text, "' '"), [(".", "/"), ("-", "/")], dialect)

    def two_digits(start: int, width: int) -> list[str]:
        return ["'-0'" if width == 1 else "'-'", f"SUBSTR({text}, {start}, {width})"]

    cases = []
    for year_width, first_width, second_width in product((2, 4), (2, 1), (2, 1)):
        first, second = two_digits(1, first_width), two_digits(first_width + 2, second_width)
        year_start = first_width + second_width + 3
        year = [f"SUBSTR({text}, {year_start}, {year_width})"]
        if year_width == 2:
            year.insert(0, f"CASE WHEN {year[0]} < '69' THEN '20' ELSE '19' END")
        month_and_day = first + second if column.style == "mdy" else second + first
        iso = dialect.concat(*year, *month_and_day, f"SUBSTR({text}, {year_start + year_width})")
        pattern = "/".join("_" * width for width in (first_width, second_width, year_width))
        cases.append(f"WHEN {shape} LIKE '{pattern} %' THEN {iso}")
    return f"CASE WHEN {otherwise} IS NULL THEN NULL {' '.join(cases)} ELSE {text} END"


def _replaced(text: str, replacements: Iterable[tuple[str, str]], dialect: Dialect) -> str:
    for old, new in replacements:
        text = f"REPLACE({text}, {dialect.string(old)}, {dialect.string(new)})"
    return text


def _unreadable(column: Column, dialect: Dialect) -> InputError:
    return InputError(
        f"SQL for {dialect.name} cannot read the strings of {column.name!r} as {column.kind}s. "
        f"Convert the column to {column.kind}s, and mine again."
    )
