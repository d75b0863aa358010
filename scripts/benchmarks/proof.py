"""`mpimine subgroups --exact`: its time against the beam's, how it scales, and its gap where it cannot finish."""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from harness import HERE, Command, Experiment, bars, panels

import mpimine
from mpimine.search.subgroups.proof.sweeps import Proof

KINDS = ("gain", "confidence")
REAL_TABLES = {
    "bank": ("bank-full.csv", "--target", "y", "--exclude", "duration"),
    "MAGIC": ("magic04.data", "--target", "column11=g"),
}
# RefineAndMine (Belfodil, Belfodil and Kaytoue, ECML PKDD 2018), in Python 2 on its authors' machine.
PUBLISHED = {
    2: "0.23973, proven in 12 s",
    3: "0.24033, proven in 1,375 s",
    4: "0.267 to 0.352 after 8,947 s",
    5: "0.266 to 0.454 after 10,835 s",
}


def add_options(parser: argparse.ArgumentParser) -> None:
    default = HERE.parents[2] / "shared" / "data"
    parser.add_argument("--real", type=Path, default=default, help="the folder of bank, MAGIC and abalone")
    parser.add_argument("--launcher", default="mpirun -n", help="followed by the number of ranks")
    parser.set_defaults(repeats=1)


def subgroups(*arguments: Any, launcher: str = "") -> Command:
    return [*launcher.split(), sys.executable, "-m", "mpimine", "subgroups", *arguments, "--quiet"]


def result_of(command: Command) -> Any:
    words = [*map(str, command), "--format", "json"]
    return json.loads(subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout)


def objective(rule: dict[str, Any]) -> float:
    return float(rule["hits"] - rule["base_rate"] * rule["rows"] if rule["kind"] == "gain" else rule["confidence"])


def real_table(experiment: Experiment, name: str) -> Path:
    """Below a scale of 1, lines at equal steps, as MAGIC is sorted by its target."""
    lines = (experiment.options.real / name).read_text().splitlines(keepends=True)
    step = max(1, len(lines) // max(200, experiment.scaled(len(lines))))
    return experiment.file(name, lambda path: path.write_text("".join(lines[::step])))


def smooth_table(experiment: Experiment, rows: int) -> Path:
    """Of 8 normal columns, the log odds rise with one, fall with another and peak in the middle of a third."""

    def make(path: Path) -> None:
        rng = np.random.default_rng(0)
        x = rng.normal(size=(experiment.scaled(rows), 8))
        chance = 1 / (1 + np.exp(1 - x[:, 1] + 0.7 * x[:, 4] + 0.5 * x[:, 6] ** 2))
        pd.DataFrame(x).add_prefix("x").assign(y=rng.random(len(x)) < chance).to_parquet(path)

    return experiment.file(f"smooth-{rows}.parquet", make)


def against_the_beam(experiment: Experiment, tables: dict[str, Command]) -> dict[str, Any]:
    results = {}
    for name, arguments in tables.items():
        for kind in KINDS:
            beam, label = subgroups(*arguments, "--kinds", kind, "--threads", 1), f"{name}, {kind}"
            timings = experiment.race({f"{label}, beam": beam, f"{label}, proof": [*beam, "--exact"]})
            guessing, proving = timings.values()
            results[label] = {"timings": timings, "times the beam": proving.seconds / guessing.seconds}
    return results


def scaling(experiment: Experiment, arguments: Command) -> dict[str, Any]:
    """Whole runs, and the proof alone. CPU time tells the share of 16 ranks even on fewer cores."""
    launcher = experiment.options.launcher

    def run(ranks: int, threads: int) -> Any:
        return result_of(subgroups(*arguments, "--exact", "--threads", threads, launcher=f"{launcher} {ranks}"))

    layouts = {"one": (1, 1), "2 ranks": (2, 1), "2 threads": (1, 2)}
    turns = [{name: run(*layout) for name, layout in layouts.items()} for _ in range(experiment.options.repeats)]
    most_ranks = 16 if experiment.options.scale >= 1 else 3
    many = run(most_ranks, 1)
    assert all(result["rules"] == many["rules"] for turn in turns for result in turn.values())
    results: dict[str, Any] = {"timings": [{name: each["timings"] for name, each in turn.items()} for turn in turns]}
    for phase in ("total", "exact"):
        least = {name: min(turn[name]["timings"][phase] for turn in turns) for name in layouts}
        results[f"speed-up, {phase}"] = {name: least["one"] / least[name] for name in ("2 ranks", "2 threads")}
    timings = many["timings"]
    busiest = timings["proof_cpu_max"] / (most_ranks * timings["proof_cpu_mean"])
    results[f"share of the busiest of {most_ranks} ranks"] = busiest
    print({name: figure for name, figure in results.items() if name != "timings"}, flush=True)
    return results


def abalone(experiment: Experiment) -> dict[int, Any]:
    """The quality is recall less the false positive rate."""
    path, results = real_table(experiment, "abalone.csv"), {}
    for depth, published in PUBLISHED.items():
        using = [word for name in "abcde"[:depth] for word in ("--using", name)]
        command = subgroups(path, "--target", "class=M", *using, "--depth", depth, "--kinds", "gain", "--threads", 1)
        runs = [result_of([*command, "--exact"]) for _ in range(experiment.options.repeats)]
        (rule,) = runs[0]["rules"]
        assert rule["exact"]
        quality = objective(rule) / (rule["rows"] / rule["support"] * rule["base_rate"] * (1 - rule["base_rate"]))
        seconds = {f"seconds, {phase}": min(run["timings"][phase] for run in runs) for phase in ("exact", "total")}
        results[depth] = {"quality": round(quality, 5), **seconds, "published": published}
        print(f"  abalone, {depth} columns: {results[depth]}", flush=True)
    return results


def gap_history(table: Path, kind: str, seconds: float) -> list[tuple[float, float]]:
    """Returns the seconds of the proof and its gap in percent, at its start and after each round."""
    history, take = [], Proof.take

    def record(proof: Proof) -> None:
        history.append((proof.seconds, float(100 * (proof.bound / proof.value - 1))))

    def recording(proof: Proof, *arguments: Any) -> None:
        if not history:
            record(proof)
        take(proof, *arguments)
        record(proof)

    with mock.patch.object(Proof, "take", recording):
        mpimine.mine_subgroups(table, kinds=kind, exact=True, time_limit=seconds, quiet=True)
    return history


def gaps(experiment: Experiment) -> dict[str, float]:
    """In percent, with all cores at work on one kind. One run gives the gaps at both times."""
    results, scale = {}, experiment.options.scale
    for rows in (200_000, 1_000_000):
        for kind in KINDS:
            history = gap_history(smooth_table(experiment, rows), kind, 60 * scale)
            for seconds in (10, 60):
                label = f"{rows:,} rows, {kind}, {seconds} s"
                results[label] = min(gap for time, gap in history if time <= seconds * scale)
                print(f"  {label:44}{results[label]:9.2f}% gap", flush=True)
            if not history[-1][1]:
                print(f"  proven in {history[-1][0]:.1f} s", flush=True)
    return results


def main() -> None:
    experiment = Experiment(__doc__ or "", add_options)
    results: dict[str, Any] = {}
    figure, (left, right) = panels(2)
    if experiment.options.real.is_dir():
        tables: dict[str, Command] = {
            name: (real_table(experiment, file), *options) for name, (file, *options) in REAL_TABLES.items()
        }
        results["against the beam"] = against_the_beam(experiment, tables)
        results["scaling on MAGIC"] = scaling(experiment, tables["MAGIC"])
        results["abalone"] = abalone(experiment)
        ratios = {label: each["times the beam"] for label, each in results["against the beam"].items()}
        bars(left, ratios, "time of the proof, as a multiple of the beam's", "%.1f", ours="")
    else:
        print(f"{experiment.options.real} is missing, so only generated tables are run")
    results["gaps"] = gaps(experiment)
    bars(right, results["gaps"], "gap between the rule and the bound, in percent", "%.1f", ours="")
    experiment.save("proof", results, figure)


if __name__ == "__main__":
    main()
