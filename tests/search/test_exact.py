"""`--exact` and `bound`, against the optimum over all ranges."""

import random
from fractions import Fraction

import naive
import numpy as np
import pytest
from helpers import cli_rules, mine, mixed_table, run, spans, write_hdf5

from mpimine.search import passes as mining
from mpimine.search.exact import rounds as exact


def random_case(rng):
    rows = rng.choice([20, 60, 150])
    value = rng.choice(
        [
            lambda: rng.randint(2, 25),
            lambda: rng.choice([0, 0, rng.random()]),
            lambda: rng.choice([-1, 1]) * 10.0 ** rng.randint(-300, 300),
            lambda: rng.choice([-(2**63), 2**63 - 1, rng.randint(0, 500)]),
            rng.random,
        ]
    )
    x, rate, period = sorted(value() for _ in range(rows)), rng.choice([0, 0.1, 0.5, 0.9, 1]), rng.randint(2, 5)
    y = rng.choice(
        [
            [rng.random() < rate for _ in x],
            [row % period == 0 for row in range(rows)],  # ties everywhere
            [row // (4 * period) % 2 == 0 for row in range(rows)],  # pure intervals
        ]
    )
    table = [(a, b, True) for a, b in zip(x, y, strict=True)]
    table += [rng.choice([(None, True, True), (value(), None, True), (value(), True, False)]) for _ in range(rows // 3)]
    rng.shuffle(table)
    x, y, given = map(list, zip(*table, strict=True))
    options = {"min_rows": rng.randint(1, rows // 2), "min_confidence": Fraction(rng.randint(0, 6), 6)}
    counted = [truth if premise else None for truth, premise in zip(y, given, strict=True)]
    expected = {kind: naive.best_rule(kind, x, counted, *options.values()) for kind in naive.KINDS}
    options |= {
        "numeric": "x",
        "targets": "y",
        "given": "given",
        "buckets": rng.randint(1, 12),
        "seed": rng.randint(0, 9),
    }
    return {"x": x, "y": y, "given": given}, options, {kind: best for kind, best in expected.items() if best}


@pytest.mark.parametrize("slice_rows", [4, 16, 10**6])
@pytest.mark.parametrize("seed", range(4))
def test_exact_equals_the_oracle_however_small_the_slices(monkeypatch, slice_rows, seed):
    plan, rng = mining.plan_range_passes, random.Random(seed + slice_rows)
    monkeypatch.setattr(
        mining, "plan_range_passes", lambda *given: [t._replace(slice_rows=slice_rows) for t in plan(*given)]
    )
    monkeypatch.setattr(exact, "_WORTH_SPLITTING", seed * 20)
    monkeypatch.setattr(exact, "_ROWS_A_PART", 3)
    for _ in range(15 if slice_rows == 4 else 60):
        table, options, expected = random_case(rng)
        result = mine(table, exact=True, **options)
        assert {kind: found for (_, _, kind), found in spans(result).items()} == expected, (table, options)
        assert all(rule.exact for rule in result)


def objective(rule, rows, hits, table_rows):
    return {"confidence": hits / rows, "support": rows / table_rows, "gain": hits - rule.min_confidence * rows}[
        rule.kind
    ]


@pytest.mark.parametrize("seed", range(4))
def test_no_range_beats_the_bound(seed):
    rng = random.Random(seed)
    for _ in range(100):
        table, options, expected = random_case(rng)
        result = mine(table, **options)
        for rule in result:
            own = objective(rule, rule.rows, rule.hits, result.rows)
            assert rule.bound + 1e-12 >= objective(rule, *expected[rule.kind][2:], result.rows), (table, options)
            assert not rule.exact or (rule.bound == pytest.approx(own) and expected[rule.kind][2] == rule.rows)
        if len(result) < len(expected):
            assert "a finer one might" in result.notes[-1]


def test_the_bound_is_tight_on_millions_of_rows():
    rules = mine(mixed_table(2_000_000), kinds="confidence").rules
    assert len(rules) == 10 and all(0 <= rule.bound - rule.confidence < 0.02 for rule in rules)


@pytest.mark.launcher
def test_exact_in_little_memory_on_three_ranks_equals_finest_buckets(tmp_path):
    path, options = write_hdf5(tmp_path / "t.h5", mixed_table(150_000)), ["--holdout", "0.2", "--given", "few > 0"]
    exactly = [*options, "--exact", "--buckets", "30", "--memory", "128M"]
    assert "more passes" in run(path, *exactly).stderr
    found, finest = cli_rules(path, *exactly, "--checkpoint", tmp_path / "c", ranks=3), cli_rules(path, *options)
    # A p-value allows for fewer ranges where finest buckets show how many values there are.
    assert [rule | {"p_value": 0} for rule in found] == [rule | {"p_value": 0} for rule in finest]
    assert np.all([rule["exact"] for rule in finest])
