"""What the table says, and what it leaves out."""

import numpy as np
import pytest
from helpers import mine, mixed_table, real_file

import mpimine


def test_one_line_a_pair_under_its_target_and_chance_only_counted():
    table = mixed_table(3000)
    lines = repr(mine(table)).splitlines()
    assert lines[2] == f"=> signal: base rate {table['signal'].mean():.1%}"
    assert [line.split()[0] for line in lines[3:5]] == ["rule", "normal"] and lines[5] == ""
    assert lines[6].startswith("=> noise") and lines[6].endswith("no rule stands out")
    assert "that chance could explain" in lines[8]


@pytest.mark.parametrize("search", [mpimine.mine, mpimine.mine_regions, mpimine.mine_subgroups])
def test_long_names_stay_within_120_columns(search):
    table = {name * 12: values for name, values in mixed_table(3000).items()}
    text = repr(search(table, holdout=0.2, given=f"{'few' * 12} > 0", buckets=50, quiet=True))
    assert max(map(len, text.splitlines())) <= 120 and "lift within" in text


@pytest.mark.parametrize("options", [{}, {"buckets": 20}, {"buckets": 20, "exact": True}])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_printed_rule_is_short_and_selects_the_same_rows(tmp_path, options, dtype):
    table = mixed_table(3000)
    table = {name: values.astype(dtype) if values.dtype == float else values for name, values in table.items()}
    (result := mine(table, numeric=["normal", "sorted", "gaps"], **options)).save(tmp_path / "r.json")
    assert repr(mpimine.load(tmp_path / "r.json")) == repr(result)
    for rule in result:
        premise = str(rule).split(" => ")[0]
        (again,) = mine(
            table, numeric=rule.attribute, targets=rule.target, given=premise, min_confidence=0, kinds="support"
        )
        assert (again.low, again.high) == (rule.low, rule.high)
        assert " = " in premise or len(premise) < 36


def test_a_far_threshold_a_small_premise_and_a_lift_within_a_premise_are_explained():
    bank = real_file("bank-full.csv")
    assert "far above the base rate of default" in repr(mine(bank, targets="default"))
    assert "--min-lift" not in repr(mine(bank, targets="default", min_lift=2))
    result = mine(bank, targets="y", given="poutcome=success", exclude="duration")
    assert "64.7% within the premise's 1,511 rows, 11.7% overall (a lift of 5.53)" in repr(result)
    assert all(rule.overall_lift == pytest.approx(rule.confidence * 45211 / 5289) for rule in result)
    assert any("fewer rows meet 'poutcome=success' (1,511)" in note for note in result.notes)


def test_a_target_that_is_never_true_gets_no_lines():
    result = mine({"x": np.arange(100), "y": np.zeros(100, bool)})
    assert "0.0%" not in repr(result) and "never true" in result.notes[0]
