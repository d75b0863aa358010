"""Threads change neither the rules, nor what a failure or a signal does."""

import os
import signal
import threading
from collections import Counter

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
from helpers import SlowJob, cli_rules, mine, mixed_table, write_hdf5

import mpimine
from mpimine.parallel import cores
from mpimine.parallel.cores import Allowance, fair_share
from mpimine.parallel.threads import in_threads, run_together
from mpimine.parallel.world import World
from mpimine.scan import counting

ROWS = 250_000


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, columns = tmp_path_factory.mktemp("formats"), mixed_table(ROWS)
    table = pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})
    pyarrow.csv.write_csv(table, folder / "t.csv")
    pyarrow.parquet.write_table(table, folder / "t.parquet", row_group_size=30_000)
    write_hdf5(folder / "gzip.h5", columns, chunks=(40_000,), compression="gzip", shuffle=True)
    write_hdf5(folder / "t.h5", columns)
    return folder


@pytest.mark.parametrize("name", ["t.h5", "t.csv", "t.parquet", "gzip.h5"])
def test_rules_are_equal_for_any_threads_and_format(files, name):
    for search, options in ((mpimine.mine, {"holdout": 0.2}), (mpimine.mine_regions, {})):
        expected = search(files / "t.h5", threads=1, quiet=True, **options).rules
        for threads in (1, 2, 5):
            assert search(files / name, threads=threads, quiet=True, **options).rules == expected


@pytest.mark.launcher
def test_ranks_and_threads_combine(files):
    expected = cli_rules(files / "t.h5", "--threads", 1)
    for name in ("t.csv", "t.parquet"):
        assert cli_rules(files / name, "--threads", 3, ranks=2) == expected


def scanning_threads(monkeypatch, path, **options):
    accumulators, begin = [], counting.BucketCounts.empty_copy
    monkeypatch.setattr(counting.BucketCounts, "empty_copy", lambda self: accumulators.append(0) or begin(self))
    mine(path, **options)
    return 1 + len(accumulators)


@pytest.mark.parametrize(("memory", "expected"), [("1G", 4), ("140M", 1)])
def test_only_as_many_threads_run_as_fit_the_budget(monkeypatch, files, memory, expected):
    assert scanning_threads(monkeypatch, files / "t.h5", threads=4, memory=memory) == expected


def test_a_stopped_run_keeps_the_work_of_every_thread(files, tmp_path):
    arguments = (files / "t.h5", "--checkpoint", tmp_path / "c", "--format", "json")
    first = SlowJob(tmp_path, *arguments, "--threads", 3)
    os.kill(first.scanning()[0], signal.SIGUSR1)
    assert first.finish().returncode == 75
    second = SlowJob(tmp_path, *arguments, "--threads", 2, pause=0)
    assert second.finish().returncode == 0
    assert 0 < sum(first.numbers("rows")) == ROWS - sum(second.numbers("rows")) < ROWS
    assert cli_rules(*arguments[:-2]) == cli_rules(files / "t.h5")


def test_a_stop_while_waiting_for_other_ranks_keeps_the_merged_work(monkeypatch, files, tmp_path):
    merged, absorb = [], counting.BucketCounts.absorb

    def stop_once_merged(self):
        if merged:
            raise mpimine.MpimineError("stopped")

    with monkeypatch.context() as patch, pytest.raises(mpimine.MpimineError, match="stopped"):
        patch.setattr(counting.BucketCounts, "absorb", lambda self, state: merged.append(absorb(self, state)))
        patch.setattr(World, "barrier", stop_once_merged)
        mine(files / "t.h5", threads=3, checkpoint=tmp_path)
    expected = mine(files / "t.h5").rules
    monkeypatch.setattr(counting.BucketCounts, "run", None)
    assert mine(files / "t.h5", checkpoint=tmp_path).rules == expected


def test_a_failure_in_one_thread_stops_all():
    def failing():
        yield
        raise KeyError("mine")

    before = threading.active_count()
    with pytest.raises(KeyError, match="mine"):
        run_together([iter(int, 1), failing(), iter(int, 1)], lambda: None)
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda n: 1 / n, [2, 1, 0, 1], 2, lambda: None))
    assert threading.active_count() == before


def test_a_core_is_shared_among_the_ranks_that_may_use_it():
    free, pinned = frozenset(range(8)), frozenset({0, 1})

    def shares(allowances):
        users = Counter(core for allowance in allowances for core in allowance.cores)
        return [fair_share(allowance, users, len(allowances)) for allowance in allowances]

    assert shares([Allowance(free)] * 2) == [4, 4]
    assert shares([Allowance(pinned), Allowance(frozenset({2, 3, 4}))]) == [2, 3]
    assert shares([Allowance(pinned)] * 16) == [1] * 16
    assert shares([Allowance(free, node_limit=4.5)] * 2) == [2, 2]
    assert shares([Allowance(free, own_limit=3)]) == [3]


def test_quotas_of_control_groups_and_slurm_are_found(monkeypatch, tmp_path):
    files = {"own": "0::/job/step\n", "cpu.max": "max 100000", "job/cpu.max": "250000 100000"}
    (tmp_path / "job").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cores, "_CGROUP_ROOT", str(tmp_path))
    monkeypatch.setattr(cores, "_OWN_CGROUPS", str(tmp_path / "own"))
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "6")
    assert cores._allowance()[1:] == (2.5, 6)
