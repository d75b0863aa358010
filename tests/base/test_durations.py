"""Durations as attributes and in conditions."""

import duckdb
import numpy as np
import pandas as pd
import pytest
from helpers import cli_rules, mine, run, spans

import mpimine

X = np.arange(100)


@pytest.mark.parametrize(
    ("waits", "low", "high"),
    [
        (pd.to_timedelta(X, "D"), "P60D", "P99D"),
        (pd.to_timedelta(X - 60, "h"), "P0D", "P1DT15H"),
        (pd.to_timedelta(1001 * (X - 100), "ms"), "-PT40.04S", "-PT1.001S"),
    ],
)
def test_durations_print_load_and_select_their_rows(tmp_path, waits, low, high):
    frame = pd.DataFrame({"x": waits, "y": X >= 60})
    mine(frame, kinds="gain", save_counts=tmp_path / "c.h5").save(tmp_path / "r.json")
    (rule,) = mpimine.load(tmp_path / "r.json").rules
    assert (rule.low, rule.high, rule.rows, rule.attribute_type) == (low, high, 40, "duration")
    assert (rule.mask(frame) == frame.y).all()
    assert duckdb.sql(f"SELECT count(*) FROM frame WHERE {rule.sql()}").fetchall() == [(40,)]
    assert cli_rules("rules", tmp_path / "c.h5", "--kinds", "gain")[0]["low"] == low


@pytest.mark.parametrize("literal", ["P2DT12H", "60h", "2.5d", '"2 days 12:00:00"', '"3600 minutes"'])
def test_a_duration_in_a_condition(literal):
    result = mine({"x": X, "wait": X.astype("timedelta64[h]")}, targets=f"wait >= {literal}", kinds="gain")
    assert list(spans(result).values()) == [(60, 99, 40, 40)]


def test_durations_survive_convert(tmp_path):
    pd.DataFrame({"x": pd.to_timedelta(X, "D"), "y": X >= 60}).to_parquet(tmp_path / "t.parquet")
    assert run("convert", tmp_path / "t.parquet", "-o", tmp_path / "t.h5").returncode == 0
    assert spans(mine(tmp_path / "t.h5"))["x", "y", "gain"] == ("P60D", "P99D", 40, 40)
