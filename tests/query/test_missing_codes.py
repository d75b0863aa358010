"""--missing, for all columns and for one, in every format."""

import sqlite3

import numpy as np
import pandas as pd
import pytest
from helpers import cli_rules, mine, spans, write_hdf5

import mpimine

X = np.arange(100)
Y = X >= 60


@pytest.fixture(params=["frame", "csv", "parquet", "h5"])
def stored(request, tmp_path):
    def store(**columns):
        frame, path = pd.DataFrame(columns), tmp_path / f"t.{request.param}"
        if request.param == "frame":
            return frame
        if request.param == "h5":
            return write_hdf5(
                path, {n: np.array(v, "S" if isinstance(v[0], str) else None) for n, v in columns.items()}
            )
        (frame.to_csv if request.param == "csv" else frame.to_parquet)(path, index=False)
        return path

    return store


def gain(result, attribute="x", target="y"):
    return spans(result)[attribute, target, "gain"]


@pytest.mark.parametrize(("no", "yes"), [(0, 1), (0.0, 1.0), ("no", "yes"), ("N", "Y")])
def test_a_code_spares_a_two_valued_column(stored, no, yes):
    result = mine(stored(x=X, y=np.where(Y | (X == 1), yes, no).tolist()), missing=[0, "no", "n"])
    assert gain(result) == (60, 99, 40, 40)
    assert result.rules[0].base_rate == 0.41
    assert any("spares 'y'" in note for note in result.notes)


def test_a_third_value_is_still_missing(stored):
    result = mine(stored(x=X, y=np.where(X >= 90, 9, Y)), missing=[0, 9])
    assert gain(result) == (60, 89, 30, 30)
    assert result.rules[0].base_rate == pytest.approx(30 / 90)


def test_a_third_value_in_the_last_row_ends_the_sparing(stored):
    x = np.append(np.tile([0, 5], 3000), 7)
    assert gain(mine(stored(x=x, y=x != 5), missing=0)) == (7, 7, 1, 1)


@pytest.mark.parametrize("missing", ["x=70", {"x": [70]}, {"x": 70.0}])
def test_a_code_of_one_column_leaves_the_others(stored, missing):
    result = mine(stored(x=np.where(X >= 90, 70, X), z=X, y=Y), missing=missing)
    assert (gain(result), gain(result, "z")) == ((60, 89, 29, 29), (60, 99, 40, 40))


def test_a_column_is_not_spared_its_own_code(stored):
    result = mine(stored(x=X, y=Y.astype(int)), missing="y=0", targets="y")
    assert result.rules[0].base_rate == 1


def test_a_word_among_numbers_matches(tmp_path):
    pd.DataFrame({"x": ["unknown", *X[1:]], "y": Y}).to_csv(tmp_path / "t.csv", index=False)
    result = mine(tmp_path / "t.csv", missing="unknown")
    assert gain(result) == (60, 99, 40, 40)
    assert not result.notes


def test_a_code_that_matches_nothing_gets_a_note(stored):
    (note,) = mine(stored(x=X, y=Y), missing=[99, -999, "x=500", "no_column=1", "NA"]).notes
    assert "'-999', 'no_column=1', 'x=500' matches nothing" in note


def test_a_mapping_must_name_a_column(stored):
    with pytest.raises(mpimine.InputError, match="no column 'xx'"):
        mine(stored(x=X, y=Y), missing={"xx": [1]})


def test_masks_and_sql_know_the_codes_of_each_column(tmp_path):
    frame = pd.DataFrame({"x": X, "z": X, "g": X % 2, "y": Y})
    mine(frame, missing=["x=70", "0"], given="not g", targets="y").save(tmp_path / "r.json")
    database = sqlite3.connect(":memory:")
    frame.to_sql("t", database)
    rules = mpimine.load(tmp_path / "r.json").rules
    assert {rule.rows for rule in rules if rule.kind == "gain"} == {19, 20}
    for rule in rules:
        assert rule.mask(frame).sum() == rule.rows
        assert database.execute(f"SELECT count(*) FROM t WHERE {rule.sql()}").fetchone() == (rule.rows,)
    database.close()


@pytest.mark.launcher
def test_sparing_is_decided_across_ranks(tmp_path):
    path = write_hdf5(tmp_path / "t.h5", {"x": X, "y": Y.astype(int)})
    rules = cli_rules(path, "--missing", "0", "--kinds", "gain", ranks=3)
    assert [(rule["rows"], rule["base_rate"]) for rule in rules] == [(40, 0.4)]
