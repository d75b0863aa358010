"""Subgroups against brute force, against filtering, and against noise."""

import itertools
import json
import os
import signal
import sqlite3
from fractions import Fraction

import duckdb
import numpy as np
import pandas as pd
import pytest
from helpers import SlowJob, cli_rules, mine, real_file, run, write_hdf5

import mpimine


def subgroups(data, **options):
    return mpimine.mine_subgroups(data, quiet=True, **options)


def customers(rows, seed=0):
    """Every kind of column, with gaps. The target depends on three of them."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.integers(18, 90, rows),
            "net worth": np.where(rng.random(rows) < 0.2, np.nan, rng.normal(size=rows).round(2)),
            "since": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 400, rows), "D"),
            "job": rng.choice(["clerk", 'o\'neil "& co"', "nurse", "pilot", "cook", None], rows),
            "housing": rng.choice(["yes", "no"], rows),
            "owner": rng.random(rows) < 0.5,
        }
    )
    planted = (
        frame.age.between(30, 60) & (frame.job.isin(["nurse", "pilot"]) | frame.job.isna()) & (frame.housing == "no")
    )
    return frame.assign(y=rng.random(rows) < np.where(planted, 0.8, 0.1))


def filtered(frame, conditions):
    """By the words of the format alone."""
    inside = pd.Series(True, frame.index)
    for condition in conditions:
        column = frame[condition["attribute"]]
        values = [
            {True: "yes", False: "no"}.get(v, v) if column.dtype != bool else v for v in condition.get("values", [])
        ]
        met = column.isin(values) | (column.isna() & condition.get("missing", False))
        inside &= met | column.between(condition["low"], condition["high"]) if "low" in condition else met
    return inside.to_numpy()


def small_table(seed, rows=60):
    rng = np.random.default_rng(seed)
    gaps = rng.random(rows) < rng.choice([0, 0.3])
    frame = pd.DataFrame({"a": rng.integers(0, 6, rows), "b": np.where(gaps, np.nan, rng.integers(0, 5, rows) / 4)})
    frame["c"] = rng.permutation(np.resize(np.array(["p", "q", "r", None], object), rows))
    return frame.assign(d=rng.random(rows) < 0.5, y=rng.random(rows) < 0.4)


def best_gain_of_all(frame, depth):
    options = []
    for name, column in frame.drop(columns="y").items():
        values = sorted(column.dropna().unique())
        if name in "ab":
            sets = [values[i:j] for i in range(len(values) + 1) for j in range(i, len(values) + 1)]
        else:
            sets = [some for n in range(len(values) + 1) for some in itertools.combinations(values, n)]
        masks = [column.isin(some) | (column.isna() & missing) for some in sets for missing in (False, True)]
        options.append(np.unique(masks, axis=0))
    scores, best = frame.y.to_numpy() * len(frame) - frame.y.sum(), 0
    for chosen in itertools.combinations(options, depth):
        masks = chosen[0]
        for further in chosen[1:]:
            masks = (masks[:, None] & further).reshape(-1, len(frame))
        best = max(best, (masks @ scores).max())
    return Fraction(int(best), len(frame))


def best_gain_found(frame, depth):
    rules = subgroups(frame, targets="y", depth=depth, kinds="gain").rules
    return max(rule.hits - Fraction(int(frame.y.sum()), len(frame)) * rule.rows for rule in rules), rules


@pytest.mark.parametrize("seed", range(30))
def test_gain_at_depth_1_is_the_optimum(seed):
    gain, rules = best_gain_found(frame := small_table(seed), 1)
    assert gain == best_gain_of_all(frame, 1)
    assert [rule.bound for rule in rules if rule.exact] == [pytest.approx(float(gain))]


@pytest.mark.sampled(1)
@pytest.mark.parametrize("depth", [2, 3])
def test_deeper_searches_mostly_find_the_optimum_and_never_claim_it(depth):
    found = [
        (*best_gain_found(small_table(seed), depth), best_gain_of_all(small_table(seed), depth)) for seed in range(40)
    ]
    assert all(gain <= best and not any(rule.exact for rule in rules) for gain, rules, best in found)
    assert sum(gain == best for gain, _, best in found) >= 38


def test_a_planted_rule_of_three_conditions_is_recovered_with_nothing_added():
    best = subgroups(customers(30_000), targets="y", kinds="gain", depth=4).best(1)[0]
    assert best.conditions == [
        {"attribute": "age", "low": 30, "high": 60, **{k: v for k, v in best.conditions[0].items() if "open" in k}},
        {"attribute": "housing", "values": [False]},
        {"attribute": "job", "values": ["nurse", "pilot"], "missing": True},
    ]
    assert best.premise == 'age in [30, 60] and not housing and (job in ("nurse", "pilot") or job is missing)'


@pytest.mark.parametrize("options", [{}, {"cover": 3}, {"given": "age < 70", "min_confidence": 0.6}])
def test_every_way_to_apply_a_rule_gives_its_counts(tmp_path, options):
    frame = customers(900, seed=1)
    frame["y"] ^= frame["net worth"].isna() & frame.job.str.contains("co").fillna(False).astype(bool)
    result = subgroups(frame, targets="y", **options)
    result.save(tmp_path / "r.json")
    assert mpimine.load(tmp_path / "r.json").rules == result.rules != []
    database, taken = sqlite3.connect(":memory:"), {}
    frame.to_sql("frame", database)
    for rule in mpimine.load(tmp_path / "r.json").rules:
        alone = filtered(frame, rule.conditions) & (frame.age < (70 if rule.given else 99)).to_numpy()
        inside = alone & ~taken.setdefault(rule.kind, np.zeros(len(frame), bool))
        assert (rule.rows, rule.hits) == (inside.sum(), frame.y[inside].sum())
        assert (rule.mask(frame) == inside).all()
        query = f"SELECT count(*) FROM frame WHERE {rule.sql()}"
        assert duckdb.sql(query).fetchall() == database.execute(query).fetchall() == [(rule.rows,)]
        given = f"{rule.premise} and {rule.given or 'age > 0'}"
        assert (
            mine(frame, targets="y", numeric="age", given=given, min_confidence=0, kinds="support").rules[0].rows
            == alone.sum()
        )
        if rule.step:
            taken[rule.kind] |= alone
            assert (rule.reached_rows, rule.reached_hits) == (taken[rule.kind].sum(), frame.y[taken[rule.kind]].sum())
        elif not rule.given:
            for place, rows in enumerate(rule.rows_without):
                assert filtered(frame, rule.conditions[:place] + rule.conditions[place + 1 :]).sum() == rows


def test_held_out_rows_make_up_the_rest():
    frame = customers(3000)
    for rule in subgroups(frame, targets="y", holdout=0.3).rules:
        inside = filtered(frame, rule.conditions)
        assert (rule.rows + rule.holdout_rows, rule.hits + rule.holdout_hits) == (inside.sum(), frame.y[inside].sum())
        assert rule.holdout_rows > 0


def test_a_list_on_one_attribute_finds_its_separate_peaks():
    x = np.arange(1000) % 100
    rules = subgroups({"x": x, "y": (abs(x - 10) <= 4) | (abs(x - 80) <= 2)}, cover=5, kinds="gain").rules
    assert [(rule.step, rule.premise) for rule in rules] == [(1, "x in [6, 14]"), (2, "x in [78, 82]")]


def test_runners_up_are_no_near_copies():
    frame = customers(5000)
    frame["age again"] = frame.age * 12
    rules = subgroups(frame, targets="y", kinds="gain").rules
    pairs = [
        (a.mask(frame), b.mask(frame))
        for a, b in itertools.combinations(rules, 2)
        if len(a.conditions) == len(b.conditions)
    ]
    assert pairs and all((a & b).sum() <= 2 / 3 * (a | b).sum() for a, b in pairs)


def test_rare_values_identifiers_and_restatements():
    frame = customers(4000)
    frame["name"] = [f"person {n}" for n in range(len(frame))]
    frame["customer_id"] = np.argsort(np.argsort(frame.y.to_numpy(), kind="stable"))
    frame["town"] = [f"village {n // 3}" if n < 450 else f"city {n % 3}" for n in range(len(frame))]
    frame["answer"] = np.where(frame.y, "took it", "left it")
    notes = " ".join(subgroups(frame, targets="y", depth=1).notes)
    assert "customer_id, name (identifiers" in notes and "'answer' all but restates 'y'" in notes
    for rule in subgroups(frame, targets="y", using="town", min_rows=1).rules:
        assert sum("village" in value for value in rule.conditions[0]["values"]) in (0, 150)
    with pytest.raises(mpimine.InputError, match="--using 'name'"):
        subgroups(frame, targets="y", using="name")


@pytest.mark.parametrize(("count", "most"), [(20, 2), pytest.param(200, 10, marks=pytest.mark.sweep)])
def test_noise_is_seldom_significant(count, most):
    tables = (small_table(seed, 300).assign(e=np.random.default_rng(seed + 999).random(300)) for seed in range(count))
    p_values = [min(rule.p_value for rule in subgroups(each, targets="y", beam=8).rules) for each in tables]
    assert sum(p < 0.05 for p in p_values) <= most


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    frame, folder = customers(220_000), tmp_path_factory.mktemp("large")
    frame.to_parquet(folder / "t.parquet", row_group_size=30_000)
    return folder / "t.parquet", subgroups(frame, threads=1, holdout=0.1, targets=["y", "owner"]).rules


def test_threads_and_budget_change_nothing(large):
    path, expected = large
    assert subgroups(path, threads=3, holdout=0.1, targets=["y", "owner"]).rules == expected
    assert subgroups(path, memory="260M", holdout=0.1, targets=["y", "owner"]).rules == expected


@pytest.mark.launcher
def test_ranks_change_nothing(tmp_path):
    customers(9000).to_csv(tmp_path / "t.csv", index=False)
    arguments = ("subgroups", tmp_path / "t.csv", "--target", "y", "--cover", 2)
    assert cli_rules(*arguments, ranks=3) == cli_rules(*arguments) != []


def test_it_stops_and_resumes(tmp_path):
    path = write_hdf5(tmp_path / "t.h5", dict(customers(40_000)[["age", "net worth", "owner", "y"]].items()))
    arguments = ("subgroups", path, "--target", "y")
    job = SlowJob(tmp_path, *arguments, "--checkpoint", tmp_path / "c")
    os.kill(job.scanning()[0], signal.SIGUSR1)
    assert job.finish().returncode == 75
    resumed = run(*arguments, "--checkpoint", tmp_path / "c", "--format", "json")
    assert "resuming the scan" in resumed.stderr and json.loads(resumed.stdout)["rules"] == cli_rules(*arguments)


def test_every_output_is_written_and_mine_points_here(tmp_path):
    customers(2000).to_csv(tmp_path / "t.csv", index=False)
    done = run("subgroups", tmp_path / "t.csv", "--target", "y", "-o", tmp_path / "r.csv", "-o", tmp_path / "r.html")
    assert done.returncode == 0 and "not housing" in done.stdout
    assert all(json.loads(cell) for cell in pd.read_csv(tmp_path / "r.csv").conditions)
    assert "not housing narrows" in (tmp_path / "r.html").read_text()
    assert subgroups(tmp_path / "t.csv", targets="y").plot().svg.count("<svg") == 4
    assert run(tmp_path / "t.csv", "--target", "y").stderr.splitlines()[-1].endswith("mpimine subgroups")


@pytest.mark.parametrize(
    ("name", "options", "gain", "confidence"),
    [
        ("bank-full.csv", {"targets": "y", "exclude": "duration"}, 1355.0, 0.4782),
        ("german.data", {"targets": "column21=2"}, 86.4, 0.784),
        ("magic04.data", {"targets": "column11=g"}, 2266.8, 0.9906),
    ],
)
def test_real_tables(name, options, gain, confidence):
    rules = subgroups(real_file(name), **options).rules
    assert max(rule.hits - rule.base_rate * rule.rows for rule in rules) >= 0.99 * gain
    assert max(rule.confidence for rule in rules if rule.support >= 0.05) >= 0.99 * confidence
