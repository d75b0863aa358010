"""One table, large enough to be sampled, in every format: whole, in parts and converted."""

import numpy as np
import pandas as pd
import pytest
from helpers import cli_rules, mine, mixed_table, run, write_hdf5

OPTIONS = ["--target", "signal", "--target", "noise and shop != south", "--min-lift", "1.02"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    frame = pd.DataFrame(mixed_table(210_000))
    frame["shop"] = np.random.default_rng(0).choice(["north", "south", "two\nlines, 1", "NA"], len(frame))
    writers = {
        "csv": lambda part, path: part.to_csv(path, index=False),
        "parquet": lambda part, path: part.to_parquet(path, index=False, row_group_size=30_000),
        "h5": lambda part, path: write_hdf5(path, dict(part.items()) | {"shop": part["shop"].to_numpy().astype("S")}),
    }
    for suffix, write in writers.items():
        write(frame, folder / f"whole.{suffix}")
        (folder / suffix).mkdir()
        for number, rows in {1: slice(7), 2: slice(7, 90_000), 10: slice(90_000, None)}.items():
            write(frame[rows].iloc[:, :: -1 if number == 2 else 1], folder / suffix / f"part-{number}.{suffix}")
    return folder


@pytest.fixture(scope="module")
def expected(folder):
    rules = cli_rules(folder / "whole.h5", *OPTIONS)
    assert len(rules) > 15 and not all(rule["exact"] for rule in rules)
    return rules


@pytest.mark.sampled(3)
@pytest.mark.parametrize("ranks", [None, pytest.param(3, marks=pytest.mark.launcher)])
@pytest.mark.parametrize("name", ["whole.csv", "whole.parquet", "whole.h5", "csv", "parquet", "h5/part-*"])
def test_equal_rules(folder, expected, name, ranks):
    assert cli_rules(folder / name, *OPTIONS, ranks=ranks) == expected


@pytest.mark.sweep
@pytest.mark.launcher
def test_converting_on_several_ranks(folder, expected, tmp_path):
    assert run("convert", folder / "csv", "-o", tmp_path / "t.h5", ranks=3).returncode == 0
    assert cli_rules(tmp_path / "t.h5", *OPTIONS) == expected


def test_converting_keeps_names_types_and_missing_values(tmp_path):
    rows = 140_000
    frame = pd.DataFrame({"a/b": pd.array(2**62 + np.arange(rows), "Int64"), "_valid": np.arange(rows) % 3 == 0})
    frame["id"], frame["."] = (
        [f"é{row}" for row in range(rows)],
        pd.date_range("2020", periods=rows, freq="s", tz="UTC"),
    )
    frame["word"] = np.where(np.arange(rows) > 9, "Yes", "no")
    frame.loc[5, ["a/b", "id", ".", "word"]] = None
    frame.to_parquet(tmp_path / "t.parquet")
    assert run("convert", tmp_path / "t.parquet", "-o", tmp_path / "t.h5").returncode == 0
    options = {"targets": ["_valid", "word=no", "id in (é3, é139999)"], "buckets": 50}
    assert mine(tmp_path / "t.h5", **options).rules == mine(frame, **options).rules


def test_inspect_shows_the_dialect_the_roles_and_the_reasons(tmp_path):
    (tmp_path / "t.csv").write_text("x;day;n;y;name\n1,5;01/02/2024;1;no;a\n;03/04/2024;2;yes;b\n2;;x;no;c\n")
    lines = [" ".join(line.split()) for line in run("inspect", tmp_path / "t.csv").stdout.splitlines()]
    assert lines[0].endswith("3 rows, 5 columns")
    assert lines[1] == "text, utf-8, semicolon-separated, header on line 1, decimal comma"
    assert lines[4] == "x float64 attribute 1" and lines[7] == "y text target 0 no / yes"
    assert "--date-order" in lines[5] and "'x' in data row 3" in lines[6] and "left out" in lines[5]
    assert lines[8] == "name text category 0 for subgroups, --target or --given"


@pytest.mark.launcher
def test_a_compressed_stream_points_to_convert(tmp_path):
    pd.DataFrame(mixed_table(50)).to_csv(tmp_path / "t.csv.gz")
    done = run(tmp_path / "t.csv.gz", ranks=2)
    assert done.returncode == 0 and "only one rank" in done.stderr and "mpimine convert" in done.stderr
