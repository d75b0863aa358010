"""The scripts in jobs/, submitted to a real Slurm: `.ci/with-slurm python -m pytest tests/slurm`."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, cli_rules, command, mixed_table, wait_until, write_hdf5

from mpimine.cli.arguments import COMMANDS

ROWS = 330_000
OPTIONS = ["--given", "few in (1, 2, 3) or `ties` > 0", "--min-support", "2%"]


def output_of(*words, **options):
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True, **options).stdout.strip()


ONE_CPU_EACH = ("--ntasks=16", "--cpus-per-task=1")


class Job:
    def __init__(self, folder, script, *arguments, sbatch=(), **env):
        self.folder = folder
        environment = os.environ | {"MPIMINE_PYTHON": sys.executable} | env
        self.id = output_of(
            "sbatch",
            "--parsable",
            *ONE_CPU_EACH,
            *sbatch,
            ROOT / "jobs" / script,
            *arguments,
            cwd=folder,
            env=environment,
        )

    def field(self, name):
        return dict(
            word.split("=", 1) for word in output_of("scontrol", "show", "job", self.id).split() if "=" in word
        )[name]

    def log(self):
        return (self.folder / f"slurm-{self.id}.out").read_text()

    def finish(self):
        wait_until(lambda: self.field("JobState") in ("COMPLETED", "FAILED", "CANCELLED"), 200)
        return self.field("JobState"), int(self.field("Restarts"))


@pytest.fixture
def data(tmp_path):
    return write_hdf5(tmp_path / "a table; $(of) 'rows'.h5", mixed_table(ROWS))


def executable(path, body):
    path.write_text(f"#!/usr/bin/env bash\n{body}\n")
    path.chmod(0o755)
    return str(path)


def slow_python(folder):
    """Stands in for `python -m mpimine`. Slow on the first attempt only."""
    pause = "$([[ -z $SLURM_RESTART_COUNT ]] && echo 1 || echo 0)"
    return executable(
        folder / "slow", f'MARKS={folder} PAUSE={pause} exec {sys.executable} {ROOT}/tests/slowly.py "${{@:3}}"'
    )


def assert_rules(job, data):
    stored = json.loads((job.folder / "rules.json").read_text())
    assert (stored["ranks"], job.field("NodeList")) == (16, "n[1-3]")
    assert stored["rules"] == cli_rules(data, *OPTIONS) != []
    assert not list(job.folder.glob("mpimine-checkpoint-*"))


def test_an_unbroken_run(tmp_path, data):
    job = Job(tmp_path, "mine.sbatch", data, *OPTIONS, "-o", "rules.json")
    assert job.finish() == ("COMPLETED", 0), job.log()
    assert_rules(job, data)


def test_every_command_runs(tmp_path):
    lines = {
        "generate": "t.parquet --rows 3000 --numeric 2 --boolean 1",
        "convert": "t.parquet -o t.h5",
        "inspect": "t.h5",
        "mine": "t.h5 -o mine.json --save-counts counts.h5",
        "subgroups": "t.h5",
        "regions": "t.h5",
        "rules": "counts.h5",
        "apply": "mine.json t.h5 --flags flags.csv",
    }
    assert set(lines) == set(COMMANDS)
    for words in [[], *([name, *line.split()] for name, line in lines.items())]:
        job = Job(tmp_path, "mine.sbatch", *words, sbatch=["--ntasks=2"])
        assert job.finish() == ("COMPLETED", 0), job.log()
    assert len((tmp_path / "flags.csv").read_text().splitlines()) == 3001


def test_a_command_with_no_checkpoint_runs_on_after_the_warning(tmp_path, data):
    body = f'touch started; until [[ -e warned ]]; do sleep 0.1; done; exec {sys.executable} "$@"'
    python = executable(tmp_path / "late", body)
    job = Job(tmp_path, "mine.sbatch", "convert", data, "-o", "t.h5", sbatch=["--ntasks=2"], MPIMINE_PYTHON=python)
    wait_until((tmp_path / "started").exists)
    output_of("scancel", "--batch", "--signal=USR1", job.id)
    (tmp_path / "warned").touch()
    assert job.finish() == ("COMPLETED", 0), job.log()
    assert (tmp_path / "t.h5").exists()


def test_signalled_requeued_and_resumed(tmp_path, data):
    job = Job(tmp_path, "mine.sbatch", data, *OPTIONS, "-o", "rules.json", MPIMINE_PYTHON=slow_python(tmp_path))
    wait_until(lambda: all((tmp_path / str(rank)).exists() for rank in range(16)))
    output_of("scancel", "--batch", "--signal=USR1", job.id)
    assert job.finish() == ("COMPLETED", 1), job.log()
    assert "stopped by SIGUSR1" in job.log() and "resuming the scan" in job.log()
    assert sum(map(int, (tmp_path / "rows").read_text().split())) == ROWS  # no row was scanned twice
    assert_rules(job, data)


def test_a_signal_before_python_starts_also_requeues(tmp_path, data):
    body = f'[[ -n $SLURM_RESTART_COUNT ]] || {{ touch started; exec sleep 100; }}\nexec {sys.executable} "$@"'
    job = Job(
        tmp_path, "mine.sbatch", data, *OPTIONS, "-o", "rules.json", MPIMINE_PYTHON=executable(tmp_path / "late", body)
    )
    wait_until((tmp_path / "started").exists)
    output_of("scancel", "--batch", "--signal=USR1", job.id)
    assert job.finish() == ("COMPLETED", 1), job.log()
    assert_rules(job, data)


def test_neither_a_cancelled_job_nor_bad_input_is_requeued(tmp_path, data):
    job = Job(tmp_path, "mine.sbatch", data, MPIMINE_PYTHON=slow_python(tmp_path))
    wait_until((tmp_path / "rows").exists)
    output_of("scancel", job.id)
    assert job.finish() == ("CANCELLED", 0), job.log()
    job = Job(tmp_path, "mine.sbatch", "absent.h5")
    assert job.finish() == ("FAILED", 0)
    assert job.log().count("no such file: absent.h5") == 1


def test_a_plain_srun_is_refused(tmp_path, data):
    job = Job(tmp_path, "mine.sbatch", data, MPIMINE_SRUN_MPI="none")
    assert job.finish() == ("FAILED", 0)
    assert job.log().count("srun --mpi=pmi2") == 1, job.log()


def test_open_mpi_under_pmix(tmp_path, data):
    library = {"MPI4PY_LIBMPI": "libmpi.so.40", "OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "lo"}
    job = Job(tmp_path, "mine.sbatch", data, *OPTIONS, "-o", "rules.json", MPIMINE_SRUN_MPI="pmix", **library)
    assert job.finish() == ("COMPLETED", 0), job.log()
    assert_rules(job, data)


def test_the_container_script_with_a_mock_of_apptainer(tmp_path, data):
    executable(
        tmp_path / "apptainer",
        f'[[ "$1 $2 $4 $5" == "exec --bind mpimine.sif python" ]] && exec {sys.executable} "${{@:6}}"',
    )
    job = Job(tmp_path, "container.sbatch", data, *OPTIONS, "-o", "rules.json", PATH=f"{tmp_path}:{os.environ['PATH']}")
    assert job.finish() == ("COMPLETED", 0), job.log()
    assert_rules(job, data)


def test_the_scaling_sweeps_feed_the_plots(tmp_path, data):
    for job in (Job(tmp_path, "strong.sbatch", data, RANKS="1,4"), Job(tmp_path, "weak.sbatch", 20_000, RANKS="1,3")):
        assert job.finish() == ("COMPLETED", 0), job.log()
    script = ROOT / "scripts" / "benchmarks" / "scaling.py"
    output_of(sys.executable, script, "--results", tmp_path / "mpimine-scaling", "--out", tmp_path)
    results = json.loads((tmp_path / "scaling.json").read_text())["results"]
    assert [(run["ranks"], run["rows"]) for run in results["strong"]] == [(1, ROWS), (4, ROWS)]
    assert [(run["ranks"], run["rows"]) for run in results["weak"]] == [(1, 20_000), (3, 60_000)]


@pytest.mark.parametrize("memory", ["--mem=3G", "--mem-per-cpu=1G"])
def test_a_renamed_script_with_either_kind_of_memory_limit(tmp_path, data, memory):
    script = shutil.copytree(ROOT / "jobs", tmp_path / "my jobs") / "run it"
    shutil.copy(ROOT / "jobs" / "mine.sbatch", script)
    job = Job(tmp_path, script, data.rename(tmp_path / "table.sbatch"), sbatch=["--ntasks=2", memory])
    assert job.finish() == ("COMPLETED", 0), job.log()


def test_a_job_array_requeues_only_the_task_that_was_signalled(tmp_path):
    for task in (1, 2):
        write_hdf5(tmp_path / f"part-{task}.h5", mixed_table(30_000, seed=task))
    slow = slow_python(tmp_path)
    python = executable(
        tmp_path / "last", f'((SLURM_ARRAY_TASK_ID == 2)) && exec {slow} "$@"; exec {sys.executable} "$@"'
    )
    array = ["--ntasks=2", "--array=1-2"]
    job = Job(tmp_path, "mine.sbatch", "part-%a.h5", "-o", "rules-%a.json", sbatch=array, MPIMINE_PYTHON=python)
    wait_until(lambda: (tmp_path / "rows").exists() and (tmp_path / "rules-1.json").exists())
    output_of("scancel", "--batch", "--signal=USR1", f"{job.id}_2")
    array_id = job.id
    for task in (1, 2):
        job.id = f"{array_id}_{task}"
        assert job.finish() == ("COMPLETED", task - 1), job.log()
        found = json.loads((tmp_path / f"rules-{task}.json").read_text())["rules"]
        assert found == cli_rules(tmp_path / f"part-{task}.h5")


@pytest.mark.parametrize("plugin", ["none", "pmi2"])
def test_a_command_typed_in_an_interactive_step_runs_alone(tmp_path, data, plugin):
    screen, terminal = os.openpty()
    shell = subprocess.Popen(
        ["srun", "-n2", f"--mpi={plugin}", "--pty", "bash", "--norc"], stdin=terminal, stdout=terminal, stderr=terminal
    )
    try:
        os.write(
            screen, f"{sys.executable} -m mpimine {tmp_path}/*.h5 -o {tmp_path}/r.json >/dev/null; exit\n".encode()
        )
        assert shell.wait(60) == 0
    finally:
        shell.kill()
        os.close(screen)
        os.close(terminal)
    assert json.loads((tmp_path / "r.json").read_text())["ranks"] == 1


def test_16_ranks_with_dockers_shared_memory(data):
    """Here because, like the cluster, it needs root."""
    words = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs -o size=64m tmpfs /dev/shm && exec "$@"', "sh"]
    outside_slurm = {name: value for name, value in os.environ.items() if not name.startswith("SLURM")}
    stored = json.loads(output_of(*words, *command(data, "--format", "json", ranks=16), env=outside_slurm))
    assert (stored["ranks"], stored["rules"]) == (16, cli_rules(data))


def test_ranks_with_several_cpus_each(tmp_path, data):
    job = Job(tmp_path, "mine.sbatch", data, "-o", "rules.json", sbatch=["--ntasks=2", "--cpus-per-task=4"])
    assert job.finish() == ("COMPLETED", 0), job.log()
    assert json.loads((tmp_path / "rules.json").read_text())["rules"] == cli_rules(data)
