"""P-values, the holdout, and how rules are ranked."""

from fractions import Fraction
from math import comb, log

import numpy as np
import pytest
from helpers import mine, mixed_table

from mpimine.base.randomness import held_out
from mpimine.kernels.optimize import log_tails


def test_the_tail_bound_is_valid_and_close_where_it_matters():
    rng = np.random.default_rng(0)
    for _ in range(300):
        population = int(rng.integers(2, 400))
        marked, drawn = (int(n) for n in rng.integers(1, population + 1, 2))
        hits = int(rng.integers(max(0, drawn + marked - population), min(drawn, marked) + 1))
        ways = sum(comb(marked, k) * comb(population - marked, drawn - k) for k in range(hits, drawn + 1))
        true = log(ways) - log(comb(population, drawn))
        (bound,) = log_tails(*(np.array([n]) for n in (drawn, hits, population, marked)))
        assert true - 1e-9 <= bound <= (true + 0.2 if true < -7 else 0)


def test_noise_is_rarely_significant():
    alarms = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        rows = rng.choice([60, 500, 4000])
        table = {"x": rng.normal(size=rows), "few": rng.integers(2, 5, rows), "skewed": rng.geometric(0.1, rows)}
        table |= {f"y{rate}": rng.random(rows) < rate for rate in (0.02, 0.3, 0.5)}
        alarms += any(rule.p_value < 0.05 for rule in mine(table, buckets=rng.choice([None, 20])))
    print(f"{alarms} of 200 tables of noise have a significant rule")
    assert alarms <= 10


@pytest.mark.parametrize("seed", range(3))
def test_a_modest_range_is_found_among_100_pairs(seed):
    rng = np.random.default_rng(seed)
    table = {f"x{n}": rng.random(20_000) for n in range(10)} | {f"y{n}": rng.random(20_000) < 0.25 for n in range(10)}
    table["y7"] = rng.random(20_000) < np.where(abs(table["x3"] - 0.45) < 0.05, 0.38, 0.25)
    result = mine(table)
    assert {(rule.attribute, rule.target) for rule in result if rule.p_value < 0.05} == {("x3", "y7")}
    (best,) = result.best(1)
    print(f"p = {best.p_value:.1g}")
    assert (best.attribute, best.target) == ("x3", "y7") and 0.38 < best.low < best.high < 0.52


def test_the_holdout_is_left_out_of_mining_and_then_measured():
    table = mixed_table(8000)
    held = held_out(0, 8000, Fraction(1, 4), seed=5)
    result, mined_only = (
        mine(table, holdout=0.25, seed=5),
        mine({name: values[~held] for name, values in table.items()}),
    )
    assert 1850 < held.sum() < 2150 and (held != held_out(0, 8000, Fraction(1, 4), seed=6)).any()
    for rule, alone in zip(result.rules, mined_only.rules, strict=True):
        for name in ("low", "high", "rows", "hits", "support", "base_rate", "p_value"):
            assert getattr(rule, name) == getattr(alone, name)
        inside = rule.mask(table) & held
        assert (rule.holdout_rows, rule.holdout_hits) == (inside.sum(), table[rule.target][inside].sum())
        if rule.holdout_rows:
            # Wilson's ends are the rates from which the count lies 1.96 standard deviations away.
            for end in (rule.holdout_low, rule.holdout_high):
                squared = (rule.holdout_confidence - end) ** 2 * rule.holdout_rows
                assert squared == pytest.approx(1.96**2 * end * (1 - end), rel=1e-3)
            assert rule.holdout_low <= rule.holdout_confidence <= rule.holdout_high


def test_the_table_lists_a_range_once_and_sets_chance_apart():
    x = np.arange(400)
    text = repr(mine({"x": x, "flat": x * 0 + 5, "y": x < 100, "noise": x % 7 == 0}, min_confidence=1))
    (line,) = [line for line in text.splitlines() if line.startswith("x ")]
    assert line.startswith("x <= 99 ") and line.endswith("confidence, support, gain")
    assert "flat" not in text and "that chance could explain, 2 with no lift" in text
