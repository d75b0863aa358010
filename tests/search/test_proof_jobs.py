"""`subgroups --exact` on several ranks, under signals, from checkpoints and in small budgets."""

import json
import os
import pickle
import re
import signal
import subprocess
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from conjunctions import Case
from helpers import ROOT, command, run, wait_until

import mpimine

SWEEP = pytest.mark.sweep
PROVING = [str(ROOT / "tests" / "proving.py")]


def prove(data, **options):
    return mpimine.mine_subgroups(data, **{"exact": True, "quiet": True} | options)


@pytest.fixture(scope="module")
def noise(tmp_path_factory):
    """A table, and the bound and the premise of each optimum."""
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("noise") / "t.csv"
    pd.DataFrame({name: rng.random(120) for name in "abcd"} | {"y": rng.random(120) < 0.4}).to_csv(path, index=False)
    return path, {rule.kind: (rule.bound, rule.premise) for rule in prove(path)}


def optima(done):
    assert done.returncode == 0, done.stderr
    return {
        rule["kind"]: (rule["bound"], rule["premise"]) for rule in json.loads(done.stdout)["rules"] if rule["exact"]
    }


@contextmanager
def proving(folder, *arguments, ranks=None):
    """Yields a slow job, and the process ids of its ranks, once all are at the proof."""
    words, marks = command(*arguments, ranks=ranks, program=PROVING), [folder / str(rank) for rank in range(ranks or 1)]
    environment = os.environ | {"MARKS": str(folder)}
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=environment) as job:
        try:
            wait_until(lambda: all(mark.exists() and mark.read_text() for mark in marks))
            yield job, [int(mark.read_text().split()[0]) for mark in marks]
        finally:
            job.terminate()


@pytest.mark.launcher
@pytest.mark.parametrize(
    ("ranks", "tables"), [(2, 2), *(pytest.param(*sizes, marks=SWEEP) for sizes in [(2, 30), (3, 30), (16, 6)])]
)
def test_ranks_and_threads_change_nothing(tmp_path, ranks, tables):
    cases = []
    for seed in range(1000 * ranks, 1000 * ranks + tables):
        case = Case(seed)
        case.frame.to_parquet(path := tmp_path / f"{seed}.parquet")
        cases.append((path, case.options | {"gap": ["0", "0", "0.05"][seed % 3], "threads": 1 + seed % 2}))
    ties = np.indices((3, 3, 3, 3)).reshape(4, -1)
    pd.DataFrame(dict(zip("abcd", ties, strict=True)) | {"y": ties.sum(0) % 2 == 0}).to_csv(
        path := tmp_path / "t.csv", index=False
    )
    cases.append((path, {"exact": True, "quiet": True, "beam": 1, "buckets": 2, "min_rows": 2, "threads": 2}))
    (tmp_path / "cases").write_bytes(pickle.dumps(cases))
    done = run("cases", tmp_path / "cases", ranks=ranks, program=PROVING)
    assert done.returncode == 0, done.stderr
    alone = [repr(prove(path, **options | {"threads": 1}).rules) for path, options in cases]
    assert pickle.loads((tmp_path / "cases").read_bytes()) == alone


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=[pytest.mark.launcher, SWEEP])])
def test_a_first_interrupt_gives_the_result(tmp_path, noise, ranks):
    path, expected = noise
    with proving(tmp_path, "subgroups", path, "--exact", "--format", "json", ranks=ranks) as (job, processes):
        for process in processes:
            os.kill(process, signal.SIGINT)
        output, said = job.communicate(timeout=60)
    assert job.returncode == 0 and "was stopped early" in said, said
    rules = {rule["kind"]: rule for rule in json.loads(output)["rules"]}
    assert not rules["gain"]["exact"] and all(rules[kind]["bound"] >= expected[kind][0] for kind in expected)


@SWEEP
def test_a_first_interrupt_gives_the_result_in_python(tmp_path, noise):
    with proving(tmp_path, "python", noise[0]) as (job, _):
        job.send_signal(signal.SIGINT)
        output, said = job.communicate(timeout=60)
    assert job.returncode == 0 and "False" in output, said


@pytest.mark.launcher
@pytest.mark.parametrize(
    ("number", "first", "then"), [(signal.SIGTERM, None, 2), pytest.param(signal.SIGUSR1, 3, None, marks=SWEEP)]
)
def test_it_stops_and_resumes_on_other_ranks(tmp_path, noise, number, first, then):
    arguments = ("subgroups", noise[0], "--exact", "--format", "json", "--checkpoint", tmp_path / "c")
    with proving(tmp_path, *arguments, ranks=first) as (job, processes):
        os.kill(processes[-1], number)
        said = job.communicate(timeout=60)[1]
    assert job.returncode == 75, said
    resumed = run(*arguments, ranks=then)
    assert "resuming the proof" in resumed.stderr and optima(resumed) == noise[1]


@SWEEP
@pytest.mark.launcher
@pytest.mark.parametrize("damage", [None, os.unlink, lambda path: path.write_text("{")])
def test_the_parts_of_a_save_count_only_if_all_are_whole(tmp_path, noise, damage):
    arguments = ("subgroups", noise[0], "--exact", "--format", "json", "--checkpoint", tmp_path / "c")
    with proving(tmp_path, *arguments, "--checkpoint-interval", 0.01, ranks=3) as (job, processes):
        os.kill(processes[1], signal.SIGUSR1)
        job.communicate(timeout=60)
    parts = sorted((tmp_path / "c").glob("proof-*-*-*.json"))
    assert job.returncode == 75 and len(parts) == 2
    if damage:
        damage(parts[0])
    resumed = run(*arguments, ranks=2)
    assert (f"{parts[0]} is damaged" in resumed.stderr) == bool(damage) != ("resuming the proof" in resumed.stderr)
    assert optima(resumed) == noise[1]


@pytest.mark.parametrize("options", [{}, {"cover": 2, "kinds": "gain"}])
def test_short_runs_add_up_to_the_proof(tmp_path, noise, options):
    results = [prove(noise[0], checkpoint=tmp_path, time_limit=limit, **options) for limit in (1e-6, 0.02, None, 1e-6)]
    assert not all(rule.exact for rule in results[0])
    assert results[2].rules == results[3].rules == prove(noise[0], **options).rules


@pytest.mark.parametrize("damage", [lambda text: text[:50], lambda text: text.replace("[[0, 14, 1]]", "[]")])
def test_a_damaged_save_proves_nothing(tmp_path, noise, damage):
    prove(noise[0], checkpoint=tmp_path, time_limit=1e-6, kinds="gain")
    (save,) = tmp_path.glob("proof-*.json")
    save.write_text(damage(save.read_text()))
    result = prove(noise[0], checkpoint=tmp_path, kinds="gain")
    assert any("damaged" in note for note in result.notes)
    assert [(rule.bound, rule.premise) for rule in result] == [noise[1]["gain"]]


@pytest.mark.parametrize("options", [{"targets": "y"}, {"average": "a", "weight": "b"}])
def test_a_refusal_names_a_budget_that_works(noise, options):
    with pytest.raises(mpimine.InputError, match="too little") as refusal:
        prove(noise[0], memory="100M", depth=2, **options)
    memory = re.search(r"at least --memory (\d+M)", str(refusal.value))[1]
    assert prove(noise[0], memory=memory, depth=2, **options).rules == prove(noise[0], depth=2, **options).rules != []
