"""Every search against brute force in fractions, on weights and values that floating point cannot sum."""

import os
from fractions import Fraction
from itertools import combinations_with_replacement

import naive
import numpy as np
import pandas as pd
import pytest

import mpimine
from mpimine.scan import summing

SEEDS = range(int(os.environ.get("MPIMINE_TEST_SEEDS", "20")))
KIND_OF = {"mean": "confidence"}
SEARCHES = [mpimine.mine, mpimine.mine_regions, mpimine.mine_subgroups]


class Problem:
    """A random target, weights and thresholds on so many rows, as options and as fractions."""

    def __init__(self, seed, rows, may_have_zeros=True):
        self.rng = rng = np.random.default_rng(seed)
        weights = [
            None,
            np.full(rows, 0.1),
            10 ** rng.uniform(-6, 6, rows),
            rng.choice([0.1, 0.2, 0.3, 0.0 if may_have_zeros else 0.7], rows),
            rng.integers(1, 4, rows),
        ][seed % 5]
        y = [
            rng.random(rows) < 0.5,
            rng.choice([0.1, 0.3, 0.7, -0.2], rows),
            np.where(np.arange(rows) == 3, rng.choice([1e20, -1e20]), rng.choice([-5.0, 0.25, 15.0], rows)),
            1e15 + rng.integers(0, 4, rows),
        ][seed // 5 % 4]
        self.columns, self.sign = {"y": y}, 1
        self.options = {"min_support": str(rng.choice(["0.05", "0.3", "0.6"])), "kinds": naive.KINDS, "quiet": True}
        if y.dtype == bool:
            self.theta = Fraction(int(rng.integers(3, 8)), 10)
            self.options |= {"targets": "y", "min_confidence": self.theta}
        else:
            self.theta = Fraction(10**15 + 2 if y.min() > 1e14 else 0.25)
            self.sign = int(rng.choice([1, -1]))
            self.options |= {"average": "y", "min_mean": self.theta, "lowest": self.sign < 0}
        self.weights = np.full(rows, Fraction(1))
        if weights is not None:
            self.columns["w"], self.options["weight"] = weights, "w"
            self.weights = np.array([Fraction(weight) for weight in weights.tolist()])
        self.totals = self.weights * [Fraction(value) for value in y.tolist()]
        self.min_weight = Fraction(self.options["min_support"]) * self.weights.sum()

    def sums(self, mask):
        return self.weights[mask].sum(), self.totals[mask].sum()

    def value(self, kind, weight, total):
        """Returns what a kind maximizes, or None below its threshold."""
        if not weight:
            return None
        if kind == "confidence":
            return self.sign * total / weight if weight >= self.min_weight else None
        gain = self.sign * (total - self.theta * weight)
        if gain < 0:
            return None
        return weight if kind == "support" else gain

    def best(self, kind, all_sums):
        values = [self.value(kind, *sums) for sums in all_sums]
        return max((value for value in values if value is not None), default=None)

    def found(self, result, data, kind):
        """Returns the best value of the rules of a kind, all of which must keep their threshold and their bound."""
        values = []
        for rule in result:
            if KIND_OF.get(rule.kind, rule.kind) == kind:
                mask = rule.mask(data, quiet=True)
                assert mask.sum() == rule.rows
                values.append(self.value(kind, *self.sums(mask)))
                assert values[-1] is not None, rule
                self._check_as_reported(rule, kind, values[-1])
        return max(values, default=None)

    def _check_as_reported(self, rule, kind, value):
        rate = rule.confidence if rule.mean is None else rule.mean
        if kind == "confidence":
            assert rule.support >= float(self.options["min_support"]) * (1 - 1e-15)
        else:
            assert self.sign * rate >= self.sign * float(self.theta)
        if rule.bound is not None and kind == "confidence":
            assert self.sign * rule.bound >= self.sign * rate
        elif rule.bound is not None:
            assert rule.bound >= (rule.support if kind == "support" else float(value))


def ranges_of(x):
    values = np.unique(x[~np.isnan(x)])
    return [(x >= low) & (x <= high) for low, high in combinations_with_replacement(values, 2)]


def short_of_all(problem, all_sums):
    return [sums for sums in all_sums if sums[0] < problem.weights.sum()]


@pytest.mark.parametrize("seed", SEEDS)
def test_ranges_are_optimal_and_coarse_buckets_bound_them(seed):
    problem = Problem(seed, 60)
    x = problem.rng.integers(0, 14, 60).astype(float)
    data = problem.columns | {"x": x}
    all_sums = [problem.sums(mask) for mask in ranges_of(x)]
    finest, coarse = (mpimine.mine(data, buckets=buckets, **problem.options) for buckets in (None, 3))
    for kind in naive.KINDS:
        assert problem.found(finest, data, kind) == problem.best(kind, all_sums)
        problem.found(coarse, data, kind)
    optima = {rule.kind: rule.bound for rule in finest}
    for rule in coarse:
        sign = problem.sign if rule.kind == "mean" else 1
        assert sign * rule.bound >= sign * optima[rule.kind]


@pytest.mark.sampled(5)
@pytest.mark.parametrize("seed", SEEDS)
def test_rectangles_are_optimal(seed):
    problem = Problem(seed, 50)
    a, b = problem.rng.integers(2, 7, (2, 50)).astype(float)
    data = problem.columns | {"a": a, "b": b}
    all_sums = [problem.sums(across & up) for across in ranges_of(a) for up in ranges_of(b)]
    rectangles = mpimine.mine_regions(data, **problem.options)
    monotone = mpimine.mine_regions(data, shape="x-monotone", **problem.options)
    assert all(rule.exact for rule in rectangles)
    for kind in naive.KINDS:
        best = problem.best(kind, all_sums)
        assert problem.found(rectangles, data, kind) == best
        at_least_as_good = problem.found(monotone, data, kind)
        assert best is None or at_least_as_good >= best


@pytest.mark.sampled(10)
@pytest.mark.parametrize("has_missing", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_one_range_short_of_all_rows_is_optimal(seed, has_missing):
    problem = Problem(seed, 40)
    x = problem.rng.integers(2, 9, 40).astype(float)
    x[: 6 * has_missing] = np.nan
    data = problem.columns | {"x": x}
    masks = [np.isnan(x), *ranges_of(x), *(mask | np.isnan(x) for mask in ranges_of(x))]
    all_sums = short_of_all(problem, map(problem.sums, masks))
    result = mpimine.mine_subgroups(data, depth=1, **problem.options)
    for kind in naive.KINDS:
        found, best = problem.found(result, data, kind), problem.best(kind, all_sums)
        if kind == "gain" or not has_missing:
            assert found == best, kind


@pytest.mark.sampled(10)
@pytest.mark.parametrize("values", [5, 13])
@pytest.mark.parametrize("seed", SEEDS)
def test_one_set_short_of_all_rows_is_optimal(seed, values):
    """Past 12 values, that holds only for gain. Each value has the same weights, so that none is rare."""
    problem = Problem(seed, 12 * values, may_have_zeros=False)
    if "w" in problem.columns:
        problem.columns["w"] = np.tile(problem.columns["w"][:12], values)
        problem.weights = np.tile(problem.weights[:12], values)
        problem.totals = problem.weights * [Fraction(value) for value in problem.columns["y"].tolist()]
        problem.min_weight = Fraction(problem.options["min_support"]) * problem.weights.sum()
    codes = np.arange(12 * values) // 12
    labels = [None if code == 0 and seed % 2 else f"v{code}" for code in codes]
    data = pd.DataFrame(problem.columns | {"label": labels})
    all_sums = [(0, 0)]
    for code in range(values):
        weight, total = problem.sums(codes == code)
        all_sums += [(weight + before, total + total_before) for before, total_before in all_sums]
    result = mpimine.mine_subgroups(data, depth=1, **problem.options)
    for kind in naive.KINDS:
        found = problem.found(result, data, kind)
        if kind == "gain" or values <= 12:
            assert found == problem.best(kind, all_sums[:-1]), kind


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_no_deeper_subgroup_breaks_its_threshold(seed):
    problem = Problem(seed, 80)
    a, b = problem.rng.integers(2, 9, (2, 80))
    data = pd.DataFrame(problem.columns | {"a": a, "b": b, "c": problem.rng.choice(list("pqr"), 80)})
    result = mpimine.mine_subgroups(data, beam=4, **problem.options)
    assert [problem.found(result, data, kind) for kind in naive.KINDS] != [None] * 3


def test_many_values_are_ordered_by_confidence_and_not_by_hits():
    """The small values are pure, and the large ones have more hits."""
    sizes = [(20, 18)] * 7 + [(200, 40)] * 7
    rows = [(f"v{value:02}", row < hits) for value, (count, hits) in enumerate(sizes) for row in range(count)]
    data = pd.DataFrame(rows, columns=["label", "y"])
    best = mpimine.mine_subgroups(data, depth=1, kinds="gain", min_confidence=0.5, quiet=True).best()[0]
    assert (best.rows, best.hits) == (140, 126)


def counted_table(seed):
    """Counts of 1 among them, and values that are rare by rows, by counts, and by both."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(list("abcdefgh"), 60, p=[0.3, 0.3, 0.2, 0.06, 0.05, 0.03, 0.03, 0.03])
    counts = np.where(labels == "e", 40, rng.choice([1, 1, 2, 3, 9], 60))
    a, b = rng.integers(2, 12, (2, 60))
    return pd.DataFrame({"a": a, "b": b, "label": labels, "y": rng.random(60) < 0.4, "n": counts})


def described(result):
    return [(rule.kind, str(rule), pytest.approx((rule.support, rule.confidence))) for rule in result]


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("seed", SEEDS[::7])
def test_a_table_of_counts_gives_the_rules_of_its_rows(seed, search):
    table, options = counted_table(seed), {"min_support": "0.1", "quiet": True}
    expanded = table.loc[table.index.repeat(table.n)].drop(columns="n").reset_index(drop=True)
    expected = [(r.kind, str(r), (r.support, r.confidence)) for r in search(expanded, **options)]
    assert described(search(table, weight="n", **options)) == expected != []


@pytest.mark.sampled(3)
@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("seed", [*SEEDS[::10], 21])
def test_scaling_all_weights_changes_no_rule(seed, search):
    """These factors round no weight. Equal weights are scaled exactly by any factor."""
    table, options = counted_table(seed), {"weight": "n", "min_support": "0.1", "quiet": True}
    for weights, factors in ((table.n, (2.0**-70, 3, 1e6, 0.375)), (1, (0.1, 1e-6 / 3, 1e30))):
        expected = [(r.kind, str(r), (r.support, r.confidence)) for r in search(table.assign(n=weights), **options)]
        for factor in factors:
            assert described(search(table.assign(n=weights * factor), **options)) == expected != []


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(("value", "other", "lowest"), [(0.3, 0.1, False), (0.7, 0.1, False), (0.1, 0.3, True)])
def test_a_value_that_is_written_like_the_minimum_mean_reaches_it(search, dtype, value, other, lowest):
    x = np.arange(100)
    data = {"x": x // 10, "z": x % 3, "y": np.where(x < 20, value, other).astype(dtype)}
    result = search(data, average="y", min_mean=str(value), lowest=lowest, kinds="support", quiet=True)
    assert max(rule.rows for rule in result) == 20


def test_saved_rules_of_the_lowest_means_keep_their_order(tmp_path):
    x = np.arange(200)
    data = {"strong": x, "weak": x % 50, "y": np.where(x < 20, 1.0, 9.0)}
    result = mpimine.mine(data, average="y", lowest=True, kinds="mean", quiet=True)
    result.save(tmp_path / "r.json")
    loaded = mpimine.load(tmp_path / "r.json")
    assert (loaded.best()[0].attribute, loaded.best()[0].mean) == ("strong", 1)
    assert str(loaded) == str(result)


@pytest.mark.parametrize("lanes", [[0], [0, 1]])
def test_a_limb_is_carried_before_it_overflows(lanes):
    """So many values of 38 bits pass 2**63 in one cell."""
    rows, blocks, value = 1 << 16, 600, 2**38 - 1
    counter = summing.SumCounter(summing.Quantity(("w",), 0, 1), 1, lanes)
    values, bits, cells = np.full(rows, float(value)), np.full((rows, 2), 3, np.uint8), np.zeros(rows, np.uint32)
    for _ in range(blocks):
        counter.begin_block(lambda _: values)
        counter.add(bits, 0, cells)
    counter.carried()
    low, high = counter.limbs(slice(1))[0, 0].tolist()
    assert (high, low) == divmod(rows * blocks * value, 2**38)
