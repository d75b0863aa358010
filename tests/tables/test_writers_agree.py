"""One random table with missing values gives the same rules, whichever library wrote it and with which options."""

import datetime

import duckdb
import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from helpers import mine, spans
from naive import KINDS, best_rule

COLUMNS = ["count", "day", "size", "y"]


def random_table(seed):
    """Masked arrays. The sizes have few digits, which every writer keeps."""
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(150, 400))
    size = np.round(rng.lognormal(3, 2, rows), 2) * rng.choice([-1, 1], rows) + 0.0
    count, day = rng.integers(-50, 5000, rows), rng.integers(18000, 20000, rows).astype("datetime64[D]")
    y = rng.random(rows) < np.where((size > 5) | (count < 900), 0.7, 0.2)
    columns = zip(COLUMNS, (count, day, size, y), strict=True)
    return {name: np.ma.array(values, mask=rng.random(rows) < rng.uniform(0.02, 0.3)) for name, values in columns}


def arrow(table):
    return pa.table({name: pa.array(values.data, mask=values.mask) for name, values in table.items()})


def frame(table):
    """As pandas holds it by default: floats for integers with gaps, and objects for Booleans."""
    return arrow(table).to_pandas(date_as_object=False)


def nullable_frame(table):
    return arrow(table).to_pandas(types_mapper={pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}.get)


def numeric_frame(table):
    return frame(table).astype({"y": float})


def from_duckdb(options):
    def write(table, path):
        with duckdb.connect() as database:
            database.register("t", arrow(table))
            database.execute(f"COPY t TO '{path}' ({options})")

    return write


def from_h5py(**options):
    def write(table, path):
        with h5py.File(path, "w") as file:
            for name, values in table.items():
                file.create_dataset(name, data=as_numbers(values).astype(float).filled(np.nan), **options)
            file["day"].attrs["units"] = "days since 1970-01-01"

    return write


def from_netcdf(fill_value=None, **options):
    def write(table, path):
        with netCDF4.Dataset(path, "w") as file:
            file.createDimension("row", None if options else len(table["y"]))
            for name, values in table.items():
                dtype = "f8" if name == "size" else "i4"
                file.createVariable(name, dtype, ("row",), fill_value=fill_value, **options)[:] = as_numbers(values)
            file["day"].units = "days since 1970-01-01"

    return write


def from_openpyxl(gap):
    def write(table, path):
        book = openpyxl.Workbook()
        book.active.append(COLUMNS)
        for row in arrow(table).to_pylist():
            book.active.append([gap if value is None else value for value in row.values()])
        book.save(path)

    return write


def as_numbers(values):
    return values if values.dtype.kind == "f" else values.astype(np.int64)


WRITERS = {
    "pandas.csv": lambda t, p: frame(t).to_csv(p, index=False),
    "pandas-nullable.csv": lambda t, p: nullable_frame(t).to_csv(p, index=False, na_rep="NA"),
    "pandas-european.csv": lambda t, p: frame(t).to_csv(p, index=False, sep=";", decimal=",", date_format="%d.%m.%Y"),
    "pandas-quoted.tsv.gz": lambda t, p: frame(t).to_csv(p, index=False, sep="\t", quoting=1, encoding="utf-16"),
    "pandas.csv.zip": lambda t, p: frame(t).to_csv(p, index=False),
    "pandas.csv.xz": lambda t, p: frame(t).set_index("day").to_csv(p),
    "pandas.csv.bz2": lambda t, p: frame(t).to_csv(p, index=False, lineterminator="\r\n", encoding="utf-8-sig"),
    "pandas.parquet": lambda t, p: frame(t).to_parquet(p),
    "pandas-indexed.parquet": lambda t, p: nullable_frame(t).set_index(["day", "count"]).to_parquet(p),
    "pandas-fixed.h5": lambda t, p: numeric_frame(t).to_hdf(p, key="t"),
    "pandas-table.h5": lambda t, p: numeric_frame(t).to_hdf(p, key="t", format="table", complib="blosc", complevel=5),
    "pandas-indexed.h5": lambda t, p: numeric_frame(t).set_index("day").to_hdf(p, key="t"),
    "pandas.xlsx": lambda t, p: nullable_frame(t).to_excel(p, index=False, engine="openpyxl"),
    "polars.csv": lambda t, p: pl.from_arrow(arrow(t)).write_csv(p),
    "polars-null.csv": lambda t, p: pl.from_arrow(arrow(t)).write_csv(p, separator="|", null_value="null"),
    "polars.parquet": lambda t, p: pl.from_arrow(arrow(t)).write_parquet(p),
    "polars-lz4.parquet": lambda t, p: pl.from_arrow(arrow(t)).write_parquet(p, compression="lz4", statistics=False),
    "duckdb.csv": from_duckdb("FORMAT csv"),
    "duckdb.csv.zst": from_duckdb("FORMAT csv, DELIMITER ';', NULLSTR 'NULL', FORCE_QUOTE *"),
    "duckdb.parquet": from_duckdb("FORMAT parquet"),
    "duckdb-v2.parquet": from_duckdb("FORMAT parquet, PARQUET_VERSION v2, COMPRESSION zstd"),
    "pyarrow.csv": lambda t, p: pyarrow.csv.write_csv(arrow(t), p),
    "pyarrow.parquet": lambda t, p: pq.write_table(arrow(t), p, row_group_size=37),
    "pyarrow-v2.parquet": lambda t, p: pq.write_table(arrow(t), p, data_page_version="2.0", use_dictionary=False),
    "h5py.h5": from_h5py(),
    "h5py-gzip.h5": from_h5py(chunks=(50,), compression="gzip", shuffle=True, fletcher32=True),
    "netcdf.nc": from_netcdf(),
    "netcdf-zlib.nc": from_netcdf(-999999, zlib=True),
    "openpyxl.xlsx": from_openpyxl(None),
    "openpyxl-errors.xlsx": from_openpyxl("#N/A"),
}
FRAMES = {
    "masked": dict,
    "arrow": arrow,
    "pandas": frame,
    "nullable": nullable_frame,
    "polars": lambda table: pl.from_arrow(arrow(table)),
    "lazy": lambda table: pl.from_arrow(arrow(table)).lazy(),
    "duckdb": lambda table: duckdb.from_arrow(arrow(table)),
}


def comparable(result):
    """Some writers hold a date as its midnight."""

    def end(value):
        return (
            (datetime.date.fromisoformat(value[:10]) - datetime.date(1970, 1, 1)).days
            if isinstance(value, str)
            else value
        )

    return {key: (end(low), end(high), rows, hits) for key, (low, high, rows, hits) in spans(result).items()}


@pytest.mark.sampled(1)
@pytest.mark.parametrize("seed", range(3))
def test_every_writer_gives_the_rules_of_the_oracle(tmp_path, seed):
    table = random_table(seed)
    expected = comparable(mine(table))
    assert len(expected) == 9
    for name in COLUMNS[:3]:
        x, y = as_numbers(table[name]).tolist(), table["y"].tolist()
        for kind in KINDS:
            assert expected[name, "y", kind] == best_rule(kind, x, y, min_rows=-(-len(x) // 20))
    for name, write in WRITERS.items():
        write(table, tmp_path / name)
        assert comparable(mine(tmp_path / name)) == expected, name
    for name, make in FRAMES.items():
        assert comparable(mine(make(table))) == expected, name
