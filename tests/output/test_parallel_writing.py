"""All ranks write: converted tables, folders of flags, and flags in one file. Each is whole or absent."""

import json
import os

import duckdb
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from helpers import ROOT, assert_one_message, run

import mpimine
from mpimine.base.columns import Column
from mpimine.output import thrift
from mpimine.output.part_folders import check_folder
from mpimine.tables.hdf5.converted import lay_out

pytestmark = pytest.mark.launcher
sweep = pytest.mark.sweep
ROWS = 5000
KEPT = ["id", "note", "count", "day", "maybe"]


def hindered(*arguments, ranks=None, hindrance=""):
    return run(*arguments, ranks=ranks, program=[str(ROOT / "tests" / "hindered.py")], env={"HINDRANCE": hindrance})


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """A folder of two Parquet files and a list of rules, and the table. Only the last rows lack a `count`."""
    folder, rng = tmp_path_factory.mktemp("case"), np.random.default_rng(0)
    x, rows = rng.random(ROWS), np.arange(ROWS)
    notes = rng.choice(["a", 'b,"c"', "größe", "two\nlines", None], ROWS)
    notes[[7, 4000]] = "long" * 30_000, "12345678"
    table = pa.table(
        {
            "id": [f"{row:06}" for row in rows],
            "note": pa.array(notes, pa.string()),
            "count": pa.array(rows + 2**60, mask=rows > ROWS - 3),
            "day": pa.array(rows.astype("datetime64[D]"), mask=rows % 7 == 0),
            "maybe": pa.array(rows % 3 == 0, mask=rows % 5 == 0),
            "x": pa.array(x, mask=rows % 11 == 0),
            "w": rng.lognormal(size=ROWS),
            "y": rng.random(ROWS) < 0.1 + 0.7 * (x > 0.8) + 0.4 * (x < 0.2),
        }
    )
    (folder / "data").mkdir()
    pq.write_table(table[:700], folder / "data" / "1.parquet", compression="gzip")
    pq.write_table(table[700:], folder / "data" / "2.parquet", compression="gzip", row_group_size=1100)
    pq.write_table(table, folder / "one group.parquet")  # which leaves all ranks but one without rows
    options = {"targets": "y", "using": ["x"], "weight": "w", "cover": 2, "kinds": "gain", "quiet": True}
    mpimine.mine_subgroups(folder / "data", **options).save(folder / "r.json")
    return folder, table


def expected_flags(case):
    folder, table = case
    rules = json.loads((folder / "r.json").read_text())["rules"]
    x = table["x"].to_pandas()
    met = [x.between(rule["conditions"][0]["low"], rule["conditions"][0]["high"]).to_numpy() for rule in rules]
    assert len(met) == 2
    flags = {"rule_1": met[0], "rule_2": met[1], "segment": np.select(met, [1, 2])}
    return pa.table({name: table[name] for name in KEPT} | flags)


def apply(case, out, data="data", **options):
    keep = [word for name in KEPT for word in ("--keep", name)]
    return hindered("apply", case[0] / "r.json", case[0] / data, "--flags", out, *keep, **options)


def convert(case, out, data="data", **options):
    return hindered("convert", case[0] / data, "-o", out, **options)


def by_the_docs(path):
    """The columns of a converted table, read by the HDF5 library as docs/formats.md describes them."""
    columns = {}
    with h5py.File(path) as file:
        for entry in json.loads(file["_columns"][()]):
            name, data = entry["dataset"], file[entry["dataset"]][:]
            missing = ~file[f"_valid/{name}"][:] if f"_valid/{name}" in file else data != data
            if entry["kind"] == "text":
                data, missing = file[f"_labels/{name}"].asstr()[:][data], data < 0
            assert entry["nullable"] == missing.any()
            columns[name] = pa.array(data.view(entry["dtype"]) if entry["kind"] == "date" else data, mask=missing)
    return pa.table(columns)


SPLITS = [(None, "data"), (2, "data"), (3, "one group.parquet"), pytest.param(3, "data", marks=sweep)]


@pytest.mark.sampled(1)
@pytest.mark.parametrize(("ranks", "data"), SPLITS)
def test_ranks_convert_their_own_rows(tmp_path, case, ranks, data):
    done = convert(case, tmp_path / "t.h5", data, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert by_the_docs(tmp_path / "t.h5").equals(case[1]) and os.listdir(tmp_path) == ["t.h5"]


@pytest.mark.sampled(1)
@pytest.mark.parametrize(("ranks", "data"), SPLITS)
def test_a_folder_has_a_part_for_each_rank_and_none_of_an_earlier_run(tmp_path, case, ranks, data):
    out = tmp_path / "flags"
    out.mkdir(0o750)
    (out / "flags-00008-of-00009.parquet").write_text("stale")
    done = apply(case, f"{out}/", data, ranks=ranks)
    assert done.returncode == 0 and "FOLDER/" not in done.stderr, done.stderr
    parts = [pq.read_table(part) for part in sorted(out.iterdir())]
    assert len(parts) == (ranks or 1) and pa.concat_tables(parts).to_pydict() == expected_flags(case).to_pydict()
    assert os.listdir(tmp_path) == ["flags"] and out.stat().st_mode & 0o777 == 0o750


@pytest.mark.sampled(1)
@pytest.mark.parametrize("ending", ["csv", "parquet"])
@pytest.mark.parametrize(
    ("ranks", "data", "hindrance"),
    [
        (2, "data", "1:blind"),
        (3, "data", ""),
        pytest.param(None, "data", "", marks=sweep),
        pytest.param(3, "one group.parquet", "", marks=sweep),
    ],
)
def test_one_file_is_what_one_writer_would_make(tmp_path, case, ending, ranks, data, hindrance):
    out, expected = tmp_path / f"flags.{ending}", expected_flags(case)
    done = apply(case, out, data, ranks=ranks, hindrance=hindrance)
    assert done.returncode == 0 and os.listdir(tmp_path) == [out.name], done.stderr
    assert ("--flags FOLDER/" in done.stderr) == (ranks == 3) and ("rank 0 writes" in done.stderr) == bool(hindrance)
    if ending == "csv":
        pyarrow.csv.write_csv(expected, tmp_path / "expected.csv")
        assert out.read_bytes() == (tmp_path / "expected.csv").read_bytes()
    else:
        assert pq.read_table(out).to_pydict() == expected.to_pydict()
        assert duckdb.sql(f"from '{out}'").fetchall() == [tuple(row.values()) for row in expected.to_pylist()]
        assert pq.read_metadata(out).num_rows == ROWS and pq.read_metadata(out).num_row_groups > 15


def test_laying_out_writes_nothing_for_rows_or_labels(tmp_path):
    path, columns = str(tmp_path / "t.h5"), [Column("a", "text"), Column("b", "text"), Column("n", "integer", "int8")]
    lay_out(path, columns, 10**6, {"a": 10**6, "b": 0}, 10**7)
    assert os.stat(path).st_size > 4 * 10**7 and os.stat(path).st_blocks * 512 < 10**6
    with h5py.File(path) as file:
        assert len(json.loads(file["_columns"][()])) == 3 and file["_labels/a"][-1] == b""


def test_a_footer_is_encoded_as_it_was_read(case):
    file = (case[0] / "data" / "2.parquet").read_bytes()
    footer = file[-8 - int.from_bytes(file[-8:-4], "little") : -8]
    assert thrift.encode(thrift.decode(footer)) == footer


@pytest.mark.parametrize("name", ["t.h5", "flags/", *(pytest.param(n, marks=sweep) for n in ("f.csv", "f.parquet"))])
@pytest.mark.parametrize(
    ("ranks", "hindrance", "words"),
    [
        (2, "1:full", ["No space left", "rank 1"]),
        pytest.param(3, "0:full", ["No space left"], marks=sweep),
        pytest.param(3, "2:TERM", ["SIGTERM"], marks=sweep),
        pytest.param(None, "0:TERM", ["SIGTERM"], marks=sweep),
    ],
)
def test_a_failed_rank_leaves_the_output_as_it_was(tmp_path, case, name, ranks, hindrance, words):
    earlier = tmp_path / name.replace("/", "/flags-00000-of-00001.parquet")
    earlier.parent.mkdir(exist_ok=True)
    earlier.write_text("earlier")
    before = set(tmp_path.rglob("*"))
    done = (convert if name == "t.h5" else apply)(case, f"{tmp_path}/{name}", ranks=ranks, hindrance=hindrance)
    assert_one_message(done, 1, *words)
    assert set(tmp_path.rglob("*")) == before and earlier.read_text() == "earlier"


def test_the_next_run_removes_the_parts_of_a_killed_one(tmp_path, case):
    assert apply(case, f"{tmp_path}/flags/", hindrance="0:KILL").returncode == -9
    assert list(tmp_path.rglob("*.parquet")) and all(name.startswith(".") for name in os.listdir(tmp_path))
    check_folder(f"{tmp_path}/flags/", [], [])
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(("command", "name"), [(convert, "t.h5"), pytest.param(apply, "flags/", marks=sweep)])
def test_a_node_that_cannot_see_the_folder_is_named(tmp_path, case, command, name):
    done = command(case, f"{tmp_path}/{name}", ranks=2, hindrance="1:blind")
    assert_one_message(done, 2, name, "rank 1 on", "all nodes share")
    assert not os.listdir(tmp_path)


def test_a_folder_that_is_not_ours_to_replace_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("theirs/part-00000.parquet", "ours/flags-00000-of-00001.parquet"):
        (tmp_path / name).parent.mkdir()
        pd.DataFrame({"x": [1]}).to_parquet(name)
    for path, others, data, words in [
        ("theirs/", [], "ours", "holds part-00000.parquet"),
        ("theirs/part-00000.parquet/", [], "ours", "not a writable folder"),
        ("ours/", [], "o*/*.parquet", "lies in ours/"),
        ("ours/", ["ours/new.json"], "theirs", "lies in ours/"),
        ("./", [], "ours", "working folder"),
        ("absent/flags/", [], "ours", "No such file"),
    ]:
        with pytest.raises(mpimine.InputError, match=words):
            check_folder(path, others, [data])
    check_folder("ours/", ["ours.json"], ["theirs"])
