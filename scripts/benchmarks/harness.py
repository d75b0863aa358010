"""What the experiments share: options, test tables, timing whole processes, and saving data and plots."""

import argparse
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

import mpimine
from mpimine.kernels.scan import instruction_sets

HERE = Path(__file__).parent
BLUE, GREY, RED = "#1f6fb2", "#9aa5b1", "#c8442c"

Command = Sequence[Any]

# A child's peak memory counts its parent's at the fork, so a small process stands between.
_STOPWATCH = """
import os, resource, subprocess, sys, time
if sys.argv[1] == "one core": os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
began = time.perf_counter()
subprocess.run(sys.argv[2:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6)
"""


@dataclass
class Timing:
    """The least time is the one that noise from other tenants has touched least. All are saved."""

    runs: list[float]
    megabytes: float = 0.0  # the peak of the largest process
    cpu_runs: list[float] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return min(self.runs)

    @property
    def cpu_seconds(self) -> float:
        return min(self.cpu_runs)


class Experiment:
    def __init__(self, description: str, add_options: Callable[[argparse.ArgumentParser], None] | None = None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--out", type=Path, default=HERE.parents[1] / "docs" / "figures", help="for data and plots")
        parser.add_argument("--data", type=Path, help="keeps the test tables here for the next run")
        parser.add_argument("--repeats", type=int, default=5)
        parser.add_argument("--scale", type=float, default=1.0, help="multiplies all sizes, for a quick trial")
        if add_options:
            add_options(parser)
        self.options = parser.parse_args()
        self.folder: Path = self.options.data or Path(tempfile.mkdtemp(prefix="mpimine-bench-"))
        self.folder.mkdir(parents=True, exist_ok=True)
        if not self.options.data:
            weakref.finalize(self, shutil.rmtree, self.folder)

    def scaled(self, size: int) -> int:
        return max(1, round(size * self.options.scale))

    def file(self, name: str, make: Callable[[Path], object]) -> Path:
        path = self.folder / f"{self.options.scale:g}x-{name}"
        if not path.exists():
            make(unfinished := path.with_name(f"unfinished-{path.name}"))
            unfinished.rename(path)
        elif path.is_file():  # it may have left the page cache since, and some cases are timed only once
            with open(path, "rb") as file:
                while file.read(1 << 24):
                    pass
        return path

    def table(self, rows: int, numeric: int = 8, boolean: int = 8, suffix: str = ".h5", seed: int = 0) -> Path:
        """The paper's table: float64 columns that are uniform, normal and skewed in turn, and Booleans."""
        name = f"{rows}-{numeric}x{boolean}-{seed}{suffix}"
        return self.file(name, lambda path: mpimine.generate(path, self.scaled(rows), numeric, boolean, seed))

    def race(
        self, commands: Mapping[str, Command], *, one_core: bool = True, repeats: int = 0, cold: Path | None = None
    ) -> dict[str, Timing]:
        """Runs the commands in turn, several times over, so that a slow spell hits them all.

        The file `cold` is dropped from the page cache before each.
        """
        timings = {name: Timing([]) for name in commands}
        for _ in range(min(repeats or self.options.repeats, self.options.repeats)):
            for name, command in commands.items():
                if cold:
                    _evict(cold)
                words = [sys.executable, "-S", "-c", _STOPWATCH, "one core" if one_core else "all", *map(str, command)]
                environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
                output = subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True, env=environment).stdout
                seconds, cpu_seconds, megabytes = map(float, output.split())
                timings[name].runs.append(round(seconds, 4))
                timings[name].cpu_runs.append(round(cpu_seconds, 4))
                timings[name].megabytes = max(timings[name].megabytes, round(megabytes, 1))
        for name, timing in timings.items():
            cpu = f"{timing.cpu_seconds:9.3f} s of CPU"
            print(f"  {name:44}{timing.seconds:9.3f} s {cpu} {timing.megabytes:7.0f} MB", flush=True)
        return timings

    def save(self, name: str, data: Any, figure: Any) -> None:
        out = self.options.out
        out.mkdir(parents=True, exist_ok=True)
        record = {"machine": _machine(), "scale": self.options.scale, "results": data}
        (out / f"{name}.json").write_text(json.dumps(record, indent=1, default=vars) + "\n")
        figure.savefig(out / f"{name}.png", dpi=90)
        print(f"wrote {out / name}.json and .png")


def job(*arguments: Any, launcher: str = "") -> Command:
    return [*launcher.split(), sys.executable, "-m", "mpimine", *arguments, "--buckets", 1000, "--quiet"]


def rival(name: str, *arguments: Any) -> Command:
    return [sys.executable, HERE / "rivals.py", name, *arguments]


def panels(count: int, height: float = 3.6, width: float = 5.2) -> tuple[Any, Any]:
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False})
    figure, axes = plt.subplots(1, count, figsize=(width * count, height), layout="constrained", squeeze=False)
    return figure, axes[0]


def bars(axis: Any, values: Mapping[str, float], label: str, format: str, ours: str = "mpimine") -> None:
    colours = [BLUE if name.startswith(ours) else GREY for name in values]
    axis.bar_label(axis.barh(list(values), list(values.values()), color=colours), fmt=format, padding=3)
    axis.set(xlabel=label, xlim=(0, 1.2 * max(values.values())))
    axis.invert_yaxis()


def _evict(path: Path) -> None:
    with open(path, "rb") as file:
        os.fsync(file)
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _machine() -> dict[str, Any]:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine())
    packages = ("numpy", "h5py", "pyarrow", "mpi4py", "boost-histogram", "duckdb", "polars")
    versions = {name: metadata.version(name) for name in packages} | {"python": platform.python_version()}
    return {"cpu": model, "cores": len(os.sched_getaffinity(0)), "instructions": instruction_sets()[0], **versions}
