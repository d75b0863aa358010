"""Each fault ends the whole job with one message and a non-zero status, and leaves earlier output intact."""

import os
import signal
import subprocess

import h5py
import pandas as pd
import pytest
from helpers import SlowJob, assert_one_message, command, mixed_table, run, write_hdf5

pytestmark = pytest.mark.launcher

ROWS = 600_000  # at a slow job's pace, far more than the tests wait for
EARLIER = "earlier rules"


@pytest.fixture
def data(tmp_path):
    return write_hdf5(tmp_path / "t.h5", mixed_table(ROWS))


@pytest.fixture
def output(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "rules.json").write_text(EARLIER)
    yield ["-o", tmp_path / "out" / "rules.json"]
    assert {path.name: path.read_text() for path in (tmp_path / "out").iterdir()} == {"rules.json": EARLIER}


def test_a_corrupt_chunk_on_one_rank_stops_the_others_scanning(tmp_path, output):
    path = write_hdf5(tmp_path / "t.h5", mixed_table(ROWS), chunks=(1000,), compression="gzip", compression_opts=1)
    with h5py.File(path) as file:
        offset = file["signal"].id.get_chunk_info(405).byte_offset  # a target, which only the scan reads
    with open(path, "r+b") as file:
        file.seek(offset + 20)
        file.write(bytes(50))
    job = SlowJob(tmp_path, path, *output, ranks=3, pause=0.2)
    assert_one_message(job.finish(), 2, "t.h5", "rank 2", "damaged")
    assert sum(job.numbers("rows")) < ROWS / 2


@pytest.mark.sampled(1)
@pytest.mark.parametrize("suffix", [".h5", ".parquet", ".csv.gz"])
def test_a_truncated_file(tmp_path, output, suffix):
    path, frame = tmp_path / f"cut{suffix}", pd.DataFrame(mixed_table(3000))
    {".h5": lambda path: write_hdf5(path, frame), ".parquet": frame.to_parquet, ".csv.gz": frame.to_csv}[suffix](path)
    os.truncate(path, path.stat().st_size * 2 // 3)
    assert_one_message(run(path, *output, ranks=3), 2, path.name, "cut short")


def test_a_file_that_one_rank_cannot_see(tmp_path, data, output):
    (tmp_path / "elsewhere").mkdir()
    second = [":", "-n", "1", "-wdir", tmp_path / "elsewhere", *command("t.h5", *output)]
    words = [*command("t.h5", *output, ranks=2), *second]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert_one_message(done, 2, "cannot find t.h5", "rank 2")


@pytest.mark.sampled(1)
@pytest.mark.parametrize("change", ["write", "truncate"])
def test_a_file_that_changes_during_the_run(tmp_path, data, output, change):
    job = SlowJob(tmp_path, data, *output, ranks=2, pause=0.5)
    job.scanning()
    with open(data, "r+b") as file:
        file.truncate(5000) if change == "truncate" else os.pwrite(file.fileno(), b"new", 5000)
    assert_one_message(job.finish(), 2, "t.h5", "changed while" if change == "write" else "rank")


@pytest.mark.sampled(2)
@pytest.mark.parametrize("what", ["output", "counts", "checkpoint", "scratch"])
def test_a_full_disk(tmp_path, output, what):
    """A limit on the size of files stands in for it, as filling a disk takes root."""
    path = write_hdf5(tmp_path / "t.h5", mixed_table(3000))
    if what == "scratch":
        pd.DataFrame(mixed_table(3000)).to_csv(path := tmp_path / "t.csv")
    extra = {"counts": ["--save-counts", tmp_path / "out" / "c.h5"], "checkpoint": ["--checkpoint", tmp_path / "saved"]}
    done = SlowJob(tmp_path, path, *output, *extra.get(what, []), ranks=2, pause=0, FILE_LIMIT="4000").finish()
    named = {"output": "rules.json", "counts": "c.h5", "checkpoint": "saved", "scratch": "TMPDIR"}[what]
    assert_one_message(done, 1, named, "File too large")


def test_a_full_standard_output(data):
    with open("/dev/full", "w") as full:
        done = subprocess.run(command(data), stdout=full, stderr=subprocess.PIPE, text=True)
    assert_one_message(done, 1, "standard output", "No space left")


def test_a_killed_rank(tmp_path, data, output):
    """Only the launcher can know of it, so the message is the launcher's."""
    job = SlowJob(tmp_path, data, *output, ranks=3, pause=0.5)
    os.kill(job.scanning()[1], signal.SIGKILL)
    done = job.finish()
    assert done.returncode != 0 and "signal 9" in done.stdout + done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("ranks", [None, 3])
def test_ctrl_c(tmp_path, data, output, ranks):
    job = SlowJob(tmp_path, data, *output, "--save-counts", tmp_path / "out" / "c.h5", ranks=ranks, pause=0.2)
    for pid in job.scanning():
        os.kill(pid, signal.SIGINT)
    assert_one_message(job.finish(), 1, "interrupted by SIGINT")


def test_worlds_of_one_never_run(data, output):
    """As under a plain `srun`: told of four tasks, with nothing to connect them."""
    done = run(data, *output, env={"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"})
    assert_one_message(done, 2, "alone in its MPI world", "srun --mpi=")


def test_a_launcher_with_no_library(data, output):
    done = run(data, *output, env={"PMI_SIZE": "2", "PMI_RANK": "0", "MPI4PY_LIBMPI": "/absent/libmpi.so"})
    assert_one_message(done, 2, "no MPI library", "mpich")
