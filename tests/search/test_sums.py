"""Weights and averages, against brute force in fractions."""

import itertools
import math
import os
import signal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from helpers import SlowJob, cli_rules, mine, mixed_table, run, spans, write_hdf5

import mpimine

WEIGHTS = [
    lambda rng, n: rng.integers(0, 4, n) + (np.arange(n) == 0),
    lambda rng, n: 10 ** rng.uniform(-6, 6, n),
    lambda rng, n: np.full(n, 0.1),
    lambda rng, n: rng.lognormal(size=n).astype(np.float32),
]
VALUES = [
    lambda rng, n: rng.integers(-3, 4, n),
    lambda rng, n: np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n)),
    lambda rng, n: rng.normal(size=n) * np.where(rng.random(n) < 0.05, 1e30, 1),
    lambda rng, n: 1e9 + rng.integers(0, 3, n) / 10,
]


def brute_force(kind, x, y, w, theta, sign, min_rows):
    """(low, high, weight, total), or None."""
    rows = [(a, Fraction(float(b)), Fraction(float(c))) for a, b, c in zip(x, y, w, strict=True) if b == b]
    least = 0 if min_rows else sum(map(Fraction, w.tolist())) / 5
    theta = sum(b * c for _, b, c in rows) / sum(c for _, _, c in rows) if theta is None else theta
    found = []
    for low, high in itertools.combinations_with_replacement(sorted({a for a, _, c in rows if c}), 2):
        inside = [(b, c) for a, b, c in rows if low <= a <= high]
        weight, total = sum(c for _, c in inside), sum(b * c for b, c in inside)
        gain = sign * (total - theta * weight)
        merit = {"support": (weight, gain), "gain": (gain, weight)}.get(kind, (sign * total / weight, weight))
        if gain >= 0 if kind in ("support", "gain") else weight >= least and len(inside) >= (min_rows or 0):
            found.append((merit, -low, (low, high, float(weight), float(total))))
    return max(found)[2] if found else None


@pytest.mark.sampled(24)
@pytest.mark.parametrize("seed", range(96))
def test_every_kind_equals_brute_force_and_no_bound_is_beaten(seed):
    rng, rows = np.random.default_rng(seed), 45
    table = {"x": rng.integers(0, 16, rows), "w": WEIGHTS[seed % 4](rng, rows), "v": VALUES[seed // 4 % 4](rng, rows)}
    table["y"], is_lowest, min_rows = rng.random(rows) < 0.45, seed // 16 % 2 == 1, 9 if seed % 5 == 0 else None
    weight, mean = "w" if seed % 7 else None, Fraction(int(np.nanmedian(table["v"])))
    options = {"numeric": "x", "targets": "y", "average": "v", "weight": weight, "lowest": is_lowest}
    options |= {"min_rows": min_rows} if min_rows else {"min_support": "20%"}
    options |= {"min_mean": mean} if seed % 3 else {"min_lift": 1}
    found, rough = ({(r.target, r.kind): r for r in mine(table, **options, buckets=n)} for n in (None, 4))
    for target, kind in [*itertools.product("yv", ("support", "gain")), ("y", "confidence"), ("v", "mean")]:
        sign = -1 if is_lowest and target == "v" else 1
        theta = {"y": Fraction(1, 2), "v": mean}[target] if seed % 3 else None
        expected = brute_force(
            kind, table["x"], table[target], table["w"] if weight else np.ones(rows), theta, sign, min_rows
        )
        rule, coarse = found.get((target, kind)), rough.get((target, kind))
        total = rule and next(each for each in (rule.total, rule.hit_weight, rule.hits) if each is not None)
        assert (rule and (rule.low, rule.high, rule.weight or rule.rows, total)) == expected
        if coarse and coarse.bound is not None:
            assert (sign if kind == "mean" else 1) * (coarse.bound - rule.bound) >= 0 and rule.exact


@pytest.mark.parametrize("search", [mpimine.mine, mpimine.mine_regions, mpimine.mine_subgroups])
def test_whole_weights_give_what_repeating_the_rows_gives(search):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.integers(0, 9, 300) for name in ("a", "b", "v")})
    frame = frame.assign(y=rng.random(300) < 0.2 + frame.a / 20, w=rng.integers(1, 5, 300))
    options = {"targets": "y", "average": "v", "quiet": True}
    repeated = search(frame.loc[frame.index.repeat(frame.w)].drop(columns="w"), **options).rules
    weighted = search(frame, weight="w", **options).rules
    facts = [
        [(r.sql(), r.kind, r.weight or r.rows, r.confidence, r.mean, r.recall) for r in each]
        for each in (weighted, repeated)
    ]
    assert facts[0] == facts[1] != []


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    rng, rows = np.random.default_rng(0), 210_000
    table = {
        name: values for name, values in mixed_table(rows).items() if name in ("normal", "gaps", "signal", "noise")
    }
    table |= {"w": 10 ** rng.uniform(-6, 6, rows), "v": np.where(table["noise"], np.nan, rng.standard_cauchy(rows))}
    return pd.DataFrame(table), write_hdf5(tmp_path_factory.mktemp("sums") / "t.h5", table)


OPTIONS = ["--target", "signal", "--average", "v", "--weight", "w", "--given", "normal > -1", "--holdout", "0.2"]


@pytest.mark.sampled(1)
@pytest.mark.launcher
@pytest.mark.parametrize("command", [["mine"], ["regions"], ["subgroups", "--beam", "4", "--depth", "2"]])
def test_sums_are_exact_and_equal_on_any_ranks_threads_and_budget(tmp_path, large, command):
    frame, path = large
    expected = cli_rules(*command, path, *OPTIONS, "--threads", 1, "--memory", "200M", "-o", tmp_path / "r.json")
    assert cli_rules(*command, path, *OPTIONS, "--threads", 2, ranks=3) == expected != []
    for rule in mpimine.load(tmp_path / "r.json"):
        inside = frame[rule.mask(frame) & frame[rule.target].notna()]
        addends = inside.w * inside[rule.target]
        total = rule.hit_weight + rule.holdout_hit_weight if rule.mean is None else rule.total + rule.holdout_total
        assert rule.rows + rule.holdout_rows == len(inside) and rule.p_value is rule.holdout_low is None
        assert rule.weight + rule.holdout_weight == pytest.approx(math.fsum(inside.w), rel=1e-15)
        assert abs(total - math.fsum(addends)) <= 1e-15 * addends.abs().sum()


def test_saved_counts_checkpoints_and_every_output(tmp_path, large):
    _, path = large
    job = SlowJob(tmp_path, path, *OPTIONS, "--checkpoint", tmp_path / "c")
    os.kill(job.scanning()[0], signal.SIGUSR1)
    assert job.finish().returncode == 75
    expected = cli_rules(path, *OPTIONS, "--save-counts", tmp_path / "counts.h5")
    assert (
        cli_rules(path, *OPTIONS, "--checkpoint", tmp_path / "c")
        == cli_rules("rules", tmp_path / "counts.h5")
        == expected
    )
    assert cli_rules("rules", tmp_path / "counts.h5", "--lowest") == cli_rules(path, *OPTIONS, "--lowest") != expected
    done = run(path, *OPTIONS, *(word for ending in ("csv", "html") for word in ("-o", tmp_path / f"r.{ending}")))
    assert done.returncode == 0 and "mean v" in done.stdout and "no p-value" in done.stderr
    assert pd.read_csv(tmp_path / "r.csv", dtype=str).weight.map(float).tolist() == [r["weight"] for r in expected]


def test_exact_with_sums_beats_buckets_and_stays_within_their_bounds(large):
    options = {"numeric": "normal", "average": "v", "weight": "w"}
    for rough, exact in zip(mine(large[0], **options), mine(large[0], exact=True, **options), strict=True):
        assert exact.exact and not rough.exact and exact.bound <= rough.bound
        assert exact.kind != "mean" or exact.mean > rough.mean


def test_plain_targets_beside_an_average_are_as_they_are_alone():
    table = mixed_table(3000)
    beside = spans(mine(table, targets="signal", average="few"))
    assert {key: span for key, span in beside.items() if key[1] == "signal"} == spans(mine(table, targets="signal"))
    assert {kind for _, target, kind in beside if target == "few"} == {"mean", "gain"}


def test_buckets_follow_the_weight():
    x = np.random.default_rng(0).random(300_000)
    table = {"x": x, "w": np.where(abs(x - 0.5) < 0.0005, 1e5, 1), "y": abs(x - 0.5) < 0.0001}
    assert mine(table, weight="w", kinds="confidence", buckets=100).rules[0].confidence > 0.99


def test_recall_and_false_positive_rate():
    table = {"x": np.arange(10), "y": np.array([0, 0, 1, 1, 0, 1, 0, 0, 0, 1], bool), "w": np.arange(10) + 1}
    (rule,), (weighted,) = (mine(table, numeric="x", kinds="confidence", min_rows=4, weight=w) for w in (None, "w"))
    assert (rule.low, rule.high, rule.recall, rule.false_positive_rate) == (2, 5, 3 / 4, 1 / 6)
    assert (weighted.recall, weighted.false_positive_rate) == (13 / 23, 5 / 32)


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("weight", -1, "'w' is negative in data row 3"),
        ("weight", np.nan, "'w' is missing in data row 3"),
        ("weight", np.inf, "'w' is infinite in data row 3"),
        ("weight", 0, "'w' is 0 in every row"),
        ("average", -np.inf, "'w' is infinite in data row 3"),
        ("average", 1e300, "too large"),
    ],
)
def test_what_cannot_be_summed_is_refused(option, value, message):
    with pytest.raises(mpimine.InputError, match=message):
        mine({"x": [1, 2, 3], "y": [True, False, True], "w": [0.0, 0.0, value]}, **{option: "w"})
