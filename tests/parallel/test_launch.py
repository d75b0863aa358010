"""The command under a real launcher. This process itself never starts MPI."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_one_message, cli_rules, command, mixed_table, real_file, run, write_hdf5

pytestmark = pytest.mark.launcher


@pytest.mark.parametrize("sizes", [[3], pytest.param([1, 2, 16], marks=pytest.mark.sweep)])
def test_equal_rules_on_any_number_of_ranks(tmp_path, sizes):
    path = write_hdf5(tmp_path / "t.h5", mixed_table(250_000))
    alone = cli_rules(path)
    assert not all(rule["exact"] for rule in alone)
    for ranks in sizes:
        assert cli_rules(path, ranks=ranks) == alone


def test_more_ranks_than_rows(tmp_path):
    path = write_hdf5(tmp_path / "t.h5", {"x": [3.0, 1.0, 2.0], "y": [1, 0, 1]})
    done = run(path, "--format", "json", ranks=5)
    assert json.loads(done.stdout)["ranks"] == 5
    assert json.loads(done.stdout)["rules"] == cli_rules(path) != []


@pytest.mark.sweep
def test_the_bank_table_on_16_ranks():
    done = run(real_file("bank-full.csv"), ranks=16)
    (line,) = [line for line in done.stdout.splitlines() if line.startswith("age >= 59 ")]
    assert line.split()[3:6] == ["2,554", "5.6%", "26.9%"]


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        (None, [], ["no such file", "t.h5"]),
        ({"age": [1, 2], "y": [0, 1]}, ["--target", "agee > 1"], ["Did you mean 'age'"]),
        ({"age": [1, 2], "y": [0, 1]}, ["--given", "age >"], ["cannot read the condition"]),
        ({"age": [1, 2], "y": [0, 1]}, ["--bukets", "3"], ["Did you mean --buckets"]),
        ({"age": [1, 2, 3], "y": [0, 1]}, [], ["differ in length", "'y' has 2"]),
        ({"age": np.zeros(0), "y": np.zeros(0, bool)}, [], ["no rows", "t.h5"]),
        ({"age": np.arange(60), "grade": np.arange(60) % 3}, [], ["--target", "Candidates: grade."]),
    ],
)
def test_bad_input_ends_every_rank_with_one_message(tmp_path, columns, options, words):
    if columns:
        write_hdf5(tmp_path / "t.h5", columns)
    assert_one_message(run(tmp_path / "t.h5", *options, ranks=3), 2, *words)


def test_hydra_with_a_pmi_port_makes_one_world(tmp_path):
    launcher = Path(sys.executable).parent / "mpiexec"  # MPICH's, also where the other tests use another
    words = [
        launcher,
        "-pmi-port",
        "-n",
        "3",
        *command(write_hdf5(tmp_path / "t.h5", mixed_table(99)), "--format", "json"),
    ]
    environment = {name: value for name, value in os.environ.items() if name != "MPI4PY_LIBMPI"}
    done = subprocess.run(words, capture_output=True, text=True, timeout=60, env=environment)
    assert json.loads(done.stdout)["ranks"] == 3


def test_the_shell_of_an_interactive_step_is_no_launcher(tmp_path):
    step = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1", "SLURM_TASK_PID": str(os.getpid())}
    path = write_hdf5(tmp_path / "t.h5", mixed_table(99))
    assert run("inspect", path, env=step | {"PMI_SIZE": "2"}, start_new_session=True).returncode == 0
    assert_one_message(run("inspect", path, env=step), 2, "alone in its MPI world")  # as in a wrapper script


def test_mpich_that_works_under_open_mpis_launcher(tmp_path):
    launcher = Path(sys.executable).parent / "mpiexec"
    mining = command(write_hdf5(tmp_path / "t.h5", mixed_table(99)), "--format", "json")
    words = [launcher, "-n", "2", "env", "-u", "MPI4PY_LIBMPI", "OMPI_COMM_WORLD_SIZE=2", *mining]
    assert json.loads(subprocess.run(words, capture_output=True, timeout=60).stdout)["ranks"] == 2


def test_rank_1_does_not_mine_alone_in_a_step_of_one_task(tmp_path):
    done = run(write_hdf5(tmp_path / "t.h5", mixed_table(99)), env={"SLURM_STEP_NUM_TASKS": "1", "PALS_RANKID": "1"})
    assert (done.returncode, done.stdout) == (2, "")
