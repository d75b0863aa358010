"""What is written around the predicates, and the SQL of rules that an earlier release saved."""

import json
import os
import pty
import sqlite3
import subprocess
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_one_message, command, mine, run

import mpimine
from mpimine.base.columns import Column
from mpimine.conditions.dialects import NAMED
from mpimine.conditions.sql import DIALECTS, Writer

X = np.arange(40)
STEP = {"x": X, "w": 1 + X % 2, "y": X >= 30}


def lines_of(result, tmp_path, **options):
    result.save(tmp_path / "r.sql", **options)
    return (tmp_path / "r.sql").read_text().splitlines()


def test_standard_sql_is_plain_and_its_first_comment_names_the_option(tmp_path):
    result = mine(STEP, numeric="x")
    lines = lines_of(result, tmp_path)
    assert lines[1::2] == ['"x" BETWEEN 30 AND 39'] + [rule.sql() for rule in result.rules[1:]]
    assert [line.startswith("-- rule_") and "--sql-dialect" in line for line in lines[::2]] == [True, False, False]
    lines = lines_of(result, tmp_path, sql_dialect="mysql")
    assert lines[1] == "`x` BETWEEN 30 AND 39" and "--sql-dialect" not in lines[0]


def test_a_comment_says_what_was_counted(tmp_path):
    result = mine(STEP, numeric="x", kinds="gain", weight="w", holdout=0.3)
    (rule,) = result.rules
    counts = f"{rule.rows} rows at 100.0% by weight, and {rule.holdout_rows} held out)"
    assert f"({counts}" in lines_of(result, tmp_path)[0]
    assert f"(when mined, {counts}" in lines_of(result.evaluate(STEP), tmp_path)[0]


def test_an_unknown_dialect_is_refused():
    with pytest.raises(mpimine.InputError, match=r"no SQL dialect 'oracle'.*duckdb, sqlite"):
        mine(STEP).rules[0].sql(dialect="oracle")


def test_a_refusal_leaves_no_output(tmp_path):
    pd.DataFrame({"a": X, "b\nc": X, "y": X >= 30}).to_csv(tmp_path / "t.csv", index=False)
    done = run(tmp_path / "t.csv", "--format", "sql", "--sql-dialect", "mysql")
    assert_one_message(done, 2, "mysql cannot spell", "Rename")
    assert done.stdout == ""


def test_mining_and_standard_sql_do_not_import_sqlglot():
    script = (
        "import sys, mpimine; result = mpimine.mine({'x': [1, 2, 3], 'y': [True] * 3}, given='x > 1', numeric='x');"
        "result.rules[0].sql(); assert 'sqlglot' not in sys.modules"
    )
    assert run(program=("-c", script)).returncode == 0


def test_snowflake_has_no_test_for_true():
    rules = mpimine.mine_subgroups({"x": X, "y": (X < 5) | (X > 30)}, kinds="gain", cover=2, quiet=True).rules
    assert " AND NOT COALESCE(" in rules[1].sql(dialect="snowflake")


def test_sqlite_gets_more_digits_of_a_float_that_it_might_round_wrongly():
    values = np.random.default_rng(0).random(20_000).round(8)
    column = Column("x", "float")
    writer = Writer(NAMED["sqlite"])
    with closing(sqlite3.connect(":memory:")) as database:
        for value in values.tolist():
            test = writer.between(column, value, value, (), negated=False)
            assert database.execute(f"SELECT {test} FROM (SELECT ? AS x)", [value]).fetchone() == (1,), test


def test_a_stored_file_of_version_1():
    table = pd.read_csv(ROOT / "tests" / "stored" / "table.csv", dtype_backend="numpy_nullable")
    for rule in mpimine.load(ROOT / "tests" / "stored" / "rules-1.json").rules:
        assert rule.sql().endswith(""" AND "word" = 'a'""") and rule.sql(dialect="mysql").endswith("BINARY) = 'a'")
        with closing(sqlite3.connect(":memory:")) as database:
            table.to_sql("t", database)
            selected = database.execute(f"SELECT count(*) FROM t WHERE {rule.sql(dialect='sqlite')}").fetchone()
        assert selected == (rule.rows + rule.holdout_rows,)


@pytest.mark.parametrize(
    ("given", "released_sql"),
    [
        ("g > 1", """NULLIF(NULLIF("g", 9.0), 'NaN') >= 1.0000000000000002e0"""),
        ("g is missing", """NULLIF(NULLIF("g", 9.0), 'NaN') IS NULL"""),
        ('word != "a\n\'b"', """NOT (NULLIF("word", '9') = 'a\n''b')"""),
    ],
)
def test_the_given_of_an_earlier_release_is_translated(tmp_path, given, released_sql):
    table = pd.DataFrame({"x": X, "g": [0, 2, 9, None] * 10, "word": ["a\n'b", "c", "9", "d", None] * 8, "y": X > 9})
    mine(table, numeric="x", given=given, missing=9, kinds="gain").save(tmp_path / "r.json")
    stored = json.loads((tmp_path / "r.json").read_text())
    del stored["condition_columns"]
    stored["families"][0]["given_sql"] = released_sql
    (tmp_path / "r.json").write_text(json.dumps(stored))
    (rule,) = mpimine.load(tmp_path / "r.json").rules
    for dialect in (None, "duckdb"):
        query = f"SELECT count(*) FROM t WHERE {rule.sql(dialect=dialect)}"
        assert duckdb.query_df(table.astype({"g": "Int64"}), "t", query).fetchall() == [(rule.rows,)]
    assert all(rule.sql(dialect=dialect).isprintable() for dialect in (None, *DIALECTS))
    assert '"' not in rule.sql(dialect="mysql") and "NaN" not in rule.sql(dialect="mysql")


def test_csv_has_no_control_character_on_a_terminal_and_is_exact_elsewhere(tmp_path):
    name = "a\x1b[2J\x9b\nb"
    pd.DataFrame({name: X, "y": X >= 30}).to_parquet(tmp_path / "t.parquet")
    screen, terminal = pty.openpty()
    subprocess.run(command(tmp_path / "t.parquet", "--format", "csv", "--kinds", "gain"), stdout=terminal, check=True)
    os.close(terminal)
    with open(screen, "rb", buffering=0) as file:
        lines = file.read(1 << 16).decode().split("\r\n")
    assert len(lines) == 3 and all(map(str.isprintable, lines)) and r"a\x1b[2J\x9b\nb" in lines[1]
    mine(tmp_path / "t.parquet").save(tmp_path / "r.csv")
    assert pd.read_csv(tmp_path / "r.csv")["attribute"][0] == name
