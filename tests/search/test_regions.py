import random
import re
from fractions import Fraction
from itertools import pairwise

import naive
import numpy as np
import pytest
from helpers import assert_one_message, cli_rules, mine, mixed_table, real_file, run, write_hdf5

import mpimine


def regions(data, **options):
    return mpimine.mine_regions(data, quiet=True, **options)


def random_grid(rng, most):
    """(u, v, a table with those counts, thresholds). Every row and column of the grid occurs in the table."""
    columns, height, size = rng.randint(1, most), rng.randint(1, most), rng.choice([1, 2, 6])
    u = [[rng.randint(0, size) for _ in range(height)] for _ in range(columns)]
    v = [[rng.randint(0, rows) for rows in column] for column in u]
    rows = [(i, j, k < v[i][j]) for i in range(columns) for j in range(height) for k in range(u[i][j])]
    rows += [(i, j, None) for i in range(columns) for j in range(height)] + [(None, 0, True)]
    table = dict(zip("aby", map(list, zip(*rows, strict=True)), strict=True))
    return u, v, table, {"min_rows": rng.randint(1, 8), "min_confidence": Fraction(rng.randint(0, 6), 6)}


@pytest.mark.sampled(1)
@pytest.mark.parametrize("seed", range(3))
def test_rectangles_equal_brute_force(seed):
    rng = random.Random(seed)
    for _ in range(80):
        u, v, table, thresholds = random_grid(rng, 6)
        result = regions(table, numeric=["a", "b"], grid=6, **thresholds)
        found = {r.kind: (*r.boxes[0][0], *r.boxes[0][1], r.rows, r.hits) for r in result}
        assert all(rule.exact and len(rule.boxes) == 1 for rule in result)
        for kind in naive.KINDS:
            assert found.get(kind) == naive.best_rectangle(kind, u, v, *thresholds.values()), (u, v, thresholds)


@pytest.mark.sampled(1)
@pytest.mark.parametrize("seed", range(3))
def test_monotone_gain_equals_brute_force_and_the_others_meet_their_threshold(seed):
    rng = random.Random(seed)
    for _ in range(80):
        u, v, table, thresholds = random_grid(rng, 4)
        rules = {rule.kind: rule for rule in regions(table, numeric=["a", "b"], shape="x-monotone", **thresholds)}
        possible = naive.monotone_counts(u, v)
        for kind in naive.KINDS:
            scores = {counts: naive.merit(kind, *counts, *thresholds.values()) for counts in possible}
            best = max(filter(None, scores.values()), default=None)
            assert (kind in rules) == (best is not None)
            if best is not None:
                rule, rectangle = rules[kind], naive.best_rectangle(kind, u, v, *thresholds.values())
                assert scores[rectangle[4:]] <= scores[rule.rows, rule.hits]
                assert rule.exact == (kind == "gain") and (not rule.exact or scores[rule.rows, rule.hits] == best)
                for (a, b), (next_a, next_b) in pairwise(rule.boxes):
                    assert next_a[0] == a[1] + 1 and b[0] <= next_b[1] and next_b[0] <= b[1]


def selected(rule, table):
    a, b = (table[name] for name in rule.attributes)
    return sum((a >= x[0]) & (a <= x[1]) & (b >= y[0]) & (b <= y[1]) for x, y in rule.boxes)


@pytest.mark.parametrize("shape", ["rectangle", "x-monotone"])
def test_the_boxes_are_disjoint_and_select_the_reported_rows(shape):
    table = mixed_table(30_000)
    result = regions(table, shape=shape, grid=9, buckets=100, holdout=0.25, min_lift=1.05)
    assert len(result) == 10 * 2 * 3
    single = {(r.attribute, r.target): r for r in mine(table, buckets=100, holdout=0.25, kinds="confidence")}
    for rule in result:
        inside = selected(rule, table)
        assert (inside.max(), inside.sum()) == (1, rule.rows + rule.holdout_rows)
        assert table[rule.target][inside > 0].sum() == rule.hits + rule.holdout_hits
        if rule.kind == "confidence":
            assert rule.alone == max(single[name, rule.target].confidence for name in rule.attributes)
            assert rule.adds == pytest.approx(rule.confidence - rule.alone)


def planted(rate_of):
    rng = np.random.default_rng(0)
    table = {name: rng.random(100_000) for name in ("a", "b", "other")}
    return table | {"y": rng.random(100_000) < rate_of(table["a"], table["b"])}


def test_a_rectangle_that_neither_attribute_shows_alone():
    def rate(a, b):  # 40% along either axis, and 85% where the two stripes cross
        return 0.4 + 0.8 * ((abs(a - 0.375) < 0.125) - 0.25) * ((abs(b - 0.625) < 0.125) - 0.25)

    table = planted(rate)
    assert min(rule.p_value for rule in mine(table)) > 0.05
    assert regions(table).best(1)[0].attributes == ("a", "b")
    (rule,) = regions(table, kinds="gain").best(1)
    assert np.ravel(rule.boxes) == pytest.approx([0.25, 0.5, 0.5, 0.75], abs=0.01)
    assert rule.p_value < 1e-9 and rule.confidence > 0.8


def test_a_diagonal_band():
    table = planted(lambda a, b: np.where(abs(a - b) < 0.12, 0.85, 0.15))
    (rule,) = regions(table, shape="x-monotone", kinds="gain").best(1)
    inside, band = selected(rule, table) > 0, abs(table["a"] - table["b"]) < 0.12
    assert rule.attributes == ("a", "b") and (inside & band).sum() / (inside | band).sum() > 0.9


def test_noise_gives_no_significant_region():
    for shape in ("rectangle", "x-monotone"):
        assert min(rule.p_value for rule in regions(planted(lambda a, b: 0.45), shape=shape)) > 0.05


@pytest.mark.sampled(1)
@pytest.mark.launcher
@pytest.mark.parametrize("shape", ["rectangle", "x-monotone"])
def test_equal_rules_on_three_ranks_and_from_a_checkpoint(tmp_path, shape):
    arguments = ["regions", write_hdf5(tmp_path / "t.h5", mixed_table(210_000)), "--shape", shape, "--grid", "12"]
    expected, checkpoint = cli_rules(*arguments), ["--checkpoint", tmp_path / "c"]
    assert expected[0]["attributes"] == ["few", "gaps"]
    assert cli_rules(*arguments, *checkpoint, ranks=3) == cli_rules(*arguments, *checkpoint) == expected


def test_a_large_request_is_split_into_passes_or_refused():
    table, options = mixed_table(3000), {"grid": 100, "kinds": "gain"}
    with pytest.raises(mpimine.InputError, match="needs at least") as refusal:
        regions(table, memory="100M", **options)
    tight = regions(table, memory=re.findall(r"--memory (\d+M)", str(refusal.value))[1], **options)
    assert tight.rules == regions(table, **options).rules
    assert any("passes" in note for note in tight.notes)


def test_one_attribute_is_not_enough(tmp_path):
    assert_one_message(run("regions", write_hdf5(tmp_path / "t.h5", {"x": [2, 3], "y": [0, 1]})), 2, "two numeric")


def test_the_table_shows_the_purest_region_and_none_that_adds_nothing():
    result = regions(real_file("magic04.data"), targets="column11=g")
    lines = [line for line in repr(result).splitlines() if line.endswith(("gain", "confidence", "support"))]
    purest = max(rule.confidence for rule in result)
    assert any(f"{purest:.1%}" in line for line in lines[:5])
    assert all(re.search(r" \+[\d,.]+%?  \w", line) for line in lines)
