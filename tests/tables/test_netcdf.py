"""The CF conventions, against what netCDF4, cftime and xarray make of the same files."""

import cftime
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray
from helpers import mine, spans

import mpimine
from mpimine.base.settings import Reading
from mpimine.tables.hdf5.finding import find_table

X = np.arange(100)
Y = X >= 60


def write(path, x, y=Y, **attributes):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("n", len(y))
        file.createVariable("x", x.dtype, ("n",))[: len(x)] = x
        file["x"].setncatts(attributes)
        file.createVariable("y", "i1", ("n",))[:] = y
    return path


def moments(path):
    part = find_table(str(path), Reading())
    [values] = [block["x"] for block in part.blocks(["x"], 0, part.rows, 1024)]
    return np.datetime_as_string(values.present().view(part.sources["x"].column.dtype).astype("M8[us]")).tolist()


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "NOLEAP", "365_day"])
@pytest.mark.parametrize("dtype", ["i4", "f4", "f8"])
def test_times_are_those_of_cftime(tmp_path, calendar, dtype):
    counts = np.random.default_rng(0).uniform(-9000, 9000, 100).astype("f4")
    counts = (np.round(counts * 1024) / 1024).astype(dtype)
    for units, shift in [
        ("hrs since 2020-1-1", 0),
        ("Hours since 1900-01-01 00:00:0.0", 10**6),
        ("sec since 1970-01-01T00:00:00Z", 0),
        ("min  since 2000-02-28 12:30:00 -06:00", 0),
        ("d since 1999-12-31", 0),
        ("days since 1-1-1 00:00:00", 730000),
    ]:
        stored = (np.round(counts * 8) / 8 + shift).astype(dtype) if shift else counts
        expected = cftime.num2date(stored.astype("f8"), " ".join(units.split()), calendar.lower())
        path = write(tmp_path / "t.nc", stored, units=units, calendar=calendar)
        assert moments(path) == [moment.isoformat(timespec="microseconds") for moment in expected]


@pytest.mark.parametrize(
    ("count", "units", "expected"),
    [
        (0.0, "seconds since 1992-10-8 15:15:42.5 -6:00", "1992-10-08T21:15:42.500000"),
        (1.0, "weeks since 2020-01-01 06", "2020-01-08T06:00:00.000000"),
        (737425 + 1 / 24, "days since 0001-01-01", "2019-12-31T01:00:00.000000"),
    ],
)
def test_times_by_hand(tmp_path, count, units, expected):
    assert moments(write(tmp_path / "t.nc", np.array([count]), [1], units=units)) == [expected]


@pytest.mark.parametrize("unit", ["D", "h", "s", "ms", "us", "ns"])
def test_xarrays_missing_times(tmp_path, unit):
    spent = pd.to_timedelta(np.where(X >= 90, np.nan, X), unit)
    frame = pd.DataFrame({"when": pd.Timestamp("2020-01-01") + spent, "spent": spent, "y": (X < 10) | (X >= 90)})
    xarray.Dataset({name: ("n", frame[name].to_numpy()) for name in frame}).to_netcdf(tmp_path / "t.nc")
    found, expected = spans(mine(tmp_path / "t.nc")), spans(mine(frame))
    assert found["spent", "y", "gain"][2:] == found["when", "y", "gain"][2:] == (10, 10)
    for name, parse in ("when", pd.Timestamp), ("spent", str):
        assert parse(found[name, "y", "gain"][1]) == parse(expected[name, "y", "gain"][1])


def test_a_file_that_does_not_say_it_is_netcdf(tmp_path):
    with h5py.File(write(tmp_path / "t.nc", X[:90].astype("f4")), "r+") as file:
        del file.attrs["_NCProperties"]
        for dataset in file.values():
            dataset.attrs.pop("_Netcdf4Dimid", None)
            dataset.attrs.pop("_Netcdf4Coordinates", None)
    assert mine(tmp_path / "t.nc").rules == mine({"x": np.where(X < 90, X, np.nan).astype("f4"), "y": Y}).rules


def test_fill_values_of_enums_and_strings(tmp_path):
    words = np.where(X >= 90, "unknown", np.where(Y, "yes", "no"))
    with netCDF4.Dataset(write(tmp_path / "t.nc", X), "a") as file:
        kind = file.createEnumType("u1", "answer", {"no": 0, "yes": 1, "unknown": 255})
        file.createVariable("enum", kind, ("n",), fill_value=255)[:90] = Y[:90].astype("u1")
        file.createVariable("string", str, ("n",), fill_value="unknown")[:] = words.astype(object)
        file.createDimension("length", 7)
        file.createVariable("characters", "S1", ("n", "length"))[:90] = words[:90].astype("S7")[:, None].view("S1")
    found = spans(mine(tmp_path / "t.nc"))
    assert [found["x", target, "gain"] for target in ("enum", "string", "characters")] == [(60, 89, 30, 30)] * 3


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_files_with_different_epochs_are_converted(tmp_path, calendar):
    paths = [
        write(tmp_path / f"{year}.nc", X, [year == 2001] * 100, units=f"days since {year}-01-01", calendar=calendar)
        for year in (2000, 2001)
    ]
    assert spans(mine(paths))["x", "y", "gain"] == ("2001-01-01", "2001-04-10", 100, 100)


@pytest.mark.parametrize(
    ("first", "alike", "other"),
    [
        (("K", ""), ("kelvin", ""), ("degC", "")),
        (("days since 2000-01-01", "360_day"), ("d since 2000-1-1 0:0", "360_day"), ("days since 2001-1-1", "360_day")),
        (
            ("days since 2000-01-01", "all_leap"),
            ("days since 2000-01-01", "366_day"),
            ("days since 2000-1-1", "julian"),
        ),
        (("months since 2000-01", ""), ("month since 2000-01-01", "gregorian"), ("months since 2001-01", "")),
    ],
)
def test_files_in_other_units_are_not_overlaid(tmp_path, first, alike, other):
    a, b, c = (
        write(tmp_path / f"{place}.nc", X, units=units, calendar=calendar)
        for place, (units, calendar) in enumerate([first, alike, other])
    )
    assert spans(mine([a, b]))["x", "y", "gain"] == (60, 99, 80, 80)
    with pytest.raises(mpimine.InputError, match="units"):
        mine([a, c])
