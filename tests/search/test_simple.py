"""`subgroups --simple`: planted rules, true counts, and the priced optimizer against all pairs of ends."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import cli_rules

import mpimine
from mpimine.kernels.optimize import priced_ranges


def simple(data, **options):
    return mpimine.mine_subgroups(data, simple=True, quiet=True, **options)


def best(result):
    return max(result, key=lambda rule: rule.lift and (rule.lift - 1) * rule.support)


def planted(seed, rows=3000):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.integers(18, 90, rows),
            "income": rng.lognormal(10.5, 0.6, rows),
            "score": rng.random(rows, "f4"),
            "plan": rng.choice(list("abcde"), rows),
            "noise": rng.normal(size=rows),
        }
    )
    inside, conditions = [
        (frame.age.between(30, 60) & (frame.income >= 40000), {"age": (30, 60), "income": (40000, None)}),
        ((frame.score <= 0.3) & (frame.plan != "c"), {"plan": ("not", "c"), "score": (None, 0.3)}),
        (frame.plan.isin(["a", "d"]) & (frame.age >= 50), {"age": (50, None), "plan": ("a", "d")}),
    ][seed % 3]
    return frame.assign(y=rng.random(rows) < np.where(inside, 0.6, 0.15)), conditions


def ends_of(rule):
    found = {}
    for condition in rule.conditions:
        words = ("not", *condition["other_than"]) if "other_than" in condition else tuple(condition.get("values", ()))
        found[condition["attribute"]] = words or (condition["low"], condition["high"])
    return found


def test_a_planted_rule_is_recovered_with_nothing_added():
    tables = [planted(seed) for seed in range(21)]
    assert sum(ends_of(best(simple(frame, kinds="gain", beam=10))) == wanted for frame, wanted in tables) >= 19


def selected(frame, rule):
    inside = pd.Series(True, frame.index)
    for condition in rule.conditions:
        column = frame[condition["attribute"]]
        met = column.isin(condition.get("values", []))
        if "other_than" in condition:
            met = column.notna() & ~column.isin(condition["other_than"])
        if "low" in condition:
            met = column.notna()
            met &= True if condition["low"] is None else column >= condition["low"]
            met &= True if condition["high"] is None else column <= condition["high"]
        inside &= met | (column.isna() & condition.get("missing", False))
    return inside


def awkward(seed, rows=600):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "tiny": rng.normal(size=rows).astype("f4") * 1e-20,
            "huge": rng.integers(2**62, 2**63 - 1, rows),
            "gaps": np.where(rng.random(rows) < 0.3, np.nan, rng.integers(-5, 5, rows) / 3),
            "edge": rng.choice([-np.inf, -1e308, 0, 5e-324, 1e308, np.inf], rows),
            "when": pd.Timestamp("2019-11-03") + pd.to_timedelta(rng.integers(0, 10**8, rows), "s"),
            "word": rng.choice(["a", "b", "c", "d", None, "rare"], rows, p=[0.3, 0.2, 0.2, 0.1, 0.195, 0.005]),
            "flag": rng.random(rows) < 0.5,
        }
    )
    signal = sum(frame[name].rank(pct=True).fillna(1) for name in rng.choice(frame.columns, 3, replace=False))
    return frame.assign(y=rng.random(rows) < signal**3 / 27, v=signal + rng.normal(size=rows), w=rng.random(rows))


@pytest.mark.sampled(2)
@pytest.mark.parametrize("seed", range(8))
def test_counts_are_true_and_thresholds_hold(seed):
    frame = awkward(seed)
    options = {"targets": "y", "average": "v", "weight": "w" if seed % 2 else None, "lowest": seed % 4 > 1}
    result = simple(frame, kinds="confidence,support,gain", min_confidence=0.3, beam=8, **options)
    assert {rule.kind for rule in result} == {"confidence", "mean", "support", "gain"}
    for rule in result:
        assert selected(frame, rule).sum() == rule.rows == rule.mask(frame, quiet=True).sum()
        assert rule.support >= 0.05 if rule.kind in ("confidence", "mean") else (rule.confidence or 1) >= 0.3


def test_dates_and_durations_end_at_round_ones():
    rng = np.random.default_rng(0)
    when = pd.Timestamp("2019-03-05") + pd.to_timedelta(rng.integers(0, 10**8, 4000), "s")
    waited = pd.to_timedelta(rng.integers(0, 20_000, 4000), "s")
    inside = (when >= "2021-01-01") & (waited <= "2h")
    frame = pd.DataFrame({"when": when, "waited": waited, "y": rng.random(4000) < np.where(inside, 0.7, 0.1)})
    assert ends_of(best(simple(frame, kinds="gain"))) == {
        "waited": (None, "PT2H"),
        "when": ("2021-01-01T00:00:00", None),
    }


def test_scaling_the_weights_changes_no_rule():
    frame = awkward(1)
    found = [simple(frame.assign(w=frame.w * factor), targets="y", weight="w", beam=8) for factor in (1, 3e-7)]
    assert [rule.premise for rule in found[0]] == [rule.premise for rule in found[1]]


@pytest.mark.sweep
@pytest.mark.launcher
def test_a_list_is_by_gain_and_equal_on_any_ranks(tmp_path):
    awkward(2).to_parquet(path := tmp_path / "t.parquet")
    arguments = "subgroups", path, "--target", "y", "--simple", "--cover", 3, "--holdout", 0.2
    rules = cli_rules(*arguments)
    assert {rule["kind"] for rule in rules} == {"gain"} and rules == cli_rules(*arguments, ranks=3)


def test_it_excludes_exact():
    with pytest.raises(mpimine.InputError, match="Give one"):
        simple(awkward(0), exact=True)


def test_of_equal_rows_the_shortest_description_is_taken_without_it_too():
    rng = np.random.default_rng(0)
    online = rng.random(900) < 0.7
    frame = pd.DataFrame({"add_on": np.where(online, rng.choice(list("pqr"), 900), rng.choice(list("stu"), 900))})
    frame = frame.assign(net=np.where(online, "cable", "none"), y=rng.random(900) < np.where(online, 0.6, 0.1))
    assert best(mpimine.mine_subgroups(frame, kinds="gain", quiet=True)).premise == 'net = "cable"'


@pytest.mark.parametrize("seed", range(30))
def test_the_priced_optimizer_equals_trying_all_ends(seed):
    rng, buckets, kind, missing = np.random.default_rng(seed), 14, seed % 3, seed % 2
    u = rng.integers(0, 6, buckets + 1)
    x, y = (np.append(0.0, np.cumsum(counts)) for counts in (u, rng.binomial(u, 0.4)))
    starts, stops = np.where(rng.random((2, buckets + 1)) < 0.3, np.inf, rng.random((2, buckets + 1)))
    price = [0.1, 2, 0.5][kind]

    def value(start, stop):
        weight, total = (sums[stop] - sums[start] + missing * (sums[-1] - sums[-2]) for sums in (x, y))
        if start == stop or not 5 <= weight < x[-1] or (kind and total < weight / 2):
            return -np.inf
        return [total / weight, weight, total - weight / 2][kind] - price * (starts[start] + stops[stop])

    ((start, stop),) = priced_ranges(x[None], y[None], missing, starts, stops, kind, 5, 0.5, price)
    assert value(start, stop) == pytest.approx(max(itertools.starmap(value, itertools.combinations(range(15), 2))))
