"""What a run says about the columns that it leaves out, and about files that it cannot read."""

import errno

import numpy as np
import pandas as pd
import pytest
from helpers import mine

from mpimine import InputError
from mpimine.base.reading import reading

X = np.arange(100)


@pytest.fixture
def path(tmp_path):
    columns = {"x": X, "job": "clerk", "town": "Rome", "loan": X % 2, "y": X >= 60, "z": ["oops", *X[1:]]}
    pd.DataFrame(columns).to_csv(tmp_path / "t.csv", index=False)
    return tmp_path / "t.csv"


def test_one_line_names_what_was_not_searched(path):
    lines = [note for note in mine(path, targets="y", exclude="town").notes if note.startswith("not searched")]
    assert lines == ["not searched: job, z (text); loan (yes/no)"]


def test_a_column_in_a_condition_counts_as_used(path):
    assert mine(path, given="job = clerk", exclude="z").notes == ["not searched: town (text)"]


def test_numeric_is_silent_about_other_columns(path):
    assert any("'oops'" in note for note in mine(path).notes)
    assert mine(path, numeric="x").notes == []


@pytest.mark.parametrize(
    ("error", "is_damage"),
    [
        (EOFError("the file ends early"), True),
        (OSError("bad checksum"), True),
        (OSError(errno.EMFILE, "Too many open files"), False),
        (OSError(errno.EACCES, "Permission denied"), False),
        (NotImplementedError("an unknown codec"), False),
    ],
)
def test_only_damage_is_called_damage(error, is_damage):
    with pytest.raises(InputError, match=r"column 'x' of t\.h5") as raised, reading("t.h5", "x"):
        raise error
    assert ("damaged" in str(raised.value)) == is_damage


def test_lost_digits_stop_a_run_only_where_the_column_is_mined(tmp_path):
    for name, ids in (("a", 2**60 + X), ("b", X / 2)):
        pd.DataFrame({"id": ids, "x": X, "y": X >= 60}).to_parquet(tmp_path / f"{name}.parquet")
    assert mine(tmp_path, numeric="x", kinds="gain").rules[0].rows == 80
    with pytest.raises(InputError, match="do not fit float64"):
        mine(tmp_path)
