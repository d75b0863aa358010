import base64
import zipfile
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import assert_one_message, mine, run, spans, write_hdf5
from pyarrow.parquet import encryption

import mpimine
from mpimine.base.columns import Column
from mpimine.tables.parquet.part import ParquetPart
from mpimine.tables.paths import find_files, format_of
from mpimine.tables.schema import unify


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


X = np.arange(100)
Y = X >= 60


def write_parts(folder, *tables, **options):
    for number, table in enumerate(tables):
        pq.write_table(pa.table(table), folder / f"{number}.parquet", **options)
    return folder


@pytest.mark.parametrize("encoding", ["DELTA_LENGTH_BYTE_ARRAY", "DELTA_BYTE_ARRAY", "PLAIN"])
@pytest.mark.parametrize("categorical", [False, True])
def test_strings_in_any_encoding(tmp_path, encoding, categorical):
    words = pa.array([None if i >= 90 else "ab"[i >= 60] for i in range(100)])
    table = {"s": words.dictionary_encode() if categorical else words, "x": X.astype("m8[s]"), "z": X}
    write_parts(tmp_path, table, use_dictionary=False, column_encoding={"s": encoding}, row_group_size=30)
    assert mine(tmp_path, targets="s != a").rules == mine(table, targets="s != a").rules
    assert spans(mine(tmp_path, targets="s != a"))["z", "s != a", "gain"] == (60, 89, 30, 30)


def test_a_block_holds_only_its_own_strings(tmp_path):
    write_parts(tmp_path, {"id": [f"customer {i}" for i in range(30_000)]}, dictionary_pagesize_limit=4096)
    blocks = ParquetPart.of(str(tmp_path / "0.parquet")).blocks(["id"], 0, 30_000, 1000)
    sizes = [(len(block["id"].labels), block.rows) for block in blocks]
    assert all(labels == rows for labels, rows in sizes)
    assert max(sizes) == (1000, 1000)


@pytest.mark.parametrize(
    ("index", "name", "ends"),
    [
        (pd.RangeIndex(300, 0, -3, name="x"), "x", (3, 120)),
        (pd.Index(X * 0.5, name="x"), "x", (30, 49.5)),
        (pd.date_range("2020-01-01", periods=100), "index", ("2020-03-01T00:00:00", "2020-04-09T00:00:00")),
        (pd.period_range("2000-01", periods=100, freq="M"), "index", ("2005-01-01", "2008-04-01")),
        (pd.MultiIndex.from_arrays([X % 2, X], names=[None, "x"]), "x", (60, 99)),
    ],
)
def test_an_index_is_a_column(tmp_path, index, name, ends):
    frame = pd.DataFrame({"y": Y}, index=index)
    frame.to_parquet(tmp_path / "t.parquet", row_group_size=32)
    for data in tmp_path, frame, pa.table(frame):
        assert spans(mine(data))[name, "y", "gain"] == (*ends, 40, 40)


def test_a_range_index_of_other_rows_is_not_used(tmp_path):
    table = pa.table(pd.DataFrame({"z": X, "y": Y}, index=pd.RangeIndex(100, name="x")))
    result = mine(write_parts(tmp_path, table.slice(50)))
    assert {rule.attribute for rule in result.rules} == {"z"}
    assert any("index=True" in note for note in result.notes)


@pytest.mark.parametrize("statistics", [True, False])
@pytest.mark.parametrize("nothing", [pa.nulls(5, pa.string()), pa.nulls(5, pa.date32()), np.full(5, np.nan)])
def test_a_part_of_nulls_takes_the_type_of_the_others(tmp_path, nothing, statistics):
    parts = {"x": nothing, "y": [True] * 5}, {"x": X + 2**60, "y": Y}
    found = spans(mine(write_parts(tmp_path, *parts, write_statistics=statistics)))
    assert found["x", "y", "gain"] == (2**60 + 60, 2**60 + 99, 40, 40)


@pytest.mark.parametrize("other", [{}, {"odd": ["a"] * 100}, {"odd": X.astype("m8[s]")}, {"odd": [[1]] * 100}])
def test_only_a_column_that_is_needed_stops_a_run(tmp_path, other):
    write_parts(tmp_path, {"x": X, "y": Y, "odd": X.astype("M8[s]"), "word": ["a"] * 100}, {"x": X, "y": Y, **other})
    for options in {"exclude": "odd"}, {"numeric": "x"}:
        assert spans(mine(tmp_path, **options))["x", "y", "gain"] == (60, 99, 80, 80)
    for options in {}, {"numeric": "x", "given": "odd > 2020-01-01"}, {"numeric": "x", "given": "word = a"}:
        with pytest.raises(mpimine.InputError, match=r"1\.parquet"):
            mine(tmp_path, **options)


def test_units_and_zones_that_differ():
    files = [(path, [Column("x", "float", units=units)]) for path, units in (("a", ""), ("b", "m"), ("c", "km"))]
    assert unify(files[:2]) == [Column("x", "float", units="m")]
    assert unify(files)[0].kind == "ambiguous" and "units are 'km' in c but 'm' in b" in unify(files)[0].remark
    files = [(path, [Column("x", "timestamp", "datetime64[s]", utc=path == "a")]) for path in "ab"]
    assert "zone in a but none in b" in unify(files)[0].remark


@pytest.mark.parametrize("statistics", [True, False])
def test_whole_decimals_past_64_bits(tmp_path, statistics):
    wide = pa.array([Decimal(i * 10**20) for i in range(100)], pa.decimal128(38, 0))
    table = {"wide": wide, "x": pa.array(X + 2**60).cast(wide.type), "y": Y}
    for data in write_parts(tmp_path, table, write_statistics=statistics), table:
        result = mine(data)
        assert spans(result)["wide", "y", "gain"] == (60e20, 99e20, 40, 40)
        assert spans(result)["x", "y", "gain"] == (2**60 + 60, 2**60 + 99, 40, 40)
        assert any("'wide'" in note and "float64" in note for note in result.notes)


def test_polars_128_bit_integers_leave_the_other_columns_alone(tmp_path):
    frame = pl.DataFrame({"x": X.astype("m8[ms]"), "y": Y})
    wide = pl.Series(X, dtype=pl.Int128)
    frame.with_columns(id=wide, inner=pl.struct(wide.alias("a"))).write_parquet(tmp_path / "t.parquet")
    result = mine(tmp_path)
    assert result.rules == mine(frame).rules != []
    assert any("'id'" in note for note in result.notes)


def test_names_that_repeat_or_match_a_nested_field(tmp_path):
    arrays = [pa.array([{"b": 1, "c": 2}] * 100), X, -X, 2 * X, Y]
    found = spans(mine(write_parts(tmp_path, pa.table(arrays, names=["a", "x", "x", "a.b", "y"]))))
    assert [found[name, "y", "gain"][:2] for name in ("x", "x_2", "a.b")] == [(60, 99), (-99, -60), (120, 198)]


@pytest.mark.parametrize("marker", ["metadata/00002-a.metadata.json", "metadata/v1.metadata.json", "_delta_log/0.json"])
def test_the_files_of_a_versioned_table_are_not_the_table(tmp_path, marker):
    for path in tmp_path / "t" / marker, tmp_path / "t/data/_SUCCESS":
        path.parent.mkdir(parents=True)
        path.touch()
    data = write_parts(tmp_path / "t/data", {"x": X, "y": Y}, {"x": X, "y": Y})
    for named in tmp_path, data.parent, data, data / "0*", sorted(data.glob("*.parquet")):
        with pytest.raises(mpimine.InputError, match="Iceberg" if "metadata" in marker else "Delta"):
            mine(named)
    assert any("deleted" in note for note in mine(data / "0.parquet").notes)


def test_zip_files_in_a_folder(tmp_path):
    for name, member in ("archive.zip", "a.csv"), ("b.zip", "b.csv"), ("book.zip", "[Content_Types].xml"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr(member, "x\n1\n")
    (tmp_path / "a.csv").write_text("x\n1\n")
    files, passed_over = find_files([str(tmp_path)])
    assert [format_of(path) for path in files] == ["text", "text", "excel"]
    assert passed_over == [str(tmp_path / "archive.zip")]


def write_encrypted(path, table, secret, plaintext_footer=True):
    class Keys(encryption.KmsClient):
        def wrap_key(self, key, name):
            return base64.b64encode(key)

    plan = encryption.EncryptionConfiguration("a", column_keys={"b": secret}, plaintext_footer=plaintext_footer)
    factory = encryption.CryptoFactory(lambda _: Keys())
    properties = factory.file_encryption_properties(encryption.KmsConnectionConfig(), plan)
    pq.write_table(table, path, encryption_properties=properties, row_group_size=70)
    return path


def test_an_encrypted_column_stops_only_a_run_that_needs_it(tmp_path):
    """In processes of their own, as the fault is an abort."""
    table = pa.table({"list": [[1]] * 99, "pay": range(99), "x": range(99), "who": ["a"] * 99, "y": np.arange(99) > 70})
    write_encrypted(tmp_path / "0.parquet", table[:0], ["pay", "who"])
    path = write_encrypted(tmp_path / "1.parquet", table, ["list.list.element", "pay", "who"])
    for done in run("inspect", path), run("convert", path, "-o", tmp_path / "t.h5"):
        assert done.returncode == 0 and "it is encrypted" in done.stdout + done.stderr
    assert_one_message(run(tmp_path / "*.parquet", "--numeric", "pay"), 2, "encrypted")
    assert spans(mine(tmp_path / "*.parquet"))["x", "y", "gain"] == (71, 98, 28, 28)
    with pytest.raises(mpimine.InputError, match=r"all\.pq is encrypted\. Save a decrypted copy"):
        mine(write_encrypted(tmp_path / "all.pq", table, ["pay"], plaintext_footer=False))
