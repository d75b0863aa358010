import re

import h5py
import numpy as np
import pytest
from helpers import assert_one_message, cli_rules, mine, mixed_table, run, write_hdf5

import mpimine

TABLE = mixed_table(20_000) | {"void": np.full(20_000, np.nan), "huge": 2**63 + np.arange(20_000, dtype="u8")}


@pytest.mark.parametrize(
    "scan", [[], ["--buckets", "40", "--holdout", "0.3", "--given", "few > 1", "--given", "noise"]]
)
def test_new_thresholds_give_the_rules_of_a_new_scan_without_data_or_mpi(tmp_path, scan):
    data, thresholds = write_hdf5(tmp_path / "t.h5", TABLE), ["--min-rows", "300", "--min-lift", "1.1"]
    expected = cli_rules(data, *scan, *thresholds)
    assert cli_rules(data, *scan, "--save-counts", tmp_path / "c.h5") != expected
    data.unlink()
    assert cli_rules("rules", tmp_path / "c.h5", *thresholds, env={"MPI4PY_LIBMPI": "/absent"}) == expected


def test_the_layout_is_as_documented_also_when_written_in_passes(tmp_path):
    options = {"targets": ["few", "signal"], "buckets": 20_000, "save_counts": tmp_path / "c.h5"}
    with pytest.raises(mpimine.InputError) as refusal:
        mine(TABLE, memory="1M", **options)
    assert list(tmp_path.iterdir()) == []
    mine(TABLE, memory=re.findall(r"--memory (\d+M)", str(refusal.value))[1], **options)
    with h5py.File(tmp_path / "c.h5") as file:
        family = file["families/target"].asstr()[:].tolist().index("signal")
        (group,) = [group for group in file["attributes"].values() if group.attrs["name"] == "ties"]
        assert (file.attrs["format"], file.attrs["version"]) == ("mpimine-counts", 1)
        assert file["families/hits"][family] == TABLE["signal"].sum()
        for low, high, rows, hits in zip(group["low"], group["high"], group["rows"], group["hits"], strict=True):
            inside = (TABLE["ties"] >= low) & (TABLE["ties"] <= high)
            assert (rows[family], hits[family]) == (inside.sum(), TABLE["signal"][inside].sum())


def test_other_files_and_later_versions_are_refused(tmp_path):
    assert_one_message(run("rules", write_hdf5(tmp_path / "t.h5", TABLE)), 2, "not a file of counts")
    mine(TABLE, save_counts=tmp_path / "c.h5")
    assert_one_message(run(tmp_path / "c.h5"), 2, "mpimine rules")
    with h5py.File(tmp_path / "c.h5", "a") as file:
        file.attrs["version"] = 99
    assert_one_message(run("rules", tmp_path / "c.h5"), 2, "version 99", "Upgrade")
