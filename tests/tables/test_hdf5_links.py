"""Columns whose values lie in other files, and columns that cannot be read."""

import h5py
import hdf5plugin
import numpy as np
import pytest
from helpers import cli_rules, mine, spans, write_hdf5

import mpimine
from mpimine.base.settings import Reading
from mpimine.tables.hdf5.finding import find_table

X = np.arange(100)
Y = X >= 60
RIGHT = (60, 99, 40, 40)


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    """The table is in data/, and the working directory has a raw.h5 of wrong values."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mpimine.scan.binning.BLOCK_ROWS", 16)
    (tmp_path / "data").mkdir()
    write_hdf5("raw.h5", {"x": -X})


def rule(path="data/t.h5", name="x", **options):
    return spans(mine(path, **options))[name, "y", "gain"]


def table(**nodes):
    with h5py.File("data/t.h5", "w") as file:
        file["y"], file["z"] = Y, -1000 - X
        for name, node in nodes.items():
            if isinstance(node, h5py.VirtualLayout):
                file.create_virtual_dataset(name, node)
            else:
                file[name] = node


def virtual(*pieces, shape=(100,)):
    layout = h5py.VirtualLayout(shape, X.dtype)
    for rows, source in pieces:
        layout[rows] = source
    return layout


def assert_only_x_is_refused(*words):
    with pytest.raises(mpimine.InputError) as error:
        mine("data/t.h5")
    assert all(word in str(error.value) for word in ("'x'", *words)) and "damaged" not in str(error.value)
    assert rule(name="z", exclude="x") == rule(name="z", numeric="z") == (-1099, -1060, 40, 40)


@pytest.mark.parametrize("options", [{}, {"chunks": (7,), "compression": "gzip"}], ids=str)
@pytest.mark.parametrize("user_block", [0, 512])
def test_a_linked_column_is_read_from_its_own_file(options, user_block):
    with h5py.File("data/raw.h5", "w", userblock_size=user_block) as file:
        file.create_dataset("z", data=X, **options)
    table(x=h5py.ExternalLink("raw.h5", "z"), soft=h5py.SoftLink("/x"))
    assert rule() == rule(name="soft") == RIGHT
    assert rule(buckets=5) == spans(mine({"x": X, "y": Y}, buckets=5))["x", "y", "gain"]
    with h5py.File("data/raw.h5"):
        assert rule() == RIGHT


@pytest.mark.parametrize("node", ["group", "records"])
def test_a_linked_table_under_each_of_its_names(node):
    write_hdf5("data/raw.h5", {"group/x": X, "group/y": Y, "records": np.rec.fromarrays([X, Y], names="x,y")})
    with h5py.File("data/t.h5", "w") as file:
        file["run"] = h5py.ExternalLink("raw.h5", node)
    assert rule() == RIGHT
    with h5py.File("data/t.h5", "a") as file:
        file["latest"], file["loop"] = h5py.SoftLink("/run"), h5py.SoftLink("/loop")
    assert rule(table="run") == rule(table="latest") == RIGHT


def test_a_link_to_nothing_is_named():
    table(x=h5py.ExternalLink("gone.h5", "x"))
    assert "links to x in gone.h5" in " ".join(mine("data/t.h5").notes).replace("/x", "x")


def test_a_linked_file_must_not_change():
    write_hdf5("data/raw.h5", {"x": X})
    table(x=h5py.ExternalLink("raw.h5", "x"))
    blocks = find_table("data/t.h5", Reading()).blocks(["x"], 0, 100, 64)
    next(blocks)
    write_hdf5("data/raw.h5", {"a": X, "x": X})
    with pytest.raises(mpimine.InputError, match=r"raw\.h5 changed"):
        list(blocks)


def test_external_raw_storage(tmp_path):
    with h5py.File("data/t.h5", "w", userblock_size=512) as file:
        file["y"], file["z"] = Y, -1000 - X
        file.create_dataset("x", (100,), X.dtype, external=[("a.bin", 8, 400), ("b.bin", 0, h5py.h5f.UNLIMITED)])
    np.r_[-1, X[:50]].tofile("data/a.bin")
    assert_only_x_is_refused(".bin", "not there")
    X[50:99].tofile("data/b.bin")
    assert_only_x_is_refused("b.bin", "ends early")
    X[50:].tofile("data/b.bin")
    assert rule() == RIGHT


def test_a_virtual_source_that_was_moved_and_has_a_filter():
    write_hdf5("data/raw.h5", {"x": X}, **hdf5plugin.Zstd())
    table(x=virtual((np.s_[:], h5py.VirtualSource("/old/place/raw.h5", "x", (100,)))))
    assert [(r["low"], r["rows"]) for r in cli_rules("data/t.h5", "--numeric", "x", "--kinds", "gain")] == [(60, 40)]


def test_a_virtual_source_that_is_open_elsewhere_is_not_read_as_zeros():
    write_hdf5("data/raw.h5", {"x": X})
    table(x=virtual((np.s_[:], h5py.VirtualSource("raw.h5", "x", (100,)))))
    with h5py.File("data/raw.h5"):
        assert_only_x_is_refused("raw.h5", "Close it")
    with h5py.File("data/raw.h5"), h5py.File("data/t.h5"):
        assert rule() == RIGHT


@pytest.mark.parametrize(
    ("source", "word"),
    [
        (h5py.VirtualSource("gone.h5", "x", (100,)), "gone.h5"),
        (h5py.VirtualSource("raw.h5", "renamed", (100,)), "renamed"),
        (h5py.VirtualSource("raw.h5", "short", (100,)), "(90,)"),
        (h5py.VirtualSource("raw.h5", "short", (110,))[10:], "(90,)"),
        (h5py.VirtualSource(".", "x", (100,)), "its own source"),
    ],
    ids=["file", "dataset", "short", "short slice", "itself"],
)
def test_an_absent_virtual_source_stops_only_a_run_that_wants_it(source, word):
    write_hdf5("data/raw.h5", {"short": X[:90]})
    table(x=virtual((np.s_[:], source)))
    assert_only_x_is_refused(word)


def test_virtual_sources_in_different_units_are_refused():
    with h5py.File(write_hdf5("data/raw.h5", {"a": X[:50], "b": X[50:]}), "a") as file:
        file["a"].attrs["units"], file["b"].attrs["units"] = "K", "degC"
    first, second = (h5py.VirtualSource("raw.h5", name, (50,)) for name in "ab")
    table(x=virtual((np.s_[:50], first), (np.s_[50:], second)))
    assert_only_x_is_refused("units")


@pytest.mark.parametrize("rows", [np.s_[:90], np.s_[70:], np.s_[1::3], [3, 61, 62, 80, 99]], ids=str)
@pytest.mark.parametrize("matrix", [False, True])
def test_rows_with_no_virtual_source_are_missing(rows, matrix):
    write_hdf5("data/raw.h5", {"x": X[rows], "all": X})
    source, everything = h5py.VirtualSource("raw.h5", "x", X[rows].shape), h5py.VirtualSource("raw.h5", "all", (100,))
    expected = np.ma.masked_all(100, int)
    expected[rows] = X[rows]
    if matrix:
        with h5py.File(write_hdf5("data/t.h5", {"y": Y}), "a") as file:
            file.create_virtual_dataset("m", virtual(((rows, 0), source), (np.s_[:, 1], everything), shape=(100, 2)))
        assert mine("data/t.h5").rules == mine({"m_1": expected, "m_2": X, "y": Y}).rules
    else:
        table(x=virtual((rows, source)))
        assert mine("data/t.h5", exclude="z").rules == mine({"x": expected, "y": Y}).rules


def test_growing_virtual_sources_of_unequal_length():
    write_hdf5("data/raw.h5", {"even": X[:90:2], "odd": X[1::2]}, maxshape=(None,))
    layout = h5py.VirtualLayout((100,), X.dtype, maxshape=(None,))
    for start, name in enumerate(["even", "odd"]):
        source = h5py.VirtualSource("raw.h5", name, (50,), maxshape=(None,))
        layout[start : h5py.h5s.UNLIMITED : 2] = source[: h5py.h5s.UNLIMITED]
    table(x=layout)
    assert (
        mine("data/t.h5", exclude="z").rules == mine({"x": np.ma.array(X, mask=(X >= 90) & (X % 2 == 0)), "y": Y}).rules
    )


def test_a_missing_filter_is_named():
    table()
    with h5py.File("data/t.h5", "a") as file:
        x = file.create_dataset("x", (100,), X.dtype, chunks=(100,), compression=40123, allow_unknown_filter=True)
        x.id.write_direct_chunk((0,), b"packed")
    assert_only_x_is_refused("filter 40123", "HDF5_PLUGIN_PATH")


def test_a_column_of_another_length_stops_only_a_run_that_wants_it():
    table(x=X[:99])
    assert_only_x_is_refused("differ in length")


def test_a_damaged_column_is_named():
    with h5py.File(write_hdf5("data/t.h5", {"x": X, "y": Y}, compression="gzip"), "a") as file:
        file["x"].id.write_direct_chunk((0,), b"not gzip")
    with pytest.raises(mpimine.InputError, match=r"column 'x' of data/t\.h5.*damaged"):
        mine("data/t.h5")
