"""Scaling: measured speed-ups, a model that is fitted to each rank's costs and checked, and its projections."""

import argparse
import json
import math
import shutil
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from harness import BLUE, GREY, RED, Experiment, panels
from probe import Record, probed
from scaling_model import Cluster, Model, Run, costs_of

PROJECTED_RANKS = [16, 64, 256, 1024, 4096]
_SMALLER = 4  # times fewer rows in a second table, which tells the costs that grow with the rows from the others
_MOST_REPEATS = 3
_TRIAL_SCALE = 0.1  # below it, there are also fewer ranks and columns


class Study(NamedTuple):
    rows: int
    columns: tuple[int, int]  # numeric and Boolean
    arguments: list[Any]  # the files go last
    growth: int = 1000  # of the rows, in the larger projection


STUDIES = {
    "strong": Study(40_000_000, (8, 8), ["--buckets", 1000]),
    "wide": Study(1_000_000, (100, 100), ["--buckets", 1000]),
    "exact": Study(6_000_000, (8, 8), ["--exact", "--buckets", 1000]),
    "subgroups": Study(8_000_000, (8, 1), ["subgroups", "--buckets", 1000]),
    "proof": Study(12_000, (8, 1), ["subgroups", "--exact"], growth=1),  # its work is not in proportion to the rows
}


def add_options(parser: argparse.ArgumentParser) -> None:
    def counts(text: str) -> list[int]:
        return sorted({int(word) for word in text.split(",")})

    add = parser.add_argument
    add("--ranks", type=counts, help="to fit the model to (2,4,16,64; below --scale 0.1, 2,4)")
    add("--check", type=counts, help="ranks to check it on (8,32; below --scale 0.1, 3)")
    add("--launcher", default="mpirun -n {ranks}", help="as in 'srun --mpi=pmi2 -n {ranks}'")
    add("--only", action="append", choices=[*STUDIES, "weak"], help="a study; repeatable (all)")
    add("--results", type=Path, help="run nothing, and read this folder: scaling-runs in --data, or that of jobs/")
    add("--bandwidth", type=float, default=100, metavar="GB/S", help="of the whole file system (100)")
    add("--link", type=float, default=1, metavar="GB/S", help="of the network, for each rank (1)")
    add("--latency", type=float, default=20, metavar="MICROSECONDS", help="of one step of a collective (20)")
    add("--launch", type=float, default=0.25, metavar="SECONDS", help="to start, for each doubling of ranks (0.25)")


def have_own_cores(records: Sequence[Record]) -> bool:
    cores = defaultdict(set)
    for record in records:
        cores[record["host"]].update(record["cores"])
    return all(ranks <= len(cores[host]) for host, ranks in Counter(record["host"] for record in records).items())


def run_studies(experiment: Experiment) -> Path:
    """Leaves a file for each run, with the fields of `-o` that the job scripts' files have, and its costs."""
    options, folder = experiment.options, experiment.folder / "scaling-runs"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    counts, crowded = sorted({1, *options.ranks, *options.check}), set()
    most_columns = math.inf if options.scale >= _TRIAL_SCALE else 20

    def run(name: str, repeat: int, ranks: int, rows: int, arguments: list[Any]) -> None:
        records = probed(options.launcher, ranks, [*arguments, "--threads", 1, "--quiet"], folder)
        if not have_own_cores(records):
            crowded.add(ranks)
        found = {"ranks": ranks, "rows": rows, "timings": records[0]["timings"], "is_timed": ranks not in crowded}
        (folder / f"{name}-{ranks}-{rows}-{repeat}.json").write_text(json.dumps(found | {"costs": costs_of(records)}))

    for name in options.only or [*STUDIES, "weak"]:
        study = STUDIES.get(name, STUDIES["strong"])
        sizes = [study.rows // _SMALLER, study.rows]
        if study.growth == 1:  # a larger table could be out of reach
            sizes = [round(study.rows / max(1, options.scale))]
        for repeat in range(min(options.repeats, _MOST_REPEATS)):
            for ranks in counts:
                if ranks in crowded and (repeat or name == "weak"):
                    continue
                if name == "weak":
                    parts = [experiment.table(sizes[0], seed=rank) for rank in range(ranks)]
                    run(name, repeat, ranks, ranks * experiment.scaled(sizes[0]), [*study.arguments, *parts])
                    continue
                for rows in sizes if ranks in (1, options.ranks[0]) else sizes[-1:]:
                    table = experiment.table(rows, *(min(count, most_columns) for count in study.columns))
                    run(name, repeat, ranks, experiment.scaled(rows), [*study.arguments, table])
    return folder


def best_runs(folder: Path, study: str) -> list[Run]:
    """Returns the fastest run of each number of ranks and rows."""
    fields = ("ranks", "rows", "timings", "is_timed", "costs")
    runs = [json.loads(path.read_text()) for path in folder.glob(f"{study}-*.json")]
    runs.sort(key=lambda run: -run["timings"]["total"])
    best = {(run["ranks"], run["rows"]): {name: run[name] for name in fields if name in run} for run in runs}
    return [best[key] for key in sorted(best)]


def add_speed_ups(study: str, runs: list[Run]) -> None:
    """Only where each rank had a core. Times are the job's own, from after MPI has started."""
    most_rows = max(run["rows"] for run in runs)
    timed = [run for run in runs if run.get("is_timed", True) and (study == "weak" or run["rows"] == most_rows)]
    for run in timed:
        first, timings = timed[0], run["timings"]
        run["speed_up"] = first["timings"]["total"] / timings["total"] * run["rows"] / first["rows"]
        run["efficiency"] = run["speed_up"] * first["ranks"] / run["ranks"]
        imbalance = f", imbalance {timings['scan_max'] / timings['scan_mean']:.2f}" if timings.get("scan_mean") else ""
        print(
            f"  measured on {run['ranks']}: {timings['total']:.2f} s, speed-up {run['speed_up']:.2f}, "
            f"efficiency {run['efficiency']:.0%}{imbalance}"
        )


def modelled(study: Study, runs: list[Run], options: argparse.Namespace) -> dict[str, Any]:
    """Fits the model, checks it on the other runs and on the clock, and projects."""
    cluster = Cluster(options.bandwidth * 1e9, options.link * 1e9, options.latency * 1e-6, options.launch)
    model, errors, speed_ups = Model(runs, options.ranks, cluster), {}, {}
    full = [run for run in runs if run["rows"] == model.rows]
    print("  fitted CPU seconds:", ", ".join(f"{term} {value:.3f}" for term, value in model.factors["work"].items()))
    for run in full[1:]:
        ranks = run["ranks"]
        if ranks not in options.ranks:
            errors[ranks] = model.errors(run)
            print(f"  error on {ranks}, not fitted:", ", ".join(f"{n} {e:+.0%}" for n, e in errors[ranks].items()))
        if "speed_up" in run:
            speed_ups[ranks] = full[0]["timings"]["total"] / sum(model.job_seconds(ranks).values())
            print(f"  speed-up on {ranks}: modelled {speed_ups[ranks]:.2f}, measured {run['speed_up']:.2f}")
    projections = {}
    for size in sorted({1, study.growth}):
        each = projections[model.rows * size] = [model.projection(ranks, size) for ranks in PROJECTED_RANKS]
        figures, parts = ", ".join(f"{point['speed_up']:.1f}" for point in each), each[-1]["parts"]
        print(
            f"  PROJECTED for {model.rows * size:,} rows on {PROJECTED_RANKS}: {figures}; "
            f"at last {each[-1]['seconds']:.1f} s, most of it {max(parts, key=parts.get)}"
        )
    return {
        "cluster": cluster,
        "factors": model.factors,
        "work": {run["ranks"]: [run["costs"]["work"], model.cost("work", run["ranks"])] for run in full[1:]},
        "errors": errors,
        "speed_ups": speed_ups,
        "projections": projections,
    }


def draw(studies: dict[str, list[Run]], models: dict[str, Any]) -> Any:
    figure, axes = panels(3 if models else 1, height=4, width=4.6)
    colours = dict(zip([*STUDIES, "weak"], [BLUE, "#3a9d5d", RED, "#d98e04", "#7b52ab", "black"], strict=True))
    for name, runs in studies.items():
        points = [(run["ranks"], run["efficiency"]) for run in runs if "efficiency" in run]
        axes[0].semilogx(*zip(*points, strict=True), "o-", base=2, color=colours[name], label=name)
    axes[0].set(title="Measured, with a core for each rank", xlabel="ranks", ylabel="efficiency", ylim=(0, 1.1))
    axes[0].legend()
    for name, model in models.items():
        for ranks, (measured, _) in model["work"].items():
            axes[1].plot(ranks, measured, "x" if ranks in model["errors"] else "o", color=colours[name])
        axes[1].loglog(list(model["work"]), [fitted for _, fitted in model["work"].values()], color=colours[name])
        rows, points = max(model["projections"].items())
        speed_ups = [point["speed_up"] for point in points]
        axes[2].loglog(PROJECTED_RANKS, speed_ups, "o--", color=colours[name], label=f"{name}, {rows:.0e} rows")
    if models:
        axes[1].set(title="The model: o fitted, x not fitted", xlabel="ranks", ylabel="CPU seconds, critical path")
        axes[1].set_xscale("log", base=2)
        axes[2].loglog(PROJECTED_RANKS, PROJECTED_RANKS, ":", color=GREY, label="ideal")
        axes[2].set(title="PROJECTION, not measured", xlabel="ranks", ylabel="speed-up")
        axes[2].legend(fontsize="small")
    return figure


def main() -> None:
    experiment = Experiment(__doc__, add_options)
    options, studies, models = experiment.options, {}, {}
    fitted, checked = ([2, 4, 16, 64], [8, 32]) if options.scale >= _TRIAL_SCALE else ([2, 4], [3])
    options.ranks, options.check = [ranks for ranks in options.ranks or fitted if ranks > 1], options.check or checked
    if not options.ranks:
        raise SystemExit("--ranks needs a number above 1")
    folder = options.results or run_studies(experiment)
    for name in options.only or [*STUDIES, "weak"]:
        if runs := best_runs(folder, name):
            print(f"{name}, {max(run['rows'] for run in runs):,} rows")
            add_speed_ups(name, studies.setdefault(name, runs))
            if name in STUDIES and all("costs" in run for run in runs):
                if missing := set(options.ranks) - {run["ranks"] for run in runs}:
                    raise SystemExit(f"{folder} has no run on {min(missing)} ranks. Give the --ranks that made it.")
                models[name] = modelled(STUDIES[name], runs, options)
    if not studies:
        raise SystemExit(f"{folder} has no strong-*.json or weak-*.json")
    experiment.save("scaling", studies | {"models": models}, draw(studies, models))


if __name__ == "__main__":
    main()
