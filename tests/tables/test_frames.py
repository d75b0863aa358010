from datetime import date, datetime, timedelta, timezone
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import mine, spans

import mpimine
from mpimine.base.settings import Reading
from mpimine.tables.frames.inference import infer_column
from mpimine.tables.frames.part import MemoryPart
from mpimine.tables.hints import Hints
from mpimine.tables.pandas_conventions import period_column, period_starts

X = np.arange(100)
Y = X >= 60
NUMBERS = X.tolist()
HOURS = [datetime(2024, 1, 1) + timedelta(hours=hours) for hours in NUMBERS]


def objects(cells):
    return pd.Series(cells, dtype=object)


CLEANED = {
    "numbers among ?": objects(["?", None, pd.NA, " n/a", *NUMBERS[4:]]),
    "numbers as strings": pd.Series(["?", *map(str, X[1:] / 4)]),
    "numbers and strings": objects([str(i) if i % 2 else i for i in NUMBERS]),
    "kinds of number": objects([Decimal("0.5"), np.float32(1.5), np.int8(2), np.nan, *NUMBERS[4:]]),
    "unsigned": objects([2**63 + i for i in NUMBERS]),
    "money": pd.Series([f"${500 + 10 * i:,}" for i in NUMBERS]),
    "a date first": objects([date(2024, 1, 1), pd.NaT, *HOURS[2:]]),
    "a date last": objects([*HOURS[:-1], date(2024, 2, 1)]),
    "nanoseconds": objects([pd.Timestamp(2024, 1, 1) + pd.Timedelta(i, "ns") for i in NUMBERS]),
    "dates as strings": pd.Series([f"{date(2024, 1, 1) + timedelta(i):%d/%m/%Y}" for i in NUMBERS]),
    "zones as strings": pd.Series([f"{hour}+02:00" for hour in HOURS]),
    "sparse": pd.Series(pd.arrays.SparseArray(np.where(X < 5, np.nan, X))),
    "categories of numbers": pd.Series(pd.Categorical([None, *NUMBERS[1:]])),
    "mixed categories": pd.Series(pd.Categorical(["?", *NUMBERS[1:]])),
    "nullable": pd.Series([None, *NUMBERS[1:]], dtype="Int64"),
}


@pytest.mark.parametrize("name", CLEANED)
def test_a_frame_gives_the_rules_of_its_csv(tmp_path, name):
    frame = pd.DataFrame({"x": CLEANED[name], "y": Y})
    frame.to_csv(tmp_path / "t.csv", index=False)
    result = mine(frame, kinds="gain")
    assert spans(result) == spans(mine(tmp_path / "t.csv", kinds="gain"))
    assert result.rules[0].mask(frame).tolist() == Y.tolist()


@pytest.mark.parametrize("first", [0, 0.0, "no", "?", None, np.False_])
def test_booleans_among_other_values(first):
    frame = pd.DataFrame({"x": X, "y": objects([first, *Y[1:].tolist()])})
    assert spans(mine(frame))["x", "y", "gain"] == (60, 99, 40, 40)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["unknown", *NUMBERS[1:]], "missing=['unknown']"),
        ([True, *NUMBERS[1:]], "'True'"),
        ([f"{i:05}" for i in NUMBERS], "leading zeros"),
        (["1,3", "2"] * 50, "commas"),
        (["01/02/2024", "03/02/2024"] * 50, "day and month"),
        ([f"{i}%" for i in NUMBERS], "'0%' is read as 0"),
        ([10**20 + i for i in NUMBERS], "is read as 1e+20"),
        ([HOURS[0].replace(tzinfo=timezone.utc), *HOURS[1:]], "zone"),
        ([timedelta(1), *NUMBERS[1:]], "durations"),
        ([[1], *NUMBERS[1:]], "not of one type"),
    ],
)
def test_a_doubt_gets_a_note(cells, words):
    notes = mine(pd.DataFrame({"odd": objects(cells), "x": X, "y": Y})).notes
    assert any("'odd'" in note and words in note for note in notes), notes


def test_the_last_row_counts_as_much_as_the_first():
    assert infer_column("x", ["1"] * 5000 + ["a"])[0].kind == "text"
    assert infer_column("x", ["?"] * 5000 + ["1"])[0].kind == "integer"
    assert infer_column("x", [None] * 5000)[0].kind == "empty"


def test_codes_for_missing_only_type_a_column():
    data = {"a": ["Unknown", 1, -9], "b": ["unknown", "1", "-9"], "c": ["unknown", "p", "q"], "d": ["-", 1, 2]}
    part = MemoryPart.of(data, Reading(missing=("unknown", "-9", "a=-")), Hints())
    assert [column.kind for column in part.columns] == ["integer", "integer", "text", "text"]
    assert part.matched_codes == {("a", "unknown"), ("b", "unknown")}
    block = next(part.blocks(list(data), 0, 3, 3))
    assert block["a"].present().tolist() == block["b"].present().tolist() == [1, -9]


@pytest.mark.parametrize("dtype", [int, object, str])
def test_subclasses_of_masked_arrays(dtype):
    class Masked(np.ma.MaskedArray):
        pass

    data = {"x": np.ma.array(X.astype(dtype), mask=X >= 90).view(Masked), "y": Y}
    assert spans(mine(data))["x", "y", "gain"] == (60, 89, 30, 30)


def test_astropy_tables():
    from astropy import table, units

    x = table.MaskedColumn(X, mask=X >= 90, unit=units.m)
    for kind in table.Table, table.QTable:
        assert spans(mine(kind({"x": x, "y": Y})))["x", "y", "gain"] == (60, 89, 30, 30)


def test_queries_are_run():
    frame = pl.DataFrame({"x": pl.Series(X, dtype=pl.Int128), "y": Y, "o": pl.Series([object()] * 100)})
    relation = duckdb.sql("select range::hugeint as x, range >= 60 as y from range(100)")
    for data in frame, frame.lazy(), relation:
        result = mine(data, kinds="gain")
        assert spans(result) == {("x", "y", "gain"): (60, 99, 40, 40)}
        assert result.rules[0].mask(data).tolist() == Y.tolist()
    with pytest.raises(mpimine.InputError, match="query"):
        mine(frame.lazy().select("absent"))


def test_categories_in_several_chunks():
    halves = [pl.DataFrame({"x": X[truth == Y], "s": "ab"[truth]}).cast({"s": pl.Categorical}) for truth in (0, 1)]
    assert spans(mine(pl.concat(halves, rechunk=False), targets="s = b"))["x", "s = b", "gain"] == (60, 99, 40, 40)


def test_the_bins_of_cut_are_text():
    frame = pd.DataFrame({"x": X, "bin": pd.cut(X, [-1, 59, 99])})
    assert [rule.low for rule in mine(frame, targets="bin = '(59, 99]'", kinds="gain").rules] == [60]


def test_durations_of_every_library():
    hours = pd.to_timedelta(X * 5, "h")
    interval = pa.table(duckdb.sql("select to_days(range * 5 // 24) + to_hours(range * 5 % 24) from range(100)"))[0]
    for array in hours, pa.array(hours), pl.Series(hours), objects(list(hours)), hours.to_pytimedelta(), interval:
        column, read, _ = infer_column("x", array)
        assert column.kind == "duration"
        assert (read(slice(3, 100)).data.view(column.dtype) == hours[3:]).all()
    assert infer_column("x", pa.table(duckdb.sql("select interval 1 month"))[0])[0].kind == "unusable"


@pytest.mark.parametrize("freq", ["Y", "Y-MAR", "Q", "Q-JAN", "M", "2M", "W", "W-WED", "D", "h", "15min", "s", "ns"])
def test_a_period_is_its_start(freq):
    periods = pd.period_range("1969-10-03", periods=200, freq=freq).insert(5, pd.NaT)
    starts = period_starts(periods.asi8, periods.freqstr).view(period_column("x", periods.freqstr).dtype)
    np.testing.assert_array_equal(starts, periods.start_time.to_numpy())
    column, read, _ = infer_column("x", pd.Series(periods))
    np.testing.assert_array_equal(read(slice(None)).present().view(column.dtype), np.delete(starts, 5))


def test_an_index_with_the_name_of_a_column():
    frame = pd.DataFrame({"x": X, "y": Y}).set_index("x", drop=False)
    assert mine(frame).notes == mine(frame.reset_index(drop=True)).notes
    result = mine(frame.assign(x=-X))
    assert spans(result)["x", "y", "gain"] == (-99, -60, 40, 40)
    assert any("x (index)" in note for note in result.notes)
