"""Strong and weak scaling: time by phase, speed-up, efficiency, imbalance, and a projection to 4,096 ranks."""

import argparse
import json
import math
import os
import subprocess
from pathlib import Path
from typing import Any

from harness import BLUE, GREY, RED, Experiment, job, panels

PHASES = ("open", "survey", "sample", "sort", "scan", "wait", "reduce", "optimize", "exact")
SERIAL = ("open", "survey", "sort", "optimize")
EXCHANGED_BYTES_A_ROW = 8 * 10  # of --exact, if all values of 8 attributes are open
LINK_BYTES_A_SECOND = 1e8  # assumed for each rank: 10 Gbit/s shared by a dozen
PROJECTED_RANKS = [16, 64, 256, 1024, 4096]

Run = dict[str, Any]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ranks", default="1,2", help="as in 1,2,4,8")
    parser.add_argument("--launcher", default="mpirun -n {ranks}", help="as in 'srun --mpi=pmi2 -n {ranks}'")
    parser.add_argument("--rows", type=int, default=50_000_000, help="of the strong study's table")
    parser.add_argument("--rows-per-rank", type=int, default=10_000_000, help="in the weak study")
    parser.add_argument("--results", type=Path, help="plot the strong-*.json and weak-*.json here; run nothing")


def run_studies(experiment: Experiment) -> Path:
    options, folder = experiment.options, experiment.folder / f"scaling-{os.getpid()}"
    folder.mkdir()
    for repeat in range(options.repeats):
        for ranks in map(int, options.ranks.split(",")):
            parts = [experiment.table(options.rows_per_rank, seed=rank) for rank in range(ranks)]
            studies = {"strong": [experiment.table(options.rows)], "weak": parts, "exact": [parts[0], "--exact"]}
            for study, files in studies.items():
                out, launcher = folder / f"{study}-{ranks}-{repeat}.json", options.launcher.format(ranks=ranks)
                subprocess.run(
                    list(map(str, job(*files, "--threads", 1, "-o", out, launcher=launcher))),
                    check=True,
                    stdout=subprocess.DEVNULL,
                )
    return folder


def best_runs(folder: Path, study: str) -> list[Run]:
    """The fastest run at each number of ranks. Times are the job's own, from after MPI has started."""
    runs = sorted(
        (json.loads(path.read_text()) for path in folder.glob(f"{study}-*.json")), key=lambda r: -r["timings"]["total"]
    )
    best = sorted({run["ranks"]: run for run in runs}.values(), key=lambda run: run["ranks"])
    summaries = []
    for run in best:
        timings, growth = run["timings"], run["ranks"] / best[0]["ranks"]
        speed_up = best[0]["timings"]["total"] / timings["total"] * run["rows"] / best[0]["rows"]
        figures = {
            "speed_up": speed_up,
            "efficiency": speed_up / growth,
            "imbalance": timings["scan_max"] / timings["scan_mean"],
        }
        print(
            f"  {study}, {run['ranks']} ranks: {timings['total']:.2f} s", {k: round(v, 2) for k, v in figures.items()}
        )
        summaries.append({"ranks": run["ranks"], "rows": run["rows"], "timings": timings, **figures})
    return summaries


def project(runs: list[Run]) -> dict[str, Any]:
    """time = serial part + (sample + scan) / ranks + reduce x log2(ranks). A projection, not a measurement:
    it assumes a core for each rank, and a file system that feeds them all."""
    first, last = runs[0], runs[-1]
    serial = {phase: first["timings"].get(phase, 0.0) for phase in SERIAL}
    sample, scan = (first["ranks"] * first["timings"][phase] for phase in ("sample", "scan_mean"))
    hop = last["timings"]["reduce"] / max(1.0, math.log2(last["ranks"]))

    def seconds(ranks: int, growth: int) -> float:
        return sum(serial.values()) + (sample + scan * growth) / ranks + hop * math.log2(ranks)

    speed_ups = {
        f"{first['rows'] * growth:.0e} rows": [seconds(1, growth) / seconds(ranks, growth) for ranks in PROJECTED_RANKS]
        for growth in (1, 1000)
    }
    print(
        f"  projection for {PROJECTED_RANKS} ranks:",
        {rows: [round(s) for s in each] for rows, each in speed_ups.items()},
    )
    print(f"  the serial part is {sum(serial.values()):.3f} s, most of it `{max(serial, key=lambda p: serial[p])}`")
    return {"ranks": PROJECTED_RANKS, "serial_seconds": serial, "speed_ups": speed_ups}


def project_exact(runs: list[Run]) -> dict[str, Any]:
    """time = serial part + (the rest + the exchange) / ranks, on a thousand times the rows. Also a projection.

    The serial part is all that the measured ranks did not share (Amdahl's law), and is taken not to grow.
    """
    first, last, growth = runs[0], runs[-1], 1000
    ranks = last["ranks"] / first["ranks"]
    alone, shared = (run["timings"]["total"] for run in (first, last))
    serial = min(alone, max(0.0, (shared * ranks - alone) / (ranks - 1))) if ranks > 1 else 0.0
    work = first["ranks"] * (alone - serial) * growth
    exchange = first["rows"] * growth * EXCHANGED_BYTES_A_ROW / LINK_BYTES_A_SECOND
    speed_ups = [(serial + work) / (serial + (work + exchange) / count) for count in PROJECTED_RANKS]
    print(f"  projection of --exact for {PROJECTED_RANKS} ranks:", [round(each) for each in speed_ups])
    return {"ranks": PROJECTED_RANKS, "rows": first["rows"] * growth, "serial_seconds": serial, "speed_ups": speed_ups}


def draw_phases(axis: Any, study: str, runs: list[Run]) -> None:
    labels = [
        f"{r['ranks']} ranks\n{r['speed_up']:.2f}x, {r['efficiency']:.0%}\nimb. {r['imbalance']:.2f}" for r in runs
    ]
    below = [0.0] * len(runs)
    for phase in PHASES:
        seconds = [run["timings"].get(phase, 0.0) for run in runs]
        axis.bar(labels, seconds, 0.5, bottom=below, label=phase)
        below = [a + b for a, b in zip(below, seconds, strict=True)]
    axis.set(title=f"{study.title()} scaling, measured", ylabel="seconds on rank 0", xlim=(-0.5, 1.3 * len(runs) - 0.3))
    axis.set_xlabel("speed-up, efficiency; slowest scan over the mean")
    axis.legend(fontsize="small", loc="upper right")


def main() -> None:
    experiment = Experiment(__doc__, add_options)
    folder = experiment.options.results or run_studies(experiment)
    studies = {study: runs for study in ("strong", "weak", "exact") if (runs := best_runs(folder, study))}
    if not studies:
        raise SystemExit(f"{folder} has no strong-*.json or weak-*.json")
    figure, axes = panels(len(studies) + 1, width=4.6)
    for axis, (study, runs) in zip(axes, studies.items(), strict=False):
        draw_phases(axis, study, runs)
    projection = project(next(iter(studies.values())))
    axes[-1].loglog(PROJECTED_RANKS, PROJECTED_RANKS, ":", color=GREY, label="ideal")
    for (rows, speed_ups), colour in zip(projection["speed_ups"].items(), (RED, BLUE), strict=True):
        axes[-1].loglog(PROJECTED_RANKS, speed_ups, "o--", color=colour, label=rows)
    if "exact" in studies:
        projection["exact"] = project_exact(studies["exact"])
        axes[-1].loglog(PROJECTED_RANKS, projection["exact"]["speed_ups"], "s--", color=GREY, label="--exact")
    axes[-1].set(title="PROJECTION, not measured", xlabel="ranks", ylabel="speed-up")
    axes[-1].legend()
    experiment.save("scaling", studies | {"projection": projection}, figure)


if __name__ == "__main__":
    main()
