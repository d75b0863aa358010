import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time

import h5py
import pandas as pd
import pytest
from helpers import SlowJob, assert_one_message, cli_rules, mine, mixed_table, run, write_hdf5

import mpimine

ROWS = 60_000
OPTIONS = ["--buckets", "200", "--given", "few > 0", "--holdout", "0.1"]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = write_hdf5(tmp_path_factory.mktemp("data") / "t.h5", mixed_table(ROWS))
    pd.DataFrame(mixed_table(ROWS)).to_csv(path.with_suffix(".csv"), index=False)
    return path


@pytest.fixture(scope="module")
def unbroken(data):
    return cli_rules(data, *OPTIONS)


def resume(folder, data, **how):
    """(the rules, the rows that it had to scan)."""
    job = SlowJob(folder, data, *OPTIONS, "--checkpoint", folder / "c", "--format", "json", pause=0, **how)
    done = job.finish()
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["rules"], sum(job.numbers("rows"))


@pytest.mark.sampled(1)
@pytest.mark.launcher
@pytest.mark.parametrize(
    ("suffix", "number", "before", "signalled", "after"),
    [(".h5", signal.SIGUSR1, 3, 3, 2), (".h5", signal.SIGTERM, None, 1, 4), (".csv", signal.SIGUSR1, 2, 1, 3)],
)
def test_a_signal_loses_nothing_and_any_ranks_resume(
    tmp_path, data, unbroken, suffix, number, before, signalled, after
):
    data = data.with_suffix(suffix)
    job = SlowJob(tmp_path, data, *OPTIONS, "--checkpoint", tmp_path / "c", ranks=before, pause=0.2)
    for pid in job.scanning()[-signalled:] * 2:  # signals can come twice
        os.kill(pid, number)
    done = job.finish()
    assert (done.returncode, done.stdout, done.stderr.count("Run the same command again")) == (75, "", 1), done.stderr
    assert resume(tmp_path, data, ranks=after) == (unbroken, ROWS - sum(job.numbers("rows")))
    assert resume(tmp_path, data) == (unbroken, 0)


def test_a_signal_during_the_imports_is_as_safe(tmp_path, data):
    code = (
        "import os, signal, sys, mpimine.cli\n"
        "sys.addaudithook(lambda event, about: event == 'import' and about[0] == 'numpy'"
        " and os.kill(os.getpid(), signal.SIGUSR1))\n"
        "sys.exit(mpimine.cli.main())"
    )
    done = subprocess.run([sys.executable, "-c", code, data, "--checkpoint", tmp_path], capture_output=True, text=True)
    assert done.returncode == 75 and "SIGUSR1" in done.stderr


@pytest.mark.sampled(3)
@pytest.mark.parametrize("moment", range(30))
def test_a_kill_at_any_moment_loses_one_interval_at_most(tmp_path, data, unbroken, moment):
    """The interval is shorter than a block here, so every block is saved."""
    rng, data = random.Random(moment), data.with_suffix(".csv" if moment % 5 == 4 else ".h5")
    ranks, checkpoint = (
        2 if moment % 3 == 2 else None,
        ["--checkpoint", tmp_path / "c", "--checkpoint-interval", "1e-6"],
    )
    threads = 2 if moment % 3 == 1 else 1
    workers = threads * (ranks or 1)
    job = SlowJob(tmp_path, data, *OPTIONS, *checkpoint, "--threads", threads, ranks=ranks, pause=0.01 * workers)
    pids = job.scanning() if ranks or moment % 2 else [job.process.pid]
    time.sleep(rng.uniform(0, 0.4))  # well short of what the scan's pauses add up to
    os.kill(rng.choice(pids), signal.SIGKILL)
    assert job.finish().returncode != 0
    rules, scanned = resume(tmp_path, data)
    assert rules == unbroken
    assert 0 <= sum(job.numbers("rows")) + scanned - ROWS <= 1024 * workers


@pytest.mark.parametrize("damage", ["cut", "flip", "empty"])
def test_a_torn_checkpoint_is_never_trusted(tmp_path, data, damage):
    expected = mine(data.with_suffix(".csv"), buckets=50, checkpoint=tmp_path)
    for path in tmp_path.iterdir():
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 0x80
        path.write_bytes({"cut": path.read_bytes()[:-9], "flip": content, "empty": b""}[damage])
    resumed = mine(data.with_suffix(".csv"), buckets=50, checkpoint=tmp_path)
    assert resumed.rules == expected.rules
    assert sum("damaged" in note for note in resumed.notes) >= 4


def test_a_checkpoint_of_another_run_is_refused_with_the_reason(tmp_path, data):
    copy, checkpoint = shutil.copy(data, tmp_path), ["--checkpoint", tmp_path / "c"]
    mine(copy, checkpoint=tmp_path / "c")
    assert_one_message(run(copy, *checkpoint, "--seed", "3"), 2, "--seed was 0, not 3")
    assert_one_message(run(data, *checkpoint), 2, f"it read {copy}")
    os.utime(copy, (0, 0))
    assert_one_message(run(copy, *checkpoint), 2, "has changed since")
    with pytest.raises(mpimine.InputError, match="needs files"):
        mine(mixed_table(9), checkpoint=tmp_path / "c")


def test_a_linked_file_is_an_input_too(tmp_path):
    raw, path = write_hdf5(tmp_path / "raw.h5", {"x": [1, 2, 3]}), write_hdf5(tmp_path / "t.h5", {"y": [0, 1, 1]})
    with h5py.File(path, "a") as file:
        file["x"] = h5py.ExternalLink("raw.h5", "x")
    assert mine(path, kinds="gain", checkpoint=tmp_path / "c").rules[0].low == 2
    write_hdf5(raw, {"x": [10, 20, 30]})
    assert mine(path, kinds="gain", checkpoint=tmp_path / "c").rules[0].low == 20
    with pytest.raises(mpimine.InputError, match="also an input"):
        mine(path, save_counts=raw)
