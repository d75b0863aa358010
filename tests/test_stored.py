"""Files as released versions wrote them, from the tables beside them. They are never written again."""

import os
import shutil
from dataclasses import replace

import pytest
from helpers import ROOT, cli_rules, mine

import mpimine

STORED = ROOT / "tests" / "stored"
OPTIONS = {"given": "word=a", "holdout": 0.2, "numeric": ["x", "day", "big"]}


def test_rules_of_version_1():
    assert mpimine.load(STORED / "rules-1.json").rules == mine(STORED / "table.csv", **OPTIONS).rules != []
    regions = mpimine.mine_regions(STORED / "table.csv", **OPTIONS).rules
    assert mpimine.load(STORED / "regions-1.json").rules == regions != []


def test_counts_of_version_1():
    expected = [(rule.low, rule.high, rule.rows, rule.holdout_rows) for rule in mine(STORED / "table.csv", **OPTIONS)]
    found = cli_rules("rules", STORED / "counts-1.h5")
    assert [(rule["low"], rule["high"], rule["rows"], rule["holdout_rows"]) for rule in found] == expected


@pytest.mark.parametrize("name", ["table-1.h5", "table-1-parallel.h5"])
def test_a_converted_table_of_version_1(name):
    assert mine(STORED / name, **OPTIONS).rules == mine(STORED / "table.csv", **OPTIONS).rules


def as_the_original(name, folder, monkeypatch):
    """A checkpoint knows its data by place and time, so this copy of a table takes those of the original."""
    table = shutil.copy(STORED / name, folder)
    os.utime(table, ns=(0, 0))
    realpath = os.path.realpath
    monkeypatch.setattr(
        "os.path.realpath", lambda path, **how: f"/data/{name}" if path == table else realpath(path, **how)
    )
    return table


def test_a_checkpoint_of_version_1(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / "checkpoint-1", tmp_path / "c")
    table = as_the_original("table.csv", tmp_path, monkeypatch)
    resumed = mine(table, checkpoint=folder, buckets=4, **OPTIONS)
    assert resumed.rules == mine(table, buckets=4, **OPTIONS).rules != []
    assert sorted(os.listdir(folder)) == sorted(os.listdir(STORED / "checkpoint-1"))  # work done again would be saved
    assert not any("damaged" in note for note in resumed.notes)


@pytest.mark.parametrize(
    ("name", "search", "options", "resumed_steps"),
    [
        ("exact", mpimine.mine, {"exact": True, "buckets": 2, "numeric": "x"}, ["scan", "exact rules of 'x'"]),
        ("regions", mpimine.mine_regions, {"grid": 3, "buckets": 4, "numeric": ["x", "day"]}, ["scan", "scan"]),
        ("subgroups", mpimine.mine_subgroups, {"depth": 1, "holdout": 0.2}, ["scan"]),
        ("sums", mpimine.mine, {"weight": "w", "average": "v", "targets": "y", "holdout": 0.2}, ["scan"]),
    ],
)
def test_a_checkpoint_of_each_search(tmp_path, monkeypatch, capsys, name, search, options, resumed_steps):
    folder = shutil.copytree(STORED / f"checkpoint-1-{name}", tmp_path / "c")
    table = as_the_original("weighted.csv" if "weight" in options else "table.csv", tmp_path, monkeypatch)
    assert search(table, checkpoint=folder, **options).rules == search(table, quiet=True, **options).rules != []
    said = capsys.readouterr().err
    for step in ("sample", *resumed_steps):
        assert said.count(f"resuming the {step}: 100% is done") >= max(1, resumed_steps.count(step))


def test_a_checkpoint_of_staged_copies(tmp_path, monkeypatch, capsys):
    """It knows the table by its content, in any place and of any time."""
    folder = shutil.copytree(STORED / "checkpoint-1-copies", tmp_path / "c")
    shutil.copy(STORED / "table.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    assert mpimine.mine("table.csv", checkpoint=folder, buckets=4).rules == mine("table.csv", buckets=4).rules != []
    assert "resuming the scan: 100% is done" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["proof", "proof-parts"])
def test_a_checkpoint_of_a_proof(tmp_path, monkeypatch, capsys, name):
    """The first was stopped within a set of attributes. The second has a part from each of three ranks."""
    folder = shutil.copytree(STORED / f"checkpoint-1-{name}", tmp_path / "c")
    table, options = as_the_original("noise.csv", tmp_path, monkeypatch), {"exact": True, "beam": 1, "buckets": 2}
    proven = mpimine.mine_subgroups(table, checkpoint=folder, **options).rules
    assert "resuming the proof" in capsys.readouterr().err
    assert proven == mpimine.mine_subgroups(table, quiet=True, **options).rules
    assert [rule.exact for rule in proven] == [True, True]


def test_rules_and_counts_of_version_2():
    expected = mine(STORED / "weighted.csv", weight="w", average="v", targets="y", holdout=0.2).rules
    assert mpimine.load(STORED / "rules-2.json").rules == expected != []
    found = cli_rules("rules", STORED / "counts-2.h5")
    assert [(rule["low"], rule["weight"], rule["total"]) for rule in found] == [
        (r.low, r.weight, r.total) for r in expected
    ]


def test_subgroups_of_version_2():
    """Today the same rows get a description that reads better, so only that may differ."""
    mined = mpimine.mine_subgroups(STORED / "table.csv", cover=2, holdout=0.2)
    stored = mpimine.load(STORED / "subgroups-2.json")
    assert [str(rule) for rule in stored.rules] == [
        "(big in [4611686018427387908, 4611686018427387912] or big is missing) => y"
    ] * 2
    for old, new in zip(stored.rules, mined.rules, strict=True):
        assert replace(old, conditions=new.conditions, premise=new.premise) == new
        assert (old.mask(STORED / "table.csv") == new.mask(STORED / "table.csv")).all()
