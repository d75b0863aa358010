"""Null ends and `other_than` on new rows: every way to select a rule's rows against pandas."""

import json
import sqlite3
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, cli_rules, mine

import mpimine

FIRST_DAY = np.datetime64("2020-01-01")
TARGETS = {
    "sides": lambda t: (t.age >= 60) & (t.x <= 0.5) & t.job.notna() & (t.job != "a"),
    "missing": lambda t: (t.job != "a") & ~(t.x < 0.5),
    "days": lambda t: (t.day >= "2021-01-01") & ~t.job.isin(["a", "b", None]),
    "steps": lambda t: (t.job.notna() & (t.job != "a") & (t.age >= 50)) | (t.x <= -1) | (t.day < "2020-03-01"),
}


def people(rows, seed, is_wider=False):
    """A wider table has a new job, and numbers and days beyond those of the other."""
    rng, more = np.random.default_rng(seed), int(is_wider)
    frame = pd.DataFrame({"age": rng.integers(20 - 9 * more, 80 + 9 * more, rows), "w": rng.random(rows)})
    frame["x"] = np.where(rng.random(rows) < 0.1, np.nan, rng.uniform(-2 - more, 2 + more, rows))
    frame["day"] = FIRST_DAY + rng.integers(-99 * more, 700 + 99 * more, rows)
    frame["job"] = rng.choice([*"abcdef", None, *["new"] * more], rows)
    return frame.assign(**TARGETS)


def by_pandas(frame, conditions):
    inside = np.ones(len(frame), bool)
    for each in conditions:
        column = frame[each["attribute"]]
        met = column.notna() & bool(each.keys() & {"low", "values", "other_than"})
        if each.get("low") is not None:
            met &= column >= each["low"]
        if each.get("high") is not None:
            met &= column <= each["high"]
        if "values" in each:
            met &= column.isin(each["values"])
        met &= ~column.isin(each.get("other_than", []))
        inside &= (met | (column.isna() & each.get("missing", False))).to_numpy()
    return inside


@pytest.fixture(params=TARGETS)
def saved(request, tmp_path):
    """The rules as they are loaded again, and as JSON."""
    options = {"cover": 3} if request.param == "steps" else {}
    using = ["age", "x", "day", "job"]
    result = mpimine.mine_subgroups(
        people(2000, 0), targets=request.param, using=using, simple=True, beam=8, quiet=True, **options
    )
    result.save(tmp_path / "r.json")
    loaded, stored = mpimine.load(tmp_path / "r.json"), json.loads((tmp_path / "r.json").read_text())["rules"]
    assert loaded.rules == result.rules and repr(loaded) == repr(result)
    conditions = json.dumps([rule["conditions"] for rule in stored])
    assert "other_than" in conditions and "null" in conditions
    return loaded, stored


def expected_rows(frame, stored):
    taken = np.zeros(len(frame), bool)
    for rule in stored:
        inside = by_pandas(frame, rule["conditions"]) & ~taken
        yield inside
        if rule.get("step"):
            taken |= inside


def rows_given(frame, given):
    rules = mine(frame.assign(all=True), numeric="w", targets="all", given=given, kinds="support").rules
    return rules[0].rows if rules else 0


@pytest.mark.sampled(4)
@pytest.mark.parametrize("open_ends", [False, True])
@pytest.mark.parametrize("is_new", [False, True])
def test_every_output_selects_the_same_rows(tmp_path, saved, is_new, open_ends):
    (result, stored), frame = saved, people(2000, int(is_new), is_new)
    flags, measured = result.transform(frame, open_ends=open_ends), result.evaluate(frame, open_ends=open_ends)
    measured.save(tmp_path / "r.csv")
    written = pd.read_csv(tmp_path / "r.csv")
    with closing(sqlite3.connect(":memory:")) as database:
        frame.to_sql("frame", database)
        for place, (rule, inside) in enumerate(zip(measured, expected_rows(frame, stored), strict=True)):
            counts = inside.sum(), frame[rule.target][inside].sum()
            assert (rule.new_rows, rule.new_hits) == counts and (is_new or (rule.rows, rule.hits) == counts)
            assert (flags[f"rule_{place + 1}"] == inside).all()
            assert (rule.mask(frame, open_ends=open_ends) == inside).all()
            for dialect, execute in ((None, duckdb.sql), ("duckdb", duckdb.sql), ("sqlite", database.execute)):
                where = rule.sql(dialect=dialect, open_ends=open_ends)
                assert execute(f"SELECT count(*) FROM frame WHERE {where}").fetchall() == [counts[:1]], where
            assert rows_given(frame, rule) == counts[0]
            assert json.loads(written.conditions[place]) == stored[place]["conditions"]
            assert rows_given(frame, written.premise[place]) == by_pandas(frame, rule.conditions).sum()


@pytest.mark.sampled(1)
def test_the_command_flags_text_files(tmp_path, saved):
    frame = people(500, 1, is_wider=True)
    frame.to_csv(tmp_path / "new.csv", index=False)
    rules = cli_rules("apply", tmp_path / "r.json", tmp_path / "new.csv", "--flags", tmp_path / "f.csv")
    flags, expected = pd.read_csv(tmp_path / "f.csv"), np.array([*expected_rows(frame, saved[1])])
    assert (expected == flags.filter(like="rule_").to_numpy().T).all()
    assert [rule["new_rows"] for rule in rules] == expected.sum(axis=1).tolist()
    if saved[1][0].get("step"):
        assert flags.segment.tolist() == np.select(list(expected), [1, 2, 3]).tolist()


def test_columns_with_no_value_meet_only_what_takes_missing_values(saved):
    frame = people(200, 1).assign(job=None, x=np.nan, day=pd.NaT)
    flags = saved[0].transform(frame, quiet=True).filter(like="rule_")
    assert ([*expected_rows(frame, saved[1])] == flags.to_numpy().T).all()


def test_only_true_drift_is_warned_of(saved):
    def warnings(frame):
        return [note for note in saved[0].evaluate(frame, quiet=True).notes if note.startswith("warning: in ")]

    wider = people(2000, 1, is_wider=True)
    assert warnings(people(2000, 1)) == warnings(wider[wider.job != "new"]) == []
    (warning,) = warnings(wider)
    assert "'job' has a value that was never mined" in warning


def test_a_stored_file_of_version_3():
    path, frame = ROOT / "tests" / "stored" / "simple-3.json", people(500, 1, is_wider=True)
    stored, result = json.loads(path.read_text()), mpimine.load(path)
    assert stored["version"] == 3 and [rule.step for rule in result] == [1, 2, 3]
    assert [rule.conditions for rule in result] == [rule["conditions"] for rule in stored["rules"]]
    expected = np.select([*expected_rows(frame, stored["rules"])], [1, 2, 3])
    assert result.transform(frame, quiet=True).segment.tolist() == expected.tolist()
