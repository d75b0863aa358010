"""Saved rules on rows that were not mined: `apply`, flags and SQL against pandas, DuckDB and SQLite."""

import json
import sqlite3

import duckdb
import numpy as np
import pandas as pd
import pytest
from helpers import assert_one_message, cli_rules, mine, run

import mpimine


def people(rows, seed, spread=1):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": rng.integers(50 - 30 * spread, 50 + 30 * spread, rows), "w": rng.lognormal(size=rows)})
    frame['it\'s "x"'] = np.where(rng.random(rows) < 0.1, np.nan, spread * rng.normal(size=rows))
    frame["job"], frame["owner"] = rng.choice(["a", "b", "c", None], rows), rng.choice(["yes", "no"], rows)
    frame["spend"] = np.where(rng.random(rows) < 0.1, np.nan, rng.normal(frame.age, 9))
    return frame.assign(y=rng.random(rows) < 0.1 + 0.4 * (frame.age > 65) + 0.3 * (frame.job == "a"))


def by_pandas(frame, rule, open_ends):
    """From the fields of the JSON alone."""

    def between(name, low, high, open_low, open_high):
        return frame[name].between(
            -np.inf if open_ends and open_low else low, np.inf if open_ends and open_high else high
        )

    if "boxes" in rule:
        boxes = zip(rule["boxes"], rule["open_low"], rule["open_high"], strict=True)
        sides = [[between(rule["attributes"][n], *box[n], low[n], high[n]) for n in (0, 1)] for box, low, high in boxes]
        return np.all(sides, axis=1).any(axis=0)
    inside = np.ones(len(frame), bool)
    for each in rule.get("conditions", [rule]):
        column = frame[each["attribute"]]
        met = column.isin(
            [{True: "yes", False: "no"}.get(v, v) if column.dtype != bool else v for v in each.get("values", [])]
        )
        if "low" in each:
            met = between(*(each[name] for name in ("attribute", "low", "high", "open_low", "open_high")))
        inside &= (met | (column.isna() & each.get("missing", False))).to_numpy()
    return inside


@pytest.mark.sampled(3)
@pytest.mark.parametrize("open_ends", [False, True])
@pytest.mark.parametrize(
    ("search", "options"),
    [
        (mpimine.mine, {"given": "owner"}),
        (mpimine.mine, {"weight": "w", "average": "spend"}),
        (mpimine.mine_regions, {"shape": "x-monotone", "grid": 6}),
        (mpimine.mine_subgroups, {"beam": 5, "average": "spend"}),
        (mpimine.mine_subgroups, {"beam": 5, "cover": 3, "weight": "w"}),
    ],
)
def test_new_rows_are_measured_marked_and_selected_alike(tmp_path, search, options, open_ends):
    search(people(700, 0), targets="y", quiet=True, **options).save(tmp_path / "r.json")
    result, frame, database = mpimine.load(tmp_path / "r.json"), people(900, 1, spread=2), sqlite3.connect(":memory:")
    frame.to_sql("frame", database)
    result.save(tmp_path / "r.sql", open_ends=open_ends)
    predicates = [line for line in (tmp_path / "r.sql").read_text().splitlines() if not line.startswith("--")]
    (applied := result.evaluate(frame, open_ends=open_ends)).save(tmp_path / "new.json")
    assert mpimine.load(tmp_path / "new.json").rules == applied.rules != []
    flags, taken = result.transform(frame, open_ends=open_ends), {}
    for rule, name, predicate in zip(
        json.loads((tmp_path / "new.json").read_text())["rules"], flags.filter(like="rule_"), predicates, strict=True
    ):
        given = (frame.owner == "yes").to_numpy() | (rule["given"] is None)
        inside = by_pandas(frame, rule, open_ends) & given & ~taken.get(rule["kind"], np.False_)
        if rule.get("step"):
            taken[rule["kind"]] = inside | taken.get(rule["kind"], False)
        query = f"SELECT count(*) FROM frame WHERE {predicate}"
        assert duckdb.sql(query).fetchall() == database.execute(query).fetchall() == [(inside.sum(),)]
        assert (flags[name] == inside).all()
        own, base = (frame[rows & frame[rule["target"]].notna()] for rows in (inside, given))
        assert rule["new_rows"] == len(own) and rule["new_hits"] in (own.y.sum(), None)
        if len(own):
            rate, base_rate = (
                np.average(e[rule["target"]], weights=e.w if "weight" in options else None) for e in (own, base)
            )
            assert (rule.get("new_mean") or rule["new_confidence"]) == pytest.approx(rate)
            assert rule["new_lift"] == pytest.approx(rate / base_rate)


@pytest.fixture
def saved(tmp_path):
    result = mpimine.mine_subgroups(people(700, 0), targets="y", using=["age", "job", "owner"], quiet=True)
    result.save(tmp_path / "r.json")
    return result, tmp_path / "r.json"


@pytest.mark.sampled(1)
@pytest.mark.launcher
@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_flags_keep_the_order_of_the_rows_and_need_no_target(tmp_path, saved, ending):
    frame, out = people(90_000, 1), tmp_path / f"flags.{ending}"
    frame.drop(columns="y").to_csv(tmp_path / "new.csv", index=False)
    rules = cli_rules("apply", saved[1], tmp_path / "new.csv", "--flags", out, "--threads", 2, ranks=3)
    flags = getattr(pd, f"read_{ending}")(out)
    assert flags.equals(saved[0].transform(frame)) and flags.equals(saved[0].transform(tmp_path / "new.csv"))
    assert [(rule["new_rows"], rule["new_hits"]) for rule in rules] == [(rows, None) for rows in flags.sum()]


@pytest.mark.sampled(1)
@pytest.mark.parametrize(("kinds", "ending"), [("gain", "csv"), ("confidence,gain", "parquet")])
def test_a_segment_is_the_first_step_that_a_row_meets(tmp_path, kinds, ending):
    result = mpimine.mine_subgroups(people(700, 0), targets="y", cover=3, kinds=kinds, beam=5, quiet=True)
    result.save(tmp_path / "r.json")
    frame, out = people(900, 1), tmp_path / f"flags.{ending}"
    frame.assign(segment=1, segment_2=1).to_parquet(tmp_path / "new.parquet")
    arguments = "apply", tmp_path / "r.json", tmp_path / "new.parquet", "--flags", out
    assert run(*arguments).returncode == 0
    flags, names = getattr(pd, f"read_{ending}")(out), ["segment"] if kinds == "gain" else ["segment_1", "segment_2"]
    assert flags.equals(result.transform(frame)) and list(flags)[len(result) :] == names
    for name, kind in zip(names, kinds.split(","), strict=True):
        met = [by_pandas(frame, {"conditions": rule.conditions}, False) for rule in result if rule.kind == kind]
        assert flags[name].tolist() == np.select(met, range(1, len(met) + 1)).tolist() and flags[name].nunique() > 2
    assert_one_message(run(*arguments, "--keep", names[-1]), 2, repr(names[-1]), "Rename")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda frame: frame.drop(columns="age"), ["no column 'age'"]),
        (lambda frame: frame.drop(columns="y"), ["no column 'y'", "--flags needs no target"]),
        (lambda frame: frame.assign(age="old"), ["'age'", "holds text", "numbers"]),
        (lambda frame: frame.assign(age="2020-01-01"), ["'age'", "holds dates"]),
        (lambda frame: frame.assign(y=frame.age), ["'y' is not a yes/no column"]),
    ],
)
def test_a_column_that_is_absent_or_of_another_type_is_named(tmp_path, saved, change, words):
    change(people(50, 1)).to_csv(tmp_path / "new.csv", index=False)
    assert_one_message(run("apply", saved[1], tmp_path / "new.csv"), 2, *words)


def test_a_column_with_no_value_meets_no_condition(saved):
    frame = people(50, 1).assign(job=np.nan, age=np.nan)
    expected = [int(by_pandas(frame, {"conditions": rule.conditions}, False).sum()) for rule in saved[0]]
    assert saved[0].transform(frame).sum().tolist() == [rule.mask(frame).sum() for rule in saved[0]] == expected


def test_open_ends_take_new_extremes():
    days = np.arange("2020-01-01", "2020-04-10", dtype="datetime64[D]")
    for rule in mine({"x": np.arange(100) - 20, "day": days, "y": np.arange(100) < 20}, kinds="gain"):
        new = {"x": [-99, 0], "day": np.array(["1999-01-01", "2021-01-01"], "datetime64[D]")}
        assert (rule.open_low, rule.open_high) == (True, False) and " <= " in rule.sql(open_ends=True)
        assert rule.mask(new).tolist() == [False, False] and rule.mask(new, open_ends=True).tolist() == [True, False]


def test_targets_and_weights_may_be_arrays():
    frame = people(500, 0)
    x, expected = frame.drop(columns=["y", "w"]), mine(frame, targets="y", weight="w").rules
    assert mpimine.mine(x, frame.y, weight=frame.w).rules == expected != []
    assert mpimine.mine(x, targets=frame.y.tolist(), weight=frame.w.to_numpy()).rules == expected
    assert mpimine.mine(frame, frame.y, weight="w").rules == expected
    assert {rule.target for rule in mpimine.mine(x[["age"]].to_numpy(), frame.job.fillna("d").to_numpy())} >= {"y=a"}
    for wrong in (frame.y[:9], frame.y[::-1]):
        with pytest.raises(mpimine.InputError, match="y has"):
            mpimine.mine(x, wrong)


def rows_under(frame, given):
    return {
        rule.given: rule.rows
        for rule in mine(frame, numeric="w", targets="y", given=given, min_confidence=0, kinds="support")
    }


def test_premises_as_people_type_them(saved):
    frame = people(700, 0).assign(**{"R&D": True})
    for text in (
        "30 < age <= 60 & job = a | age < 25",
        "(60>=`age`>30)&(job=a)|(age<25)",
        "age>30&age<=60&job=a|age<25",
    ):
        assert rows_under(frame, text) == {
            text: ((frame.age.between(31, 60) & (frame.job == "a")) | (frame.age < 25)).sum()
        }
    assert rows_under(frame, "R&D and age > 0") == {"R&D and age > 0": 700}
    assert all(rule.mask(frame).sum() == rule.rows for rule in mine(frame, numeric="age", targets="y", given="R&D > 0"))
    assert rows_under(frame, "job") == {f"job={job}": rows for job, rows in frame.job.value_counts().items()}
    listed, regions = (
        mpimine.mine_subgroups(frame, targets="y", cover=3),
        mpimine.mine_regions(frame, targets="y", shape="x-monotone"),
    )
    for rule in (*saved[0], *listed, *regions.best(2), *mine(frame, targets="y", given="owner")):
        assert list(rows_under(frame, rule).values()) == [rule.rows]
