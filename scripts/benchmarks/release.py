"""CPU time and memory against another checkout, such as the last release, with equal rules."""

import argparse
import json
import shlex
import sys
from functools import partial
from pathlib import Path
from typing import Any

from harness import HERE, Command, Experiment, bars, panels
from targets import write_small_table

import mpimine

CHECKOUT = HERE.parents[1]
WIDE_FILE, WIDE_AVERAGE = "fact_gamma_columns.hdf5", "corsika_event_header_total_energy"
COMPARED = ("kind", "target", "rows", "hits", "attribute", "low", "high")


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--against", type=Path, default=CHECKOUT, help="a checkout whose kernels are built in place")
    parser.add_argument("--real", type=Path, help=f"a folder with {WIDE_FILE}, for wide subgroups")
    parser.add_argument("--only", action="append", help="the cases whose names have this word")


def job_of(checkout: Path, *arguments: Any) -> Command:
    """`-P` keeps the working folder, which may be a checkout, off the path."""
    return ["env", f"PYTHONPATH={checkout}", sys.executable, "-P", "-m", "mpimine", *arguments, "--quiet"]


def cases(experiment: Experiment) -> dict[str, Any]:
    """Each is a function that makes its table, and gives the arguments."""
    table, rows, real = experiment.table, 10_000_000, experiment.options.real

    def small_files(files: int) -> list[Any]:
        write = partial(write_small_table, 8000, 16, True, files=files)
        return [experiment.file("small-files" if files > 1 else "small-file.csv", write)]

    found = {
        "9 rows": lambda: [experiment.file("nine.h5", lambda path: mpimine.generate(path, 9, 2, 2))],
        "8 x 8": lambda: [table(rows)],
        "100 x 100": lambda: [table(1_000_000, 100, 100), "-o", experiment.folder / "rules.json"],
        "CSV": lambda: [table(3_000_000, suffix=".csv")],
        "Parquet": lambda: [table(rows, suffix=".parquet")],
        "--exact": lambda: [table(rows), "--exact"],
        "80 small files": partial(small_files, 80),
        "1 small file": partial(small_files, 1),
    }
    if real:
        found["wide subgroups"] = lambda: ["subgroups", real / WIDE_FILE, "--average", WIDE_AVERAGE]
    return found


def require_equal_rules(experiment: Experiment, checkouts: list[Path], arguments: list[Any]) -> None:
    """Of subgroups only the best of each kind counts, as releases differ in how they choose the runners-up."""
    out, found = experiment.folder / "compared.json", []
    for checkout in checkouts:
        experiment.race({"for its rules": job_of(checkout, *arguments, "-o", out)}, repeats=1)
        rules = json.loads(out.read_text())["rules"]
        if "subgroups" in arguments:
            rules = sorted({rule["kind"]: rule for rule in reversed(rules)}.values(), key=lambda rule: rule["kind"])
        found.append([[rule.get(name) for name in COMPARED] for rule in rules])
    if found[0] != found[1]:
        raise SystemExit(f"the rules differ for {arguments}")


def threads(experiment: Experiment, checkouts: dict[str, Path]) -> dict[str, Any]:
    """The CPU time of two threads over one. Two independent copies show what sharing the host costs anyway."""
    table, commands = experiment.table(50_000_000), {}
    for name, checkout in checkouts.items():
        one, two = (job_of(checkout, table, "--threads", count) for count in (1, 2))
        line = shlex.join(map(str, one))
        commands |= {f"{name}, 1": one, f"{name}, 2": two, f"{name}, copies": ["sh", "-c", f"{line} & {line}; wait"]}
    timings, ratios = experiment.race(commands, one_core=False), {}
    for name in checkouts:
        one, two, copies = (timings[f"{name}, {case}"] for case in (1, 2, "copies"))
        ratios[name] = {
            "CPU of 2 threads": round(two.cpu_seconds / one.cpu_seconds, 3),
            "CPU of each of 2 copies": round(copies.cpu_seconds / 2 / one.cpu_seconds, 3),
            "speed-up of 2 threads": round(one.seconds / two.seconds, 2),
            "throughput of 2 copies": round(2 * one.seconds / copies.seconds, 2),
        }
    print(f"  against 1 thread: {ratios}")
    return {"timings": timings, "ratios": ratios}


def main() -> None:
    experiment = Experiment(__doc__, add_options)
    checkouts, words = {"other": experiment.options.against.resolve(), "this": CHECKOUT}, experiment.options.only
    results: dict[str, Any] = {}
    for case, make in cases(experiment).items():
        if words and not any(word in case for word in words):
            continue
        print(case)
        arguments = [*make(), "--threads", 1]
        require_equal_rules(experiment, list(checkouts.values()), arguments)
        timings = experiment.race({name: job_of(checkout, *arguments) for name, checkout in checkouts.items()})
        speed_up = round(timings["other"].cpu_seconds / timings["this"].cpu_seconds, 2)
        results[case] = {"timings": timings, "speed_up": speed_up}
        print(f"  {speed_up} times as fast")
    figure, (axis,) = panels(1)
    if results:
        bars(axis, {case: each["speed_up"] for case, each in results.items()}, "speed-up in CPU time", "%.2fx", ours="")
    if not words or "threads" in words:
        results["threads"] = threads(experiment, checkouts)
    experiment.save("release", results, figure)


if __name__ == "__main__":
    main()
