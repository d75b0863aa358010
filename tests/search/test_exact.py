"""`--exact` and `bound`, against the optimum over all ranges."""

import itertools
import random
from fractions import Fraction

import naive
import numpy as np
import pytest
from helpers import ROOT, cli_rules, cramped_plan, mine, mixed_table, run, spans, write_hdf5

import mpimine
from mpimine.search.ranges.exact import cells, owners, problems, pruning, rounds, sharing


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


@pytest.mark.sampled(2)
@pytest.mark.parametrize("order_rows", [4, 32, 10**6])
@pytest.mark.parametrize("seed", range(4))
def test_exact_equals_the_oracle_however_small_the_budget(monkeypatch, order_rows, seed):
    rng = random.Random(seed + order_rows)
    monkeypatch.setattr("mpimine.job.mining.plan_ranges", cramped_plan(order_rows, spare=500 * seed))
    monkeypatch.setattr(pruning, "_PAIRS_AT_ONCE", 1 + 5 * seed)
    for _ in range(15 if order_rows == 4 else 80):
        table, options, expected = random_case(rng)
        result = mine(table, exact=True, **options)
        assert {kind: found for (_, _, kind), found in spans(result).items()} == expected, (table, options)
        assert all(rule.exact for rule in result)


@pytest.mark.sampled(1)
@pytest.mark.parametrize("parts", [2, 5, 64])
def test_cells_rule_out_buckets_and_never_the_optimum(monkeypatch, parts):
    rng, narrow, spared = random.Random(parts), problems.AttributeProblems.narrow, []

    def watched(self, counts):
        before = self.open_rows.sum()
        narrow(self, counts)
        spared.append(before > self.open_rows.sum())

    monkeypatch.setattr(problems.AttributeProblems, "narrow", watched)
    monkeypatch.setattr(rounds, "MIN_PARTS", 2)
    monkeypatch.setattr(rounds, "wanted_cells", lambda rows: 14 * parts)
    for _ in range(250):
        table, options, expected = random_case(rng)
        result = mine(table, exact=True, kinds="confidence", **options)
        assert list(spans(result).values()) == [best for kind, best in expected.items() if kind == "confidence"]
    assert sum(spared) >= 5


@pytest.mark.sweep
@pytest.mark.launcher
def test_cells_on_ranks_and_threads_give_what_ordering_all_gives(tmp_path):
    path, options = write_hdf5(tmp_path / "t.h5", hard_table(cells._MIN_ROWS, 0)), ["--exact", "--holdout", "0.1"]
    assert "more finely" in run(path, *options, "--kinds", "confidence").stderr
    found = cli_rules(path, *options, "--kinds", "confidence", "--threads", 2, ranks=2)
    assert found == [rule for rule in cli_rules(path, *options) if rule["kind"] == "confidence"]


def objective(rule, rows, hits, table_rows):
    return {"confidence": hits / rows, "support": rows / table_rows, "gain": hits - rule.min_confidence * rows}[
        rule.kind
    ]


@pytest.mark.sampled(1)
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


@pytest.mark.sweep
@pytest.mark.launcher
def test_exact_in_little_memory_on_three_ranks_equals_finest_buckets(tmp_path):
    path, options = write_hdf5(tmp_path / "t.h5", mixed_table(150_000)), ["--holdout", "0.2", "--given", "few > 0"]
    exactly = [*options, "--exact", "--buckets", "30", "--memory", "128M"]
    assert "in 1 more pass" in run(path, *exactly).stderr
    found, finest = cli_rules(path, *exactly, "--checkpoint", tmp_path / "c", ranks=3), cli_rules(path, *options)
    # A p-value allows for fewer ranges where finest buckets show how many values there are.
    assert [rule | {"p_value": 0} for rule in found] == [rule | {"p_value": 0} for rule in finest]
    assert np.all([rule["exact"] for rule in finest])


def hard_table(rows, seed):
    rng, row = np.random.default_rng(seed), np.arange(rows)
    table = {
        "row": row,
        "zeros": np.where(rng.random(rows) < 0.9, 0, rng.normal(size=rows)),
        "neighbours": (np.float64(1).view(np.int64) + rng.integers(-rows // 8, rows // 8, rows)).view(np.float64),
    }
    targets = {"periodic": row % 7 >= 5, "even": row % 2 == 0, "half": rng.random(rows) < 0.5}
    return table | targets | {"rare": rng.random(rows) < 0.002, "block": abs(row - rows // 2) < rows // 10}


@pytest.mark.sampled(1)
@pytest.mark.launcher
@pytest.mark.parametrize(("ranks", "threads"), [(None, 1), (None, 3), (2, 1), (3, 2), (16, 1)])
def test_hard_cases_at_a_tiny_budget_equal_the_oracle(tmp_path, ranks, threads):
    table = hard_table(420, ranks or threads)
    arguments = (write_hdf5(tmp_path / "t.h5", table), "--exact", "--buckets", 9, "--threads", threads)
    program = [str(ROOT / "tests" / "cramped.py")]
    found = {(r["attribute"], r["target"], r["kind"]): r for r in cli_rules(*arguments, ranks=ranks, program=program)}
    for attribute, target, kind in itertools.product(list(table)[:3], list(table)[3:], naive.KINDS):
        rule = found.get((attribute, target, kind))
        expected = naive.best_rule(kind, table[attribute].tolist(), table[target].tolist(), 21)
        assert (rule and (rule["low"], rule["high"], rule["rows"], rule["hits"])) == expected


@pytest.mark.parametrize("options", [{}, {"min_lift": 1, "holdout": 0.1}, {"kinds": "confidence", "min_rows": 50}])
def test_large_hard_cases_equal_finest_buckets(options):
    table = hard_table(140_000, 0)
    assert spans(mine(table, exact=True, buckets=300, threads=3, **options)) == spans(mine(table, **options))


def test_the_announced_number_of_passes_is_true(monkeypatch, capsys):
    scanned, scan = [], sharing.OpenRows.run
    monkeypatch.setattr(sharing.OpenRows, "run", lambda *given: scanned.append(given[2:]) or scan(*given))
    monkeypatch.setattr("mpimine.job.mining.plan_ranges", cramped_plan(1 << 19, spare=0))
    for free, passes in ((1 << 30, "1 more pass"), (0, "3 more passes")):
        monkeypatch.setattr(rounds, "free_scratch_bytes", lambda free=free: free)
        scanned.clear()
        mpimine.mine(hard_table(9000, 0), exact=True, buckets=50, threads=1)
        assert passes in capsys.readouterr().err and scanned == [(0, 9000)] * int(passes[0])


def test_a_stop_keeps_the_attributes_that_are_settled(monkeypatch, tmp_path):
    path, settle, settled = write_hdf5(tmp_path / "t.h5", hard_table(9000, 0)), owners.Owner.settle, []

    def stopping_once(self, *given):
        settled.append(self._ownership.binning.column.name)
        if len(settled) == 2:
            raise mpimine.MpimineError("stopped")
        settle(self, *given)

    monkeypatch.setattr(owners.Owner, "settle", stopping_once)
    with pytest.raises(mpimine.MpimineError, match="stopped"):
        mine(path, exact=True, buckets=50, checkpoint=tmp_path / "c")
    assert spans(mine(path, exact=True, buckets=50, checkpoint=tmp_path / "c")) == spans(mine(path))
    assert settled == [sorted(set(settled))[place] for place in (0, 1, 1, 2)]
