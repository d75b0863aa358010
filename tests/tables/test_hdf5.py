import os
import pickle
import warnings
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import pandas as pd
import pytest
import tables
from helpers import cli_rules, mine, mixed_table, spans, write_hdf5

import mpimine

TABLE = mixed_table(5000)
RECORDS = pd.DataFrame(TABLE).to_records(index=False).view(np.ndarray)
CLEAN = mine(TABLE).rules


def columns(**options):
    return lambda file: [file.create_dataset(name, data=values, **options) for name, values in TABLE.items()]


def matrix(file):
    file["m"] = np.stack(list(TABLE.values()), axis=1)
    file["m"].attrs["columns"] = list(TABLE)


def with_extras(file):
    columns()(file)
    file["scalar"], file["edges"], file["images"] = 5, np.arange(11), np.zeros((5000, 2, 2))
    file["pairs"], file["dangling"], file["meta/version"] = (np.zeros((5000, 2)), h5py.SoftLink("/gone"), [1, 2])
    file[b"caf\xe9"], file["type"] = np.arange(3), np.dtype("i4")
    file.create_dataset("triples", (5000,), np.dtype(("f4", (3,))))
    file["complex"] = np.zeros(5000, complex)


def with_target(values, **options):
    def write(file):
        columns()(file)
        del file["signal"]
        file.create_dataset("signal", data=values, **options)

    return write


WORDS = np.where(TABLE["signal"], "yes", "no")
FORMS = {
    "contiguous": columns(),
    "chunked": columns(chunks=(333,)),
    "gzip": columns(compression="gzip", shuffle=True, fletcher32=True),
    "lzf": columns(compression="lzf"),
    "nested": lambda file: columns()(file.create_group("run/1/events")),
    "big-endian": lambda file: file.update({n: v.astype(v.dtype.newbyteorder(">")) for n, v in TABLE.items()}),
    "compound": lambda file: file.create_dataset("t", data=RECORDS),
    "compressed compound": lambda file: file.create_dataset("t", data=RECORDS, chunks=(77,), compression="gzip"),
    "big-endian compound": lambda file: file.create_dataset("t", data=RECORDS.astype(RECORDS.dtype.newbyteorder())),
    "matrix": matrix,
    "extras": with_extras,
    "fixed strings": with_target(WORDS.astype("S")),
    "variable strings": with_target(WORDS.astype(object), dtype=h5py.string_dtype()),
    "enum": with_target(TABLE["signal"] * 7 + 1, dtype=h5py.enum_dtype({"NO": 1, "YES": 8})),
    "uint8": with_target(TABLE["signal"].astype("u1")),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("user_block", [0, 512])
def test_every_layout_gives_the_clean_rules(tmp_path, monkeypatch, form, user_block):
    monkeypatch.setattr("mpimine.scan.binning.BLOCK_ROWS", 512)
    with h5py.File(tmp_path / "t.h5", "w", userblock_size=user_block) as file:
        FORMS[form](file)
    assert spans(mine(tmp_path / "t.h5")) == spans(mine(TABLE))
    assert spans(mine(tmp_path / "t.h5", buckets=20)) == spans(mine(TABLE, buckets=20))


@pytest.mark.parametrize("codec", [hdf5plugin.Blosc(), hdf5plugin.Zstd()], ids=["blosc", "zstd"])
def test_plug_in_codecs_in_a_fresh_process(tmp_path, codec):
    rules = cli_rules(write_hdf5(tmp_path / "t.h5", TABLE, **codec))
    assert [(rule["low"], rule["rows"]) for rule in rules] == [(rule.low, rule.rows) for rule in CLEAN]


def test_what_is_passed_over_is_noted(tmp_path):
    with h5py.File(tmp_path / "t.h5", "w") as file:
        with_extras(file)
    notes = " ".join(mine(tmp_path / "t.h5").notes)
    assert all(name in notes for name in ("scalar", "edges", "images", "pairs", "dangling", "complex", "/meta/version"))


def test_several_tables_are_listed(tmp_path):
    with h5py.File(tmp_path / "t.h5", "w") as file:
        columns()(file.create_group("a/b"))
        file["c"] = RECORDS[:9]
    for table in (None, "d"):
        with pytest.raises(mpimine.InputError, match=r"/c, /a/b\. Choose one with --table"):
            mine(tmp_path / "t.h5", table=table)
    assert mine(tmp_path / "t.h5", table="a/b").rules == CLEAN


@pytest.mark.parametrize("shape", [(10,), (10, 1)])
def test_a_matrix_beside_its_labels(tmp_path, shape):
    path = write_hdf5(tmp_path / "t.h5", {"X": np.arange(20.0).reshape(10, 2), "y": np.arange(10).reshape(shape) < 3})
    assert spans(mine(path))["X_2", "y", "gain"] == (1, 5, 3, 3)


def test_a_dataset_of_another_length_can_be_excluded(tmp_path):
    assert mine(write_hdf5(tmp_path / "t.h5", TABLE | {"odd": np.zeros(4999)}), exclude="odd").rules == CLEAN


@pytest.mark.parametrize(
    "options",
    [{}, {"complib": "blosc", "complevel": 5}, {"format": "table"}, {"format": "table", "data_columns": True}],
    ids=str,
)
def test_pandas_stores(tmp_path, options):
    frame = pd.DataFrame(TABLE).assign(word=WORDS, when=pd.date_range("2020-01-01", periods=5000, freq="h", tz="CET"))
    frame.loc[3, ["word", "when"]] = None
    if "format" in options:
        frame["grade"] = pd.Categorical(np.where(TABLE["noise"], "y", "n"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frame.set_index("few").to_hdf(tmp_path / "t.h5", key="frame", **options)
    assert mine(tmp_path / "t.h5").rules == mine(frame).rules


@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
def test_pickled_objects_are_read_as_in_the_frame_or_noted(tmp_path, monkeypatch):
    monkeypatch.setattr("mpimine.scan.binning.BLOCK_ROWS", 512)
    makers = {
        "day": lambda n: date(2019, 12, 25) + timedelta(n),
        "moment": lambda n: datetime(2020, 1, 1, fold=1) + timedelta(n, 3661 * n, 70001 * n),
        "price": lambda n: Decimal(n) / 100,
        "big": lambda n: 2**62 + n,
        "numpy": lambda n: np.float64(n / 3),
        "word": lambda n: np.str_("yes" if n > 3 else "no"),
        "flag": lambda n: n > 2,
        "clock": lambda n: time(n),
    }
    frame = pd.DataFrame(
        {name: [make(n) for n in TABLE["few"].tolist()] for name, make in makers.items()}, dtype=object
    )
    frame.iloc[1], frame.iloc[2], frame.iloc[3], frame.iloc[4] = None, np.nan, pd.NA, pd.NaT
    frame.to_hdf(tmp_path / "t.h5", key="frame")
    result = mine(tmp_path / "t.h5")
    assert result.rules == mine(frame).rules
    assert {rule.attribute for rule in result} == {"day", "moment", "price", "big", "numpy"}
    assert {rule.target for rule in result} == {"word", "flag"}
    assert "not mining 'clock'" in " ".join(result.notes)


@pytest.mark.parametrize("format", ["fixed", "table"])
def test_pandas_indexes_are_read_as_dates_or_left_out(tmp_path, format):
    days = pd.date_range("2020-01-01", periods=2, name="day")
    indexes = [(days.tz_localize("UTC"), "2020-01-01T00:00:00Z")]
    indexes += [(pd.Index(days.date, name="day"), "2020-01-01" if format == "fixed" else None)]
    for index, low in [*indexes, (days.to_period(), "2020-01-01")]:
        pd.DataFrame({"x": [5, 6], "y": [True, True]}, index).to_hdf(
            tmp_path / "t.h5", key="t", mode="w", format=format
        )
        result = mine(tmp_path / "t.h5")
        assert spans(result).get(("day", "y", "gain"), [None])[0] == low
        assert low or "not mining" in result.notes[0]


def test_no_pickle_calls_anything(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "called"),)

    pd.DataFrame(TABLE).to_hdf(tmp_path / "t.h5", key="frame", format="table")
    with h5py.File(tmp_path / "t.h5", "a") as file:
        file["frame/table"].attrs["values_block_0_kind"] = np.bytes_(pickle.dumps(Trap(), 0))
    with pytest.raises(mpimine.InputError, match="not a plain list"):
        mine(tmp_path / "t.h5")
    with pytest.warns(pd.errors.PerformanceWarning):
        pd.DataFrame(TABLE).assign(trap=Trap()).to_hdf(tmp_path / "fixed.h5", key="frame")
    assert mine(tmp_path / "fixed.h5").rules == CLEAN
    assert not (tmp_path / "called").exists()


def test_pytables_with_an_index_and_a_time_field(tmp_path):
    description = {name: tables.Col.from_dtype(values.dtype) for name, values in TABLE.items()}
    with tables.open_file(tmp_path / "t.h5", "w") as file:
        table = file.create_table("/", "t", description | {"when": tables.Time64Col()})
        rows = np.zeros(5000, table.dtype)
        for name, values in TABLE.items():
            rows[name] = values
        table.append(rows)
        table.cols.few.create_index()
    result = mine(tmp_path / "t.h5")
    assert result.rules == CLEAN and "when" in result.notes[0]


def test_netcdf_is_read_as_its_own_library_reads_it(tmp_path):
    with netCDF4.Dataset(tmp_path / "t.nc", "w") as file:
        file.createDimension("obs", None)
        file.createDimension("level", 4000)
        file.createVariable("level", "f4", ("level",))[:] = np.arange(4000)
        file.createVariable("y", "i1", ("obs",))[:] = TABLE["signal"]
        packed = file.createVariable("packed", "i2", ("obs",), fill_value=-999, zlib=True)
        packed.scale_factor, packed.add_offset = np.float32(0.01), np.float32(3)
        packed[:] = np.ma.masked_greater(TABLE["normal"], 1)
        flagged = file.createVariable("flagged", "f4", ("obs",))
        flagged.missing_value = np.float32(-99.9)
        flagged[:4000] = np.nan_to_num(TABLE["gaps"], nan=-99.9)[:4000]
        file.createVariable("time", "f8", ("obs",))[:] = np.arange(5000) / 2
        file["time"].units = "hours since 2020-1-1 00:00:00"
        expected = {name: file[name][:] for name in ("y", "packed", "flagged")}
    expected["time"] = np.datetime64("2020-01-01T00:00") + np.arange(5000) * np.timedelta64(30, "m")
    assert mine(tmp_path / "t.nc", min_lift=1).rules == mine(expected, min_lift=1).rules


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.int16([-5, 0, 10, 11]), {"valid_range": np.int16([0, 10])}, (0, 10, 2)),
        (np.int16([-5, 0, 10, 11]), {"valid_min": np.int16(0)}, (0, 11, 3)),
        (np.float32([0, 0.1, 0.2]), {"valid_max": 0.1}, (0, float(np.float32(0.1)), 2)),
        (np.int16([-5, 0, 10, 11]), {"valid_range": np.int16([0, 10]), "scale_factor": 0.5}, (0, 5, 2)),
        (np.int16([-5, 0, 10, 11]), {"valid_range": [100.0, 110.0], "add_offset": 100.0}, (100, 110, 2)),
        (np.int8([0, 1, -6, -5]), {"valid_range": np.int8([1, -6]), "_Unsigned": "true"}, (1, 250, 2)),
    ],
    ids=["range", "least", "narrow float", "stored units", "unpacked units", "unsigned"],
)
def test_values_outside_netcdfs_valid_range_are_missing(tmp_path, stored, attributes, expected):
    with h5py.File(write_hdf5(tmp_path / "t.h5", {"x": stored, "y": np.ones(len(stored), bool)}), "a") as file:
        file["x"].attrs.update(attributes)
    assert spans(mine(tmp_path / "t.h5"))["x", "y", "gain"][:3] == expected
