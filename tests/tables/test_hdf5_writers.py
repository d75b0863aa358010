"""What pandas, astropy and vaex add to HDF5."""

import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.table import MaskedColumn, Table
from helpers import mine, spans

X = np.arange(100)
Y = X >= 60
GONE = X % 7 == 0
HOURS = pd.date_range("2020-01-01", periods=100, freq="h")


@pytest.mark.parametrize("data_columns", [None, True])
@pytest.mark.parametrize("options", [{"nan_rep": "_"}, {"nan_rep": "n.d."}, {"encoding": "cp1251"}], ids=str)
def test_pandas_strings(tmp_path, options, data_columns):
    words = pd.Series(np.where(Y, "да", "нет")).where(X < 90)
    frame = pd.DataFrame({"x": X, "s": words, "c": words.astype("category")})
    frame.to_hdf(tmp_path / "t.h5", key="t", format="table", data_columns=data_columns, **options)
    for target in ("s != нет", "c != нет"):
        assert spans(mine(tmp_path / "t.h5", targets=target)) == spans(mine(frame, targets=target))


def test_pandas_column_names_in_an_encoding(tmp_path):
    pd.DataFrame({"цена": X, "y": Y}).to_hdf(tmp_path / "t.h5", key="t", encoding="cp1251")
    assert spans(mine(tmp_path / "t.h5"))["цена", "y", "gain"] == (60, 99, 40, 40)


INDEXES = {
    "zone": HOURS.tz_localize("Europe/Paris"),
    "dateutil": HOURS.tz_localize("dateutil/Asia/Tokyo"),
    "offset": HOURS.tz_localize("+05:30"),
    "durations": pd.to_timedelta(X, "min"),
    **{freq: pd.period_range("2001-02-03", periods=100, freq=freq) for freq in ("Y-JUN", "Q-MAR", "M", "W-TUE", "h")},
}


@pytest.mark.parametrize("format", ["fixed", "table"])
@pytest.mark.parametrize("kind", INDEXES)
def test_pandas_times_as_index_and_as_column(tmp_path, format, kind):
    index = INDEXES[kind].rename("No.")
    frame = pd.DataFrame({"x": index.where(~GONE), "y": Y}, index)
    frame.to_hdf(tmp_path / "t.h5", key="t", format=format)
    found = spans(mine(tmp_path / "t.h5"))
    assert found == spans(mine(frame.reset_index())) and found["No.", "y", "gain"][2:] == (40, 40)


@pytest.mark.parametrize("format", ["fixed", "table"])
def test_pandas_index_levels(tmp_path, format):
    frame = pd.DataFrame(
        {"when": HOURS[::-1], "x": np.where(GONE, np.nan, X), "word": np.where(Y, "yes", "no"), "y": Y}
    )
    frame.astype({"word": object}).set_index(["when", "x", "word"]).to_hdf(tmp_path / "t.h5", key="t", format=format)
    assert spans(mine(tmp_path / "t.h5")) == spans(mine(frame))


@pytest.mark.parametrize("format", ["fixed", "table"])
def test_a_pandas_series(tmp_path, format):
    series = pd.Series(np.where(Y, "yes", "no"), HOURS.rename("when"), name="y")
    series.to_hdf(tmp_path / "t.h5", key="t", format=format)
    assert spans(mine(tmp_path / "t.h5")) == spans(mine(series.reset_index()))


@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_pickled_timestamps(tmp_path, zone):
    frame = pd.DataFrame({"when": HOURS.tz_localize(zone), "y": Y})
    frame.astype({"when": object}).to_hdf(tmp_path / "t.h5", key="t")
    assert spans(mine(tmp_path / "t.h5")) == spans(mine(frame))


def test_pandas_categories_keep_their_type(tmp_path):
    plain = pd.DataFrame({"x": np.where(GONE, np.nan, X), "when": HOURS, "y": Y})
    plain.astype("category").to_hdf(tmp_path / "t.h5", key="t", format="table")
    assert spans(mine(tmp_path / "t.h5")) == spans(mine(plain))


@pytest.mark.parametrize("options", [{}, {"serialize_meta": True, "compression": True}], ids=str)
def test_astropys_masks(tmp_path, options):
    columns = {"x": MaskedColumn(X, mask=GONE, unit="m"), "y": MaskedColumn(Y, mask=X > 95)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the unit is lost without serialize_meta
        Table(columns).write(tmp_path / "t.h5", path="t", **options)
    result = mine(tmp_path / "t.h5")
    assert result.rules == mine({"x": np.ma.array(X, mask=GONE), "y": np.ma.array(Y, mask=X > 95)}).rules
    assert "meta" not in " ".join(result.notes)


def test_vaex(tmp_path, monkeypatch):
    monkeypatch.setattr("mpimine.scan.binning.BLOCK_ROWS", 13)
    words, bits = np.where(Y, "yes", "no"), np.packbits(~GONE, bitorder="little")
    with h5py.File(tmp_path / "t.hdf5", "w") as file:
        columns = file.create_group("table/columns")
        columns.update({"masked/data": X, "masked/mask": GONE, "null/data": X, "null/null_bitmap": bits})
        columns.update({"when/data": X, "coded/indices/data": Y.astype("i1"), "coded/dictionary/data": [False, True]})
        columns["word/data"] = np.frombuffer("".join(words).encode(), "S1")
        columns["word/indices"], columns["word/null_bitmap"] = np.cumsum([0, *map(len, words)]), bits
        columns["when/data"].attrs["dtype"], columns["coded"].attrs["type"] = "datetime64[h]", "dictionary_encoded"
    gaps = np.ma.array(X, mask=GONE)
    expected = {"masked": gaps, "null": gaps, "when": X.astype("M8[h]"), "coded": Y, "word": np.ma.array(Y, mask=GONE)}
    assert spans(mine(tmp_path / "t.hdf5")) == spans(mine(expected))
