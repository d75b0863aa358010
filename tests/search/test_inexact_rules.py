"""Rules that need not be optimal still keep a promise: a tight bound, or the best corner of the hull."""

import random
from fractions import Fraction

import naive
import numpy as np
import pytest
from helpers import mine

import mpimine


@pytest.mark.parametrize("seed", range(3))
def test_monotone_regions_are_as_good_as_any_corner_of_the_hull(seed):
    rng, beats_rectangles = random.Random(seed), set()
    for _ in range(20):
        u = [[rng.randint(1, 5) for _ in range(4)] for _ in range(4)]
        v = [[rng.randint(0, rows) for rows in column] for column in u]
        rows = [(a, b, k < v[a][b]) for a in range(4) for b in range(4) for k in range(u[a][b])]
        table = dict(zip("aby", map(np.array, zip(*rows, strict=True)), strict=True))
        min_rows, theta = rng.randint(5, 25), Fraction(rng.randint(6, 8), 10)
        result = mpimine.mine_regions(table, shape="x-monotone", min_rows=min_rows, min_confidence=theta, quiet=True)
        found = {rule.kind: naive.merit(rule.kind, rule.rows, rule.hits, min_rows, theta) for rule in result.rules}
        corners = naive.hull_corners(naive.monotone_counts(u, v))
        for kind in ("confidence", "support"):
            merits = [merit for corner in corners if (merit := naive.merit(kind, *corner, min_rows, theta))]
            if merits:
                assert found[kind] >= max(merits), (kind, u, v, min_rows, theta)
                rectangle = naive.best_rectangle(kind, u, v, min_rows, theta)
                if found[kind] > naive.merit(kind, *rectangle[4:], min_rows, theta):
                    beats_rectangles.add(kind)
    assert beats_rectangles == {"confidence", "support"}


@pytest.mark.parametrize("seed", range(3))
def test_support_and_gain_bounds_are_within_a_few_buckets_of_the_optimum(seed):
    rows, depth, rng = 600, 10, np.random.default_rng(seed)
    x = np.arange(rows)
    y = rng.random(rows) < np.where((x > 243) & (x < 356), 0.9, 0.03)
    rules = {rule.kind: rule for rule in mine({"x": x, "y": y}, buckets=rows // depth)}
    assert not rules["support"].exact and not rules["gain"].exact

    # Each end can shed a bucket's misses, and at a confidence of 1/2 each hit that it keeps pays for two rows.
    *_, most_rows, _ = naive.best_rule("support", x.tolist(), y.tolist())
    assert most_rows <= round(rules["support"].bound * rows) <= most_rows + 4 * depth
    *_, gain_rows, gain_hits = naive.best_rule("gain", x.tolist(), y.tolist())
    assert 0 <= rules["gain"].bound - (gain_hits - gain_rows / 2) <= depth


def test_the_support_bound_is_a_share_of_the_mined_rows():
    x = np.arange(400)
    (rule,) = mine({"x": x, "y": x < 100}, kinds="support", holdout=0.5)
    assert rule.exact and rule.bound == pytest.approx(rule.support)
