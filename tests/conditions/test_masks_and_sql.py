"""Rules after mining: as masks, as SQL, and loaded again."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from helpers import mine, mixed_table

import mpimine

NAME = 'a "b"; DROP TABLE t; --'


def frame():
    table = pd.DataFrame(mixed_table(1500)).rename(columns={"normal": NAME})
    table["wide"] = np.select([table["signal"], table["noise"]], [np.inf, -np.inf], table["sorted"])
    table["narrow"], table["big"] = table["gaps"].astype("f4"), 2**62 + table["few"]
    return table.assign(when=pd.date_range("2020-01-01", periods=1500, freq="7h"), shop=["it's", "other"] * 750)


@pytest.mark.sampled(1)
@pytest.mark.parametrize("options", [{}, {"shape": "rectangle"}, {"shape": "x-monotone", "grid": 6}], ids=str)
def test_saved_rules_select_their_rows_by_mask_and_by_sql(tmp_path, options):
    table, search = frame(), mpimine.mine_regions if options else mpimine.mine
    result = search(table, given=['shop = "it\'s"', "few > 1 or not noise"], targets="signal", quiet=True, **options)
    result.save(tmp_path / "r.json")
    loaded = mpimine.load(tmp_path / "r.json")
    assert loaded.rules == result.rules and repr(loaded) == repr(result)
    with closing(sqlite3.connect(":memory:")) as database:
        table.to_sql("t", database)
        for rule in loaded.rules:
            mask = rule.mask(table)
            counted = database.execute(f"SELECT count(*), sum(signal) FROM t WHERE {rule.sql()}").fetchone()
            assert (mask.sum(), table["signal"][mask].sum()) == counted == (rule.rows, rule.hits), rule.sql()


@pytest.mark.parametrize("given", [None, "g < 6", "not g > 6", "word != b"])
def test_sql_leaves_out_the_users_missing_values(given):
    table = pd.DataFrame({"x": [-300, -200, 3, 4, 5], "g": [2, 2, 2, -200, 2.5], "word": ["a", "c", "gone", "a", "a"]})
    (rule,) = mine(table.assign(y=True), numeric="x", given=given, kinds="support", missing=[-200, "gone"]).rules
    with closing(sqlite3.connect(":memory:")) as database:
        table.to_sql("t", database)
        assert database.execute(f"SELECT count(*) FROM t WHERE {rule.sql()}").fetchone() == (3 if given else 4,)


def test_a_mask_on_a_frame_read_from_the_same_text(tmp_path):
    (tmp_path / "t.csv").write_text("day,x,y\n2020-01-01,-5,yes\n2020-01-03,-2,yes\n,0,yes\n2020-01-05,1,no\n")
    table = pd.read_csv(tmp_path / "t.csv").drop(columns="y")
    day, x = mine(tmp_path / "t.csv", kinds="gain", missing=-2).rules
    assert (day.mask(table).tolist(), x.mask(table).tolist()) == (
        [True, True, False, False],
        [True, False, True, False],
    )
    with pytest.raises(mpimine.InputError, match="no column 'x'"):
        x.mask(table[["day"]])


@pytest.mark.parametrize(
    ("content", "message"), [("[]", "not a file of rules"), ("{", "cannot load"), (None, "version 99")]
)
def test_what_cannot_be_loaded(tmp_path, content, message):
    (tmp_path / "r.json").write_text(content or json.dumps({"format": "mpimine-rules", "version": 99}))
    with pytest.raises(mpimine.InputError, match=message):
        mpimine.load(tmp_path / "r.json")


def test_a_mask_reads_text_as_text_where_new_rows_hold_only_digits():
    (rule,) = mine({"x": [1, 2, 3], "code": ["7", "A", "B"], "y": [True] * 3}, given="code != A", kinds="gain").rules
    assert rule.mask({"x": [1, 9], "code": ["7", "8"]}).tolist() == [True, False]
