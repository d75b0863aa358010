"""Input that is staged on each node. Here a node is a working folder."""

import json
import os
import shutil
import subprocess

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import assert_one_message, cli_rules, command, run, write_hdf5

from mpimine.base.reading import Stamp
from mpimine.parallel import copies
from mpimine.parallel.world import World

pytestmark = pytest.mark.launcher
sweep = pytest.mark.sweep


def table(middle=1):
    x = np.random.default_rng(0).integers(1, 9, 2001)
    y = x > 5
    x[1000] = middle
    return {"x": x, "y": y}


def write_linked(folder, columns):
    write_hdf5(folder / "source.h5", columns)
    with h5py.File(folder / "t", "w") as file:
        file["x"], file["y"] = h5py.ExternalLink("source.h5", "x"), h5py.ExternalLink("source.h5", "y")


def write_raw(folder, columns):
    columns["x"].astype("<i8").tofile(folder / "x.raw")
    with h5py.File(folder / "t", "w") as file:
        file.create_dataset("x", (2001,), "<i8", external=[("x.raw", 0, 8 * 2001)])
        file["y"] = columns["y"]


def several(write, suffix):
    def write_all(folder, columns):
        (folder / "t").mkdir()
        for number, each in enumerate([table(), columns, table()]):
            write(folder / "t" / f"{number}{suffix}", each)

    return write_all


def write_csv(path, columns):
    pd.DataFrame(columns).to_csv(path, index=False)


WRITERS = {
    "hdf5": lambda folder, columns: write_hdf5(folder / "t", columns),
    "parquet": lambda folder, columns: pd.DataFrame(columns).to_parquet(folder / "t", compression=None),
    "csv": lambda folder, columns: write_csv(folder / "t", columns),
    "csv files": several(write_csv, ".csv"),
    "hdf5 files": several(write_hdf5, ".h5"),
    "linked": write_linked,
    "raw": write_raw,
}


def kinds(*quick):
    return pytest.mark.parametrize(
        "kind", [name if name in quick else pytest.param(name, marks=sweep) for name in WRITERS]
    )


def stage(root, kind, middles=(1, 1), times=(1e9, 2e9)):
    nodes = [root / f"node{number}" for number in range(2)]
    for node, middle, time in zip(nodes, middles, times, strict=True):
        shutil.rmtree(node, ignore_errors=True)
        node.mkdir()
        WRITERS[kind](node, table(middle))
        for path in node.rglob("*"):
            os.utime(path, (time, time))
    return nodes


def on_nodes(nodes, *arguments):
    """A rank in each of these folders."""
    first, *others = [["-wdir", node, *command(*arguments, "--format", "json")] for node in nodes]
    words = [*command(ranks=1)[:-3], *first, *(word for rank in others for word in (":", "-n", "1", *rank))]
    return subprocess.run(words, capture_output=True, text=True, timeout=100)


def rules_of(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["rules"]


@kinds("csv files", "linked")
def test_equal_copies_give_the_rules_of_one_process(tmp_path, kind):
    first, second = stage(tmp_path, kind)
    assert rules_of(on_nodes([first, second, second], "t")) == cli_rules("t", cwd=first) != []


@kinds("linked")
def test_copies_that_differ_in_one_value_are_refused_though_size_and_time_are_equal(tmp_path, kind):
    nodes = stage(tmp_path, kind, middles=(1, 2), times=(1e9, 1e9))
    assert_one_message(on_nodes(nodes, "t"), 2, "differs from that of rank 0", "other content", "rank 1")


@sweep
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda files: shutil.copy(files / "0.csv", files / "3.csv"), "this node has t/3.csv"),
        (lambda files: os.unlink(files / "2.csv"), "cannot find t/2.csv"),
        (lambda files: os.truncate(files / "2.csv", 99), "it has 99 bytes"),
    ],
)
def test_a_node_that_was_staged_otherwise_is_named(tmp_path, change, words):
    nodes = stage(tmp_path, "csv files")
    change(nodes[1] / "t")
    assert_one_message(on_nodes(nodes, "t"), 2, words, "rank 1")


@sweep
def test_a_shared_file_that_links_to_copies(tmp_path):
    for middles in [(1, 1), (1, 2)]:
        nodes = stage(tmp_path, "raw", middles)
        shared = shutil.copy(nodes[0] / "t", tmp_path)
        done = on_nodes(nodes, shared)
        if middles == (1, 1):
            assert rules_of(done) == cli_rules(shared, cwd=nodes[0])
        else:
            assert_one_message(done, 2, "x.raw", "other content", "rank 1")


@kinds()
def test_a_checkpoint_knows_copies_by_their_content(tmp_path, kind):
    arguments = "t", "--checkpoint", tmp_path / "saved"
    rules = rules_of(on_nodes(stage(tmp_path, kind), *arguments))
    again = on_nodes(stage(tmp_path, kind, times=(3e9, 4e9))[::-1], *arguments)
    assert rules_of(again) == rules and "resuming the scan: 100%" in again.stderr
    alone = run(*arguments, "--format", "json", cwd=tmp_path / "node1")
    assert rules_of(alone) == rules
    assert "resuming the scan: 100%" in alone.stderr or kind in ("linked", "raw")
    changed = on_nodes(stage(tmp_path, kind, middles=(7, 7)), *arguments)
    if kind in ("linked", "raw"):
        assert rules_of(changed) == cli_rules("t", cwd=tmp_path / "node0") != rules
    else:
        assert_one_message(changed, 2, "has changed since")


def test_shared_files_are_not_compared(tmp_path):
    node, _ = stage(tmp_path, "linked")
    done = on_nodes([node, tmp_path], node / "t")
    assert rules_of(done) and "comparing" not in done.stderr


def test_a_checkpoint_that_one_node_cannot_see(tmp_path):
    nodes = stage(tmp_path, "csv")
    (nodes[1] / "saved").mkdir()
    assert_one_message(on_nodes(nodes, nodes[0] / "t", "--checkpoint", "saved"), 2, "cannot see", "saved", "rank 1")
    assert not list(nodes[0].glob("saved/lease-*"))


def test_a_digest_covers_every_byte_and_the_order_of_the_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(copies, "_PIECE_BYTES", 2)
    contents = [b"", b"aabbc", b"bbaac", b"aaxbc", b"aabbx", b"aabb"]
    for number, content in enumerate([*contents, contents[1]]):
        (tmp_path / str(number)).write_bytes(content)
    *digests, repeated = copies.digests_of([Stamp.of(str(path)) for path in sorted(tmp_path.iterdir())], World())
    assert len(set(digests)) == len(contents) and repeated == digests[1]
