"""The time of `mpimine subgroups`, beside pysubgroup and a decision tree and against the plain run, and its memory."""

import time
import warnings
from typing import Any

import pandas as pd
from harness import Experiment, bars, job, panels
from quality import METHODS, beam_of_pysubgroup


def speed(frame: pd.DataFrame) -> dict[str, float]:
    """Seconds for both kinds, in this process and on one thread."""
    methods = {name: METHODS[name] for name in ("mpimine subgroups", "mpimine, one range", "tree of depth 3")} | {
        "pysubgroup": lambda train, test: beam_of_pysubgroup(train, test, (20,)),
        "pysubgroup, default bins": lambda train, test: beam_of_pysubgroup(train, test, (5,)),
    }
    seconds = {}
    for name, method in methods.items():
        began = time.perf_counter()
        method(frame, frame[:100])
        seconds[name] = round(time.perf_counter() - began, 3)
    print(seconds)
    return seconds


def main() -> None:
    warnings.simplefilter("ignore")
    experiment = Experiment(__doc__)
    generated = pd.read_parquet(experiment.table(1_000_000, suffix=".parquet")).rename(columns={"y1": "y"})
    results: dict[str, Any] = {"seconds on a million rows": speed(generated)}
    ten, fifty = experiment.table(10_000_000), experiment.table(50_000_000)
    commands = {"plain": job(ten, "--target", "y1"), "subgroups": job("subgroups", ten, "--target", "y1")}
    results["timings"] = experiment.race(commands)
    tight = {
        f"{path.name}, --memory 256M": job("subgroups", path, "--target", "y1", "--memory", "256M")
        for path in (ten, fifty)
    }
    results["timings"] |= experiment.race(tight, repeats=1)
    figure, (axis,) = panels(1, height=2.6, width=6)
    bars(axis, results["seconds on a million rows"], "seconds on a million rows", "%.1f")
    experiment.save("subgroups", results, figure)


if __name__ == "__main__":
    main()
