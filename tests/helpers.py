"""What the tests share: running the command, writing small files, and finding the real ones."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import mpimine
from mpimine.search.ranges.planning import plan_ranges

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"


def real_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"the public data set {name} is not in ../shared/data")
    return DATA / name


def command(*arguments, ranks=None, program=("-m", "mpimine")):
    launcher = os.environ.get("MPIRUN") or shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    prefix = [] if ranks is None else [*launcher.split(), "-n", str(ranks)]
    return [*prefix, sys.executable, *program, *map(str, arguments)]


def run(*arguments, ranks=None, env=None, program=("-m", "mpimine"), **options):
    environment = os.environ | (env or {})
    return subprocess.run(
        command(*arguments, ranks=ranks, program=program),
        capture_output=True,
        text=True,
        timeout=120,
        env=environment,
        **options,
    )


def cli_rules(*arguments, **options):
    done = run(*arguments, "--format", "json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["rules"]


def assert_one_message(done, status, *words):
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    messages = [line for line in done.stderr.splitlines() if line.startswith("mpimine: error")]
    assert len(messages) == 1, done.stderr
    for word in words:
        assert str(word) in messages[0]


def mine(data, **options):
    return mpimine.mine(data, quiet=True, **options)


def spans(result):
    """{(attribute, target, kind): (low, high, rows, hits)}"""
    return {(r.attribute, r.target, r.kind): (r.low, r.high, r.rows, r.hits) for r in result.rules}


def write_hdf5(path, columns, **options):
    with h5py.File(path, "w") as file:
        for name, values in columns.items():
            file.create_dataset(name, data=values, **options)
    return path


def mixed_table(rows, seed=0):
    """Attributes of awkward shapes, a target with signal and one without."""
    rng = np.random.default_rng(seed)
    table = {
        "normal": rng.normal(size=rows),
        "sorted": np.sort(rng.lognormal(0, 3, rows)),
        "ties": np.where(rng.random(rows) < 0.95, 0, rng.integers(-500, 5000, rows)),
        "few": rng.poisson(3, rows),
        "gaps": np.where(np.arange(rows) < rows // 2, np.nan, rng.random(rows)),
    }
    table["signal"] = rng.random(rows) < np.where(abs(table["normal"] - 0.5) < 0.3, 0.7, 0.2)
    table["noise"] = rng.random(rows) < 0.45
    return table


class SlowJob:
    """A running `slowly.py`."""

    def __init__(self, folder, *arguments, ranks=None, pause=0.05, **env):
        self.marks, self.ranks = Path(tempfile.mkdtemp(dir=folder)), ranks or 1
        words = command(*arguments, ranks=ranks, program=[str(ROOT / "tests" / "slowly.py")])
        environment = os.environ | {"MARKS": str(self.marks), "PAUSE": str(pause)} | env
        self.process = subprocess.Popen(
            words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=environment
        )

    def numbers(self, name):
        return [int(line) for line in (self.marks / name).read_text().split()] if (self.marks / name).exists() else []

    def scanning(self):
        """Waits until every rank is, and returns their process ids."""
        wait_until(lambda: all(self.numbers(str(rank)) for rank in range(self.ranks)) and self.numbers("rows"))
        return [self.numbers(str(rank))[0] for rank in range(self.ranks)]

    def finish(self):
        try:
            output = self.process.communicate(timeout=60)
        finally:
            self.process.terminate()
        return subprocess.CompletedProcess(self.process.args, self.process.returncode, *output)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def cramped_plan(order_rows, spare):
    """A stand-in for `plan_ranges` that leaves --exact this little room."""

    def plan(*given):
        ample = plan_ranges(*given)
        return ample._replace(order_rows=order_rows, passes=[each._replace(spare=spare) for each in ample.passes])

    return plan
