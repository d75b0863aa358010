"""Public data sets, against optima that were found by another method."""

import json

import h5py
import netCDF4
import pandas as pd
import pytest
from helpers import cli_rules, mine, real_file, run, spans


def assert_expected(entry, rules):
    found = {}
    for rule in rules:
        found.setdefault(rule["attribute"], {})[rule["kind"]] = [rule["rows"], rule["hits"]]
    assert {name: found[name] for name in entry["optima"]} == entry["optima"]
    assert all(rule["exact"] for rule in rules)


@pytest.mark.parametrize("index", range(6))
def test_expected_optima(index):
    entries = json.loads(real_file("expected.json").read_text())
    assert len(entries) == 6
    assert_expected(entries[index], cli_rules(real_file(entries[index]["file"]), *entries[index]["options"]))


def read_with_h5py(path, group):
    with h5py.File(path) as file:
        return {name: node[()] for name, node in file[group].items() if node.dtype.kind in "fib"}


def read_with_netcdf(path):
    with netCDF4.Dataset(path) as file:
        return {name: values[:] for name, values in file.variables.items() if values.ndim and "time" not in name}


def read_with_arrow(path):
    frame = pd.read_parquet(path)
    return frame.astype({name: float for name in frame if name.startswith("decimal")})


@pytest.mark.parametrize(
    ("name", "target", "reader", "attributes"),
    [
        ("fact_gamma_columns.hdf5", "size > 100", lambda path: read_with_h5py(path, "events"), 261),
        ("pandas_fixed_cta_coord.hdf", "x > 0", pd.read_hdf, 9),
        ("netcdf4_arm_disdrometer.nc", "bringi_conv_stra_flag=2", read_with_netcdf, 39),
        ("alltypes_tiny_pages.parquet", "bool_col", read_with_arrow, 10),
        ("byte_stream_split_extended.gzip.parquet", "float16_plain > 10", read_with_arrow, 12),
        ("datapage_v2.snappy.parquet", "d", read_with_arrow, 2),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_give_what_their_own_libraries_read(name, target, reader, attributes):
    assert f"\n{attributes} attributes x " in run("inspect", real_file(name)).stdout
    # Strings that spell numbers or dates are typed in a frame, and stay text in Parquet.
    strings = "*string_col" if name.startswith("alltypes") else ()
    expected = spans(mine(reader(real_file(name)), targets=target, exclude=strings))
    found = spans(mine(real_file(name), targets=target, exclude="time*" if name.endswith(".nc") else ()))
    assert found == expected != {}
