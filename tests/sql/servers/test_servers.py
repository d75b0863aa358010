"""Every type of rule on every kind of column, run by the PostgreSQL and MariaDB that .ci/with-databases starts."""

import datetime as dt
import math
import os

import psycopg
import pymysql
import pytest
from sql.kinds import KINDS, assert_mined_rows_are_selected, rows_of

MARIADB_TYPES = {"REAL": "FLOAT", "TIMESTAMP": "DATETIME(6)", "TIMESTAMPTZ": "DATETIME(6)", "INTERVAL": "TIME(6)"}


@pytest.fixture(scope="module")
def sockets():
    assert "PRIVATE_DATABASES" in os.environ, "run these tests under .ci/with-databases"
    return os.environ["PRIVATE_DATABASES"]


@pytest.mark.parametrize("key", KINDS)
def test_postgres(sockets, key):
    kind = KINDS[key]
    with psycopg.connect(host=f"{sockets}/postgres", user="postgres") as database:
        database.execute("SET TIME ZONE 'Asia/Tokyo'")
        name = psycopg.sql.Identifier(kind.name).as_string(database)
        database.execute(f"CREATE TEMPORARY TABLE t (id INTEGER, {name} {kind.sql_type}, z INTEGER)")
        database.cursor().executemany("INSERT INTO t VALUES (%s, %s, %s)", rows_of(key))
        for dialect in ["postgres"] + [None] * kind.is_standard:
            assert_mined_rows_are_selected(key, dialect, database.execute)


def as_mariadb_holds_it(value):
    if isinstance(value, dt.datetime) and value.tzinfo:
        return value.astimezone(dt.timezone.utc).replace(tzinfo=None)
    return None if isinstance(value, float) and not math.isfinite(value) else value


# It holds no infinity. The modes change how quotes and backslashes are read.
@pytest.mark.parametrize("mode", ["", "ANSI,NO_BACKSLASH_ESCAPES"])
@pytest.mark.parametrize("key", [key for key in KINDS if key != "infinities"])
def test_mariadb(sockets, key, mode):
    kind = KINDS[key]
    with pymysql.connect(unix_socket=f"{sockets}/mariadb/socket", user="root") as database:
        cursor = database.cursor()
        cursor.execute("CREATE OR REPLACE DATABASE test COLLATE utf8mb4_general_ci")
        cursor.execute("USE test")
        cursor.execute("SET sql_mode = ''")
        name, sql_type = kind.name.replace("`", "``"), MARIADB_TYPES.get(kind.sql_type, kind.sql_type)
        cursor.execute(f"CREATE TEMPORARY TABLE t (id INTEGER, `{name}` {sql_type}, z INTEGER)")
        cursor.executemany("INSERT INTO t VALUES (%s, %s, %s)", rows_of(key, as_mariadb_holds_it))
        cursor.execute("SET sql_mode = %s", [mode])

        def select(query):
            cursor.execute(query)
            assert not cursor.warning_count, (query, database.show_warnings())
            return cursor.fetchall()

        assert_mined_rows_are_selected(key, "mysql", select)
