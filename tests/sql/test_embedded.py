"""Every type of rule on every kind of column: run by DuckDB and SQLite, and parsed for the dialects of the cloud."""

import datetime as dt
import re
import sqlite3
from contextlib import closing
from decimal import Decimal

import duckdb
import pytest
import sqlglot
from sql.kinds import KINDS, assert_mined_rows_are_selected, predicates_of, rows_of, rules_of


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


@pytest.mark.sampled(2)
@pytest.mark.parametrize("key", ["words", "awkward words", "categories", "integers", "floats", "dates", "amounts"])
def test_simple_conditions_are_among_those_tried(key):
    conditions = [
        each for rule in rules_of(key) for each in getattr(rule, "conditions", ()) if each["attribute"] == "x"
    ]
    has_null = [any(each.get(end, 0) is None for each in conditions) for end in ("low", "high")]
    assert any("other_than" in each for each in conditions) or all(has_null)


@pytest.mark.sampled(6)
@pytest.mark.parametrize("key", KINDS)
def test_duckdb(key):
    kind = KINDS[key]
    with duckdb.connect() as database:
        database.execute("SET TimeZone = 'Asia/Tokyo'")
        database.execute(f"CREATE TABLE t (id INTEGER, {quoted(kind.name)} {kind.sql_type}, z INTEGER)")
        # As a parameter, NaN would become NULL.
        rows = rows_of(key, lambda value: value if isinstance(value, dt.timedelta) else str(value))
        database.execute("INSERT INTO t VALUES " + ", ".join(["(?, ?, ?)"] * len(rows)), [v for r in rows for v in r])
        for dialect in ["duckdb"] + [None] * kind.is_standard:
            assert_mined_rows_are_selected(key, dialect, lambda query: database.execute(query).fetchall())


def as_sqlite_holds_it(value):
    if isinstance(value, dt.datetime):
        return value.isoformat("T "[value.microsecond % 3 == 0])
    if isinstance(value, dt.timedelta):
        return value // dt.timedelta(microseconds=1)
    return str(value) if isinstance(value, dt.date | Decimal) else value


@pytest.mark.sampled(6)
@pytest.mark.parametrize("key", KINDS)
def test_sqlite(key):
    kind = KINDS[key]
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"CREATE TABLE t (id INTEGER, {quoted(kind.name)} {kind.sql_type} COLLATE NOCASE, z INTEGER)")
        database.executemany("INSERT INTO t VALUES (?, ?, ?)", rows_of(key, as_sqlite_holds_it))
        assert_mined_rows_are_selected(key, "sqlite", database.execute)


@pytest.mark.sampled(6)
@pytest.mark.parametrize("key", KINDS)
def test_the_other_dialects_parse(key):
    for dialect in ("bigquery", "spark", "snowflake"):
        # Parsing is slow, so of those that use the same words, one will do.
        by_words = {frozenset(re.findall("[A-Z_]{2,}", text)): text for _, text in predicates_of(key, dialect)}
        for predicate in by_words.values():
            columns = {column.name for column in sqlglot.parse_one(predicate, dialect).find_all(sqlglot.exp.Column)}
            assert columns and columns <= {KINDS[key].name, "z"}, predicate
