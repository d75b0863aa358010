"""What a rule means, on tables in memory."""

import random
import re
from fractions import Fraction

import naive
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import mine, mixed_table, spans

import mpimine


@pytest.mark.parametrize("seed", range(60))
def test_rules_equal_the_oracle_on_rows(seed):
    rng = random.Random(seed)
    rows = rng.randint(8, 120)
    x = [rng.choice([None, rng.randint(-9, 9), rng.randint(2, 40), rng.randint(2, 40)]) for _ in range(rows - 1)] + [5]
    y, g = ([True] + [rng.choice([True, True, False, False, None]) for _ in range(rows - 1)] for _ in "yg")
    min_rows, theta = rng.randint(1, rows // 4), Fraction(rng.randint(1, 9), 10)
    found = spans(mine({"x": x, "y": y, "g": g}, targets="y", given="g", min_rows=min_rows, min_confidence=theta))
    counted = [truth if premise else None for truth, premise in zip(y, g, strict=True)]
    for kind in naive.KINDS:
        assert found.get(("x", "y", kind)) == naive.best_rule(kind, x, counted, min_rows, theta)


@pytest.mark.parametrize("buckets", [3, 50, 1000])
def test_filtering_by_a_bucketed_rule_gives_its_rows_and_hits(buckets):
    table = mixed_table(60_000)
    rules = mine(table, buckets=buckets, min_lift=1.01).rules
    assert len(rules) >= 10
    for rule in rules:
        values, target = table[rule.attribute], table[rule.target]
        inside = (values >= rule.low) & (values <= rule.high)
        assert (inside.sum(), (inside & target).sum()) == (rule.rows, rule.hits)
        assert rule.low in values and rule.high in values
        assert (rule.support, rule.base_rate) == (rule.rows / 60_000, target.mean())
        assert rule.lift == pytest.approx(rule.hits / rule.rows / target.mean())
        assert rule.min_confidence == pytest.approx(1.01 * target.mean())


def test_thresholds_are_inclusive_as_typed():
    x = np.arange(100)
    assert spans(mine({"x": x, "y": x < 7}, min_support=0.07))["x", "y", "confidence"] == (0, 6, 7, 7)
    assert spans(mine({"x": [5] * 10, "y": x[:10] < 3}, min_confidence=0.3))["x", "y", "support"] == (5, 5, 10, 3)


def test_a_pure_range_is_padded_to_the_minimum_and_the_lowest_wins():
    x = np.arange(1, 21)
    assert spans(mine({"x": x, "y": (x >= 9) & (x <= 12)}, min_rows=6))["x", "y", "confidence"] == (7, 12, 6, 4)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.float16])
def test_the_table_never_rounds_a_bound_onto_other_rows(dtype):
    x = np.array([0.0101, 0.0129, 0.0146] * 20, dtype)
    printed = re.search(r"x in \[(\S+), (\S+)\]", repr(mine({"x": x, "y": x == x[1]})))
    for read_as in (dtype, np.float64):
        values, low, high = x.astype(read_as), read_as(printed[1]), read_as(printed[2])
        assert (((values >= low) & (values <= high)) == (x == x[1])).all()


@pytest.mark.parametrize(
    ("base", "dtype"), [(1_700_000_000, "i8"), (2**62, "i8"), (2**64 - 200, "u8"), (-(2**63), "i8")]
)
@pytest.mark.parametrize("buckets", [None, 100])
def test_large_integers_stay_distinct(base, dtype, buckets):
    steps = np.tile(np.arange(100), 100)
    table = {"x": np.array(base, dtype) + steps.astype(dtype), "y": (steps >= 41) & (steps <= 47)}
    assert spans(mine(table, buckets=buckets))["x", "y", "confidence"] == (base + 41, base + 47, 700, 700)


def test_infinities_are_values_and_nan_is_in_no_range():
    x = np.array([-np.inf, -1, 2, np.inf, np.inf, np.nan, np.nan])
    found = spans(mine({"x": x, "up": ~(x <= 2), "down": x < 0}))
    assert found["x", "up", "gain"] == (np.inf, np.inf, 2, 2)
    assert found["x", "down", "gain"] == (-np.inf, -1, 2, 2)


def test_degenerate_columns():
    y = np.arange(1000) % 4 == 0
    table = {"constant": np.full(1000, 7), "zeros": np.maximum(np.arange(1000) - 949, 0), "void": y * np.nan, "y": y}
    for buckets in (None, 10):
        found = spans(mine(table, kinds="confidence", min_support="96%", buckets=buckets))
        assert found.keys() == {("constant", "y", "confidence"), ("zeros", "y", "confidence")}
        assert found["constant", "y", "confidence"] == (7, 7, 1000, 250)
        low, high, rows, hits = found["zeros", "y", "confidence"]
        assert (low, rows, hits) == (0, 950 + high, y[: 950 + high].sum())


def test_rules_are_ordered_by_name_whatever_the_order_of_the_columns():
    table = mixed_table(500)
    rules = mine(table, given=["few > 1", "few < 5"]).rules
    assert rules == mine(dict(reversed(table.items())), given=["few < 5", "few > 1"]).rules
    order = [(r.given, r.target, r.attribute, r.kind) for r in rules]
    assert order == sorted(order)


def test_roles():
    x = np.arange(40)
    table = {
        "x": x,
        "bit": x % 2,
        "word": np.where(x < 9, "Yes", "no"),
        "late": np.append(x[1:] % 2, 2),
        "t": ["a"] * 40,
    }

    def pairs(**options):
        return {(rule.attribute, rule.target) for rule in mine(table, **options).rules}

    assert pairs() == {(a, t) for a in ("x", "late") for t in ("bit", "word")}
    assert pairs(numeric="bit") == {("bit", "word")}
    assert pairs(exclude=["l*", "bit"]) == {("x", "word")}
    assert pairs(targets="x > 3") == {("late", "x > 3")}
    assert pairs(targets="late") == {("x", "late=0"), ("x", "late=1"), ("x", "late=2")}


def test_every_kind_of_table_in_memory():
    table = mixed_table(300)
    frame, expected = pd.DataFrame(table), mine(table).rules
    masked = table | {"gaps": np.ma.masked_invalid(table["gaps"])}
    forms = [frame, frame.convert_dtypes(), pa.table(table), frame.to_records(index=False), masked]
    for form in [*forms, {name: values.tolist() for name, values in table.items()}]:
        assert mine(form).rules == expected
    assert len(mine(frame).to_pandas()) == len(expected)


def test_nullable_integers_keep_every_digit():
    frame = pd.DataFrame({"x": pd.array([2**62 + 1, None, 2**62 + 2], "Int64"), "y": pd.array([True, True, None])})
    assert mine(frame).to_pandas()["low"].tolist() == [2**62 + 1] * 3


def test_the_memory_budget_changes_no_rule_and_a_refusal_names_one_that_works():
    table = mixed_table(30_000)
    options = {"targets": ["few", "signal", "noise"], "buckets": 20_000}
    with pytest.raises(mpimine.InputError, match="needs at least") as refusal:
        mine(table, memory="10M", **options)
    tight = mine(table, memory=re.findall(r"--memory (\d+M)", str(refusal.value))[1], **options)
    assert any("passes" in note for note in tight.notes)
    assert tight.rules == mine(table, **options).rules
