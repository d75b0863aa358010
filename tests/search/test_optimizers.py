import random
from fractions import Fraction

import naive
import numpy as np
import pytest

import mpimine
from mpimine.kernels import optimize
from mpimine.search.optimizers import MAX_ROWS, kernel_ratio


def random_counts(rng):
    size, scale = rng.randint(0, 24), rng.choice([1, 2, 3, 10, 1000, 10**12])
    u = [rng.choice([0, scale, rng.randint(0, scale), scale + rng.randint(0, 1)]) for _ in range(size)]
    style = rng.choice(["any", "pure", "half", "near"])
    choices = {
        "any": lambda n: rng.randint(0, n),
        "pure": lambda n: rng.choice([0, n]),
        "half": lambda n: rng.choice([0, n // 2, n // 2, n]),
        "near": lambda n: min(n, n // 3 + rng.randint(0, 1)),
    }
    return u, [choices[style](n) for n in u]


@pytest.mark.sampled(2)
@pytest.mark.parametrize("seed", range(6))
def test_optimizers_equal_brute_force(seed):
    rng = random.Random(seed)
    for _ in range(1000):
        u, v = random_counts(rng)
        min_rows = rng.choice([0, 1, rng.randint(0, sum(u) + 1), sum(u) // 4])
        near_a_third = Fraction(1, 3) + Fraction(rng.randint(-1, 1), 10**30)
        theta = rng.choice([Fraction(rng.randint(0, 12), 12), Fraction(1, 2), near_a_third])
        case = (u, v, min_rows, theta)
        assert mpimine.optimize_confidence(u, v, min_rows) == naive.best_span("confidence", *case), case
        assert mpimine.optimize_support(u, v, theta) == naive.best_span("support", *case), case
        assert mpimine.optimize_gain(u, v, theta) == naive.best_span("gain", *case), case


@pytest.mark.parametrize("shape", ["rising", "falling", "noise"])
def test_long_hulls(shape):
    rng = np.random.default_rng(1)
    v = {"rising": np.arange(300), "falling": np.arange(300)[::-1], "noise": rng.integers(0, 300, 300)}[shape]
    u = np.full(300, 300)
    for min_rows in (1, 4000, 50_000):
        assert mpimine.optimize_confidence(u, v, min_rows) == naive.best_span("confidence", u, v, min_rows)


def test_a_float_threshold_means_what_was_typed():
    assert mpimine.optimize_support([10], [3], 0.3) == mpimine.Span(start=0, stop=1, rows=10, hits=3)
    assert mpimine.optimize_gain([10], [1], 0.1) == (0, 1, 10, 1)
    assert mpimine.optimize_support([10], [3], "30.0000000000000000000001%") is None


def test_a_long_threshold_keeps_its_side_of_every_ratio():
    for ratio in (Fraction(1, 3), Fraction(10**12, 3 * 10**12 + 1), Fraction(1, MAX_ROWS)):
        for nudge in (Fraction(1, 10**60), Fraction(-1, 10**60)):
            numerator, denominator = kernel_ratio(ratio + nudge)
            assert denominator < 2**63
            assert (Fraction(numerator, denominator) - ratio) * nudge > 0


@pytest.mark.parametrize(
    ("u", "v"), [([1, 2], [1]), ([1], [2]), ([1], [-1]), ([1.5], [1]), ([[1]], [[1]]), ([2**62], [1]), (["a"], ["b"])]
)
def test_impossible_counts_are_refused(u, v):
    with pytest.raises(ValueError, match=r"\bu\b"):
        mpimine.optimize_confidence(u, v, 1)


@pytest.mark.parametrize("seed", range(40))
def test_targets_that_are_screened_together_get_what_each_gets_alone(seed):
    rng = np.random.default_rng(seed)
    buckets, targets = rng.integers(8, 300), rng.integers(4, 20)
    u = rng.integers(0, rng.choice([3, 50, 2000]), buckets)
    rates = rng.choice([0, 0.05, 0.3, 1], targets) * np.where(rng.random((buckets, targets)) < 0.3, 0.7, 1)
    totals = np.column_stack([u, rng.binomial(u[:, None], rates)])
    goals = np.array([(0, lane, rng.integers(1, 10), 9) for lane in range(1, targets + 1)], optimize.GOAL)
    finest = (rng.random(buckets) < rng.choice([0, 0.5, 1])).astype(np.uint8)
    rest = int(u.max() + 1 + rng.random() * u.sum() / 4), np.array([1, seed % 2, seed % 2], np.uint8)
    together = optimize.best_ranges(totals, finest, goals, *rest)
    alone = zip(*(optimize.best_ranges(totals, finest, np.array([goal]), *rest) for goal in goals), strict=True)
    assert [found.tolist() for found in together] == [np.concatenate(found).tolist() for found in alone]
