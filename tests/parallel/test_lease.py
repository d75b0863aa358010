"""Several runs on one checkpoint folder."""

import json
import os
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import SlowJob, assert_one_message, mine, mixed_table, run, write_hdf5

import mpimine
from mpimine.parallel import lease
from mpimine.scan.counting import BucketCounts

ELSEWHERE = {"host": "node7", "pid": 4242, "system": ["node7"], "started": "1", "job": "99", "restarts": 0}


@pytest.fixture
def data(tmp_path):
    return write_hdf5(tmp_path / "t.h5", mixed_table(20_000))


@pytest.fixture
def foreign_lease(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.05)
    (tmp_path / "c").mkdir()
    path = tmp_path / "c" / "lease-0.json"
    path.write_text(json.dumps(ELSEWHERE))
    return path


def test_a_second_run_is_refused_even_while_the_first_is_stopped(tmp_path, data):
    first = SlowJob(tmp_path, data, "--checkpoint", tmp_path / "c", pause=0.03)
    (pid,) = first.scanning()
    os.kill(pid, signal.SIGSTOP)
    second = run(data, "--checkpoint", tmp_path / "c")
    os.kill(pid, signal.SIGCONT)
    assert_one_message(second, 2, f"process {pid} on {os.uname().nodename}")
    assert first.finish().returncode == 0
    assert not list((tmp_path / "c").glob("lease*"))


def test_a_run_that_loses_the_folder_ends(tmp_path, data):
    job = SlowJob(tmp_path, data, "--checkpoint", tmp_path / "c", pause=0.05)
    job.scanning()
    next((tmp_path / "c").glob("lease*")).unlink()
    assert_one_message(job.finish(), 1, "taken over")


def test_a_run_on_another_node_is_alive_while_it_touches_its_file(data, foreign_lease):
    done = threading.Event()

    def beat():
        while not done.wait(0.01):
            os.utime(foreign_lease)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(beat)
        try:
            with pytest.raises(mpimine.InputError, match="process 4242 on node7, Slurm job 99"):
                mine(data, checkpoint=foreign_lease.parent)
        finally:
            done.set()
    assert mine(data, checkpoint=foreign_lease.parent).rules == mine(data).rules
    assert not foreign_lease.exists()


def test_a_requeued_job_does_not_wait(data, foreign_lease, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "99")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    monkeypatch.setattr(lease, "_modified", lambda path: pytest.fail("it waited"))
    assert mine(data, checkpoint=foreign_lease.parent).rules


def test_a_save_that_counted_rows_twice_is_done_again(tmp_path, data):
    expected = mine(data, buckets=20, checkpoint=tmp_path / "c").rules
    for path in (tmp_path / "c").glob("sweep*"):
        with np.load(path) as file:
            saved = dict(file)
        if "totals" in saved:
            np.savez(path, **saved | {"totals": 2 * saved["totals"]})
    resumed = mine(data, buckets=20, checkpoint=tmp_path / "c")
    assert resumed.rules == expected
    assert any("twice" in note for note in resumed.notes)


def test_no_rule_is_reported_from_counts_that_do_not_add_up(data, monkeypatch):
    scan = BucketCounts.run
    monkeypatch.setattr(BucketCounts, "run", lambda self, table, start, stop: scan(self, table, start + 1, stop))
    with pytest.raises(mpimine.MpimineError, match="were counted where there are 20,000"):
        mine(data)


@pytest.mark.sweep
def test_50_pairs_of_simultaneous_runs(tmp_path, data, monkeypatch):
    monkeypatch.setattr("mpimine.scan.binning.BLOCK_ROWS", 4096)
    expected, rng = mine(data, buckets=20).rules, random.Random(0)

    def attempt(folder, delay):
        time.sleep(delay)
        try:
            return mine(data, buckets=20, checkpoint=folder, checkpoint_interval=1e-6).rules
        except mpimine.InputError as error:
            assert "is in use by process" in str(error)
            return None

    refused = 0
    with ThreadPoolExecutor(2) as pool:
        for pair in range(50):
            folder = tmp_path / str(pair)
            outcomes = list(pool.map(attempt, [folder] * 2, [0, rng.choice([0, rng.uniform(0, 0.03)])]))
            assert expected in outcomes and all(rules in (None, expected) for rules in outcomes)
            assert attempt(folder, 0) == expected
            refused += None in outcomes
    print(f"in {refused} of 50 pairs one was refused; in the others it resumed after the first had ended")


@pytest.mark.launcher
def test_rank_0_holds_the_folder_until_all_ranks_have_saved(tmp_path):
    path = write_hdf5(tmp_path / "slow.h5", mixed_table(60_000))
    job = SlowJob(tmp_path, path, "--buckets", 50, "--checkpoint", tmp_path / "c", ranks=2, pause=0.2)
    os.kill(job.scanning()[0], signal.SIGUSR1)
    done = job.finish()
    assert done.returncode == 75, done.stderr
    assert not list((tmp_path / "c").glob("lease-*"))
