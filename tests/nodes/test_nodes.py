"""Every command on the unlike nodes of `.ci/on-nodes`, against one process. Needs root."""

import json
import os
import subprocess

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, command, mixed_table, run, write_hdf5

# The machine may have fewer cores than the nodes are to have.
PROGRAM = """
import os, runpy
os.sched_getaffinity = lambda _: set(range(int(os.environ["NODE_CORES"])))
runpy.run_module("mpimine", run_name="__main__")
"""


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder, columns = tmp_path_factory.mktemp("data"), mixed_table(120_000)
    write_hdf5(folder / "t.h5", columns)
    frame = pd.DataFrame(columns).assign(job=lambda frame: "job " + frame["few"].astype(str))
    frame.to_parquet(folder / "t.parquet", row_group_size=10_000)
    frame.to_csv(folder / "t.csv", index=False)
    return folder


@pytest.fixture
def on_nodes(request, data):
    def run_on_nodes(*arguments):
        words = [ROOT / ".ci" / "on-nodes", *command(*arguments, program=["-c", PROGRAM])]
        environment = os.environ | {"STAGED": str(data) if request.param == "staged" else ""}
        done = subprocess.run(words, capture_output=True, text=True, timeout=120, env=environment)
        assert done.returncode == 0, done.stderr
        assert ("comparing the nodes' copies" in done.stderr) == (request.param == "staged")
        return done.stdout

    return run_on_nodes


def alone(*arguments):
    done = run(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_same_rules(found, wanted):
    assert json.loads(found)["ranks"] == 4
    assert json.loads(found)["rules"] == json.loads(wanted)["rules"] != []


@pytest.mark.parametrize(
    ("on_nodes", "line"),
    [
        ("shared", "mine t.csv"),
        ("staged", "mine t.csv --checkpoint"),
        ("shared", "mine t.h5 --exact"),
        ("staged", "mine t.parquet --exact --checkpoint"),
        ("shared", "subgroups t.parquet --depth 2 --target signal"),
        ("staged", "subgroups t.h5 --exact --depth 2 --target signal --kinds gain --exclude sorted --exclude gaps"),
        ("shared", "subgroups t.h5 --simple --target signal"),
        ("shared", "regions t.h5 --target signal"),
    ],
    indirect=["on_nodes"],
)
def test_searches(tmp_path, data, on_nodes, line):
    search, name, *options = line.removesuffix("--checkpoint").split()
    arguments = search, data / name, *options, "--format", "json"
    checkpoint = ["--checkpoint", tmp_path / "saved"] if line.endswith("--checkpoint") else []
    assert_same_rules(on_nodes(*arguments, *checkpoint), alone(*arguments))


@pytest.mark.parametrize(
    ("on_nodes", "flags"), [("staged", "flags.parquet"), ("shared", "flags/")], indirect=["on_nodes"]
)
def test_apply(tmp_path, data, on_nodes, flags):
    alone(data / "t.h5", "-o", tmp_path / "rules.json")
    arguments = "apply", tmp_path / "rules.json", data / "t.parquet", "--keep", "job", "--format", "json", "--flags"
    assert_same_rules(on_nodes(*arguments, f"{tmp_path}/{flags}"), alone(*arguments, tmp_path / "alone.parquet"))
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / flags), pd.read_parquet(tmp_path / "alone.parquet"))


@pytest.mark.parametrize(("on_nodes", "name"), [("shared", "t.csv"), ("staged", "t.parquet")], indirect=["on_nodes"])
def test_convert(tmp_path, data, on_nodes, name):
    on_nodes("convert", data / name, "-o", tmp_path / "nodes.h5")
    alone("convert", data / name, "-o", tmp_path / "alone.h5")
    np.testing.assert_equal(columns_of(tmp_path / "nodes.h5"), columns_of(tmp_path / "alone.h5"))


def columns_of(path):
    with h5py.File(path) as file:
        columns = {name: file[name][:] for name in file if not name.startswith("_")}
        return columns | {"job": file["_labels/job"][:][columns["job"]]}


@pytest.mark.parametrize("on_nodes", ["shared"], indirect=True)
def test_inspect(data, on_nodes):
    assert on_nodes("inspect", data / "t.csv") == alone("inspect", data / "t.csv")
