from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import mine, spans, write_hdf5

import mpimine


@pytest.mark.parametrize(
    ("array", "ends"),
    [
        (pa.array([2**62 + 1, None, 2**62 + 2]), (2**62 + 1, 2**62 + 2)),
        (pa.array([5, None, 7], pa.uint8()).dictionary_encode(), (5, 7)),
        (pa.array([Decimal("0.07"), None, Decimal("1234.57")]), (0.07, 1234.57)),
        (pa.array([Decimal(2**62 + 1), None, Decimal(2**62 + 2)]), (2**62 + 1, 2**62 + 2)),
        (pa.array(np.float16([0.5, np.nan, 2.25])), (0.5, 2.25)),
        (pa.array([date(1900, 1, 1), None, date(2020, 2, 29)]), ("1900-01-01", "2020-02-29")),
        (
            pa.array([datetime(2020, 1, 1), None, datetime(2020, 1, 1, 5, 0, 0, 1000)], pa.timestamp("ns", "UTC")),
            ("2020-01-01T00:00:00Z", "2020-01-01T05:00:00.001Z"),
        ),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_types_keep_their_values(tmp_path, array, ends):
    pq.write_table(pa.table({"x": array, "y": [True] * 3, "list": [[1], [], None]}), tmp_path / "t.parquet")
    result = mine(tmp_path / "t.parquet")
    assert spans(result)["x", "y", "support"] == (*ends, 2, 2)
    assert any("'list': it is nested" in note for note in result.notes)


@pytest.mark.parametrize("statistics", [True, False])
def test_null_targets_do_not_count(tmp_path, statistics):
    table = {"x": [1, 2, 3, 4], "y": [True, None, False, True], "word": ["yes", None, "no", "yes"]}
    pq.write_table(pa.table(table), tmp_path / "t.parquet", row_group_size=1, write_statistics=statistics)
    found = spans(mine(tmp_path / "t.parquet"))
    assert found["x", "y", "support"] == found["x", "word", "support"] == (1, 4, 3, 2)


def test_hive_partitions(tmp_path):
    rows = np.arange(600)
    table = pa.table({"x": rows, "y": rows % 3 == 0, "year": 2019 + rows % 3, "shop": ["a/b", None] * 300})
    pq.write_to_dataset(table, tmp_path, partition_cols=["year", "shop"])
    (tmp_path / "_SUCCESS").touch()
    options = {"targets": ["y", "shop"]}
    assert mine(tmp_path, **options).rules == mine(table, **options).rules
    assert mine(tmp_path, numeric="year", targets="shop").rules == mine(table, numeric="year", targets="shop").rules


def test_files_of_different_widths_and_orders(tmp_path):
    pq.write_table(pa.table({"x": pa.array([1, 2], pa.int8()), "y": [False, True]}), tmp_path / "1.parquet")
    pq.write_table(pa.table({"y": [True], "x": pa.nulls(1)}), tmp_path / "2.parquet")
    write_hdf5(tmp_path / "3.h5", {"y": [1], "x": [2.5]})
    assert spans(mine(tmp_path))["x", "y", "gain"] == (2, 2.5, 2, 2)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"y": [True]}, r"2\.parquet has no column 'x'"),
        ({"x": [1.0], "y": [True], "z": [1]}, r"1\.parquet has no column 'z'"),
        ({"x": ["a"], "y": [True]}, r"'x' is text in .*2\.parquet"),
        ({"x": [2**62 + 1], "y": [True]}, r"'x' of .*2\.parquet has int64 values that do not fit float64"),
    ],
)
def test_a_mismatch_names_the_file_and_the_column(tmp_path, second, message):
    pq.write_table(pa.table({"x": [0.5], "y": [True]}), tmp_path / "1.parquet")
    pq.write_table(pa.table(second), tmp_path / "2.parquet")
    with pytest.raises(mpimine.InputError, match=message):
        mine(tmp_path)


def test_old_timestamps_do_not_wrap(tmp_path):
    table = pa.table({"x": [datetime(9999, 12, 31)], "y": [True]})
    pq.write_table(table, tmp_path / "t.parquet", use_deprecated_int96_timestamps=True)
    assert mine(tmp_path / "t.parquet").rules[0].low == "9999-12-31T00:00:00"


def test_a_folder_never_gains_or_loses_rows_in_silence(tmp_path):
    for name in ("licenses_2025.parquet", "_2023.parquet"):
        pq.write_table(pa.table({"x": [5], "y": [True]}), tmp_path / name)
    result = mine(tmp_path)
    assert result.rows == 1 and "_2023.parquet" in result.notes[0]
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(mpimine.InputError, match="deleted rows"):
        mine(tmp_path)
