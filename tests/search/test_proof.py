"""`subgroups --exact` against brute force in fractions, also when it is stopped early."""

import itertools
import os
from fractions import Fraction
from types import SimpleNamespace

import naive
import numpy as np
import pytest
from conjunctions import Case
from helpers import real_file

import mpimine
from mpimine.search.subgroups.proof import prover, rounds, workers

SEEDS = int(os.environ.get("MPIMINE_TEST_SEEDS", "100"))


def seeds(quick):
    return [pytest.param(seed, marks=[pytest.mark.sweep] * (seed >= quick)) for seed in range(SEEDS)]


def prove(data, **options):
    return mpimine.mine_subgroups(data, **{"exact": True, "quiet": True} | options)


def solve(case, **options):
    return prove(case.frame, **case.options | options)


@pytest.fixture
def ticking(monkeypatch):
    """The kernel pauses after each node, and each look at the clock takes 20 ms."""
    clock = SimpleNamespace(monotonic=itertools.count(0.0, 0.02).__next__, process_time=float)
    monkeypatch.setattr(workers, "_STEP_WORK", 1)
    for module in (prover, rounds, workers):
        monkeypatch.setattr(module, "time", clock)


def bound_of(case, rule):
    """As the first part of a merit, which a float may miss by its last digits."""
    bound = Fraction(rule.bound) * (case.sign if rule.kind == "mean" else 1)
    return bound + abs(bound) / 2**50


@pytest.mark.parametrize("seed", seeds(quick=8))
def test_it_equals_brute_force(seed):
    case = Case(seed)
    rules = solve(case, threads=1 + seed % 2).rules
    for kind in naive.KINDS:
        for rule, merit, optimum in case.steps(rules, kind):
            assert merit == optimum, (kind, rule)
            if rule:
                assert rule.exact and bound_of(case, rule) == pytest.approx(optimum[0], rel=1e-14)


@pytest.mark.parametrize("seed", seeds(quick=6))
def test_stopped_at_random_its_bound_holds(seed, ticking):
    case = Case(10_000 + seed)
    rules = solve(case, threads=1, time_limit=10 ** np.random.default_rng(seed).uniform(-1.5, 1.5)).rules
    for kind in naive.KINDS:
        for rule, merit, optimum in case.steps(rules, kind):
            if rule:
                assert merit[0] <= optimum[0] <= bound_of(case, rule), rule
                assert merit[0] == optimum[0] or not rule.exact, rule


@pytest.mark.parametrize("seed", seeds(quick=3))
def test_a_gap_is_kept_and_the_order_of_work_changes_nothing(seed, request):
    case, gap = Case(20_000 + seed), ["0", "0.02", "0.3"][seed % 3]
    rules = solve(case, threads=1, gap=gap).rules
    for kind in naive.KINDS:
        for rule, merit, optimum in case.steps(rules, kind):
            if rule:
                most = merit[0] + Fraction(gap) * abs(merit[0])
                assert optimum[0] <= bound_of(case, rule) <= most + abs(most) / 2**48, rule
                assert merit[0] == optimum[0] or not rule.exact, rule
    request.getfixturevalue("ticking")
    assert solve(case, threads=2, gap=gap).rules == rules


def test_it_ends_where_no_rule_gains(ticking):
    """No bound is within any share of 0, so probes alone would go on for ever."""
    cells = np.indices((2, 2, 2)).reshape(3, -1)
    table = dict(zip("abc", cells, strict=True)) | {"y": cells.sum(0) % 2 == 0}
    (rule,) = prove(table, targets="y", depth=2, kinds="gain")
    assert rule.exact and rule.bound == 0


def test_before_any_search_support_is_bounded_by_the_hits():
    table = {"x": np.arange(100), "y": np.isin(np.arange(100), [5, 6, 7, 50, 90])}
    (rule,) = prove(table, kinds="support", min_confidence=0.5, time_limit=1e-9)
    assert (rule.rows, rule.bound, rule.exact) == (6, 0.1, False)


@pytest.mark.parametrize(
    ("name", "options", "gain", "confidence"),
    [
        pytest.param(
            "bank-full.csv", {"targets": "y", "exclude": "duration"}, 1355.0125, 0.481627, marks=pytest.mark.sweep
        ),
        ("german.data", {"targets": "column21=2"}, 86.4, 0.784314),
        pytest.param("magic04.data", {"targets": "column11=g"}, 2270.5682, 0.993909, marks=pytest.mark.sweep),
    ],
)
def test_known_optima(name, options, gain, confidence):
    rules = {rule.kind: rule for rule in prove(real_file(name), **options)}
    assert rules["gain"].hits - rules["gain"].base_rate * rules["gain"].rows == pytest.approx(gain, abs=5e-5)
    assert rules["confidence"].confidence == pytest.approx(confidence, abs=5e-7)
    assert all(rule.exact for rule in rules.values())


@pytest.mark.parametrize(
    ("depth", "quality"), [(2, 0.23973), (3, 0.24033), (4, 0.27666), pytest.param(5, 0.27684, marks=pytest.mark.sweep)]
)
def test_known_optima_of_abalone(depth, quality):
    """The quality is recall less the false positive rate."""
    (rule,) = prove(real_file("abalone.csv"), targets="class=M", using=list("abcde"[:depth]), depth=depth, kinds="gain")
    assert rule.exact and rule.hits / 1528 - (rule.rows - rule.hits) / 2649 == pytest.approx(quality, abs=5e-6)
