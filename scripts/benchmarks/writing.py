"""How the ranks share the work of writing: `convert` on 1 and 2 ranks, and each rank's CPU time for flags on 4."""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from statistics import mean

import pyarrow.csv
import pyarrow.parquet as pq
from harness import Command, Experiment, bars, panels

import mpimine

FLAG_RANKS = 4

# The command, after which each rank leaves its CPU time in the folder that is the first argument.
_TIMED = """
import pathlib, sys, time
import mpimine.cli
from mpimine.parallel import launchers
status = mpimine.cli.main(sys.argv[2:])
pathlib.Path(sys.argv[1], f"cpu-{launchers.detect().rank}").write_text(str(time.process_time()))
sys.exit(status)
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--launcher", default="mpirun -n {ranks}", help="as in 'srun --mpi=pmi2 -n {ranks}'")


def launched(experiment: Experiment, ranks: int, *arguments: object) -> Command:
    launcher = experiment.options.launcher.format(ranks=ranks).split()
    return [*launcher, sys.executable, *map(str, arguments), "--threads", "1", "--quiet"]


def as_gzip(source: Path, path: Path) -> None:
    table = pq.read_table(source)
    pq.write_table(table, path, compression="gzip", row_group_size=-(-table.num_rows // 64))


def time_conversion(experiment: Experiment) -> dict[str, object]:
    plain = experiment.table(10_000_000, suffix=".parquet")
    table = experiment.file("gzip.parquet", lambda path: as_gzip(plain, path))
    out = experiment.folder / "converted.h5"
    commands = {
        f"convert, -n {ranks}": launched(experiment, ranks, "-m", "mpimine", "convert", table, "-o", out)
        for ranks in (1, 2)
    }
    timings = experiment.race(commands, one_core=False)
    if mpimine.mine(out, quiet=True).rules != mpimine.mine(table, quiet=True).rules:
        raise SystemExit("the converted table gives other rules")
    one, two = (timing.seconds for timing in timings.values())
    print(f"  convert is {one / two:.2f} times as fast on 2 ranks as on 1")
    return {"timings": timings, "speedup": round(one / two, 2)}


def time_flags(experiment: Experiment) -> dict[str, list[float]]:
    """Returns each rank's least CPU time, start-up included, for each form of output."""
    table, folder, seconds = experiment.table(20_000_000), experiment.folder, {}
    mpimine.mine(table, min_lift=1, quiet=True).save(rules := folder / "rules.json")
    stored = json.loads(rules.read_text())
    rules.write_text(json.dumps(stored | {"rules": stored["rules"][::9][:20], "display": None}))
    for name in ("flags/", "flags.parquet", "flags.csv"):
        arguments = "-c", _TIMED, folder, "apply", rules, table, "--flags", f"{folder}/{name}"
        runs = []
        for _ in range(experiment.options.repeats):
            subprocess.run(launched(experiment, FLAG_RANKS, *arguments), check=True, stdout=subprocess.DEVNULL)
            runs.append([round(float((folder / f"cpu-{rank}").read_text()), 3) for rank in range(FLAG_RANKS)])
        first, *others = seconds[name] = [min(own) for own in zip(*runs, strict=True)]
        print(f"  --flags {name:16}rank 0: {first:.2f} s of CPU, {first / mean(others):.2f} times the others' mean")
    parts, text = pq.read_table(folder / "flags"), pyarrow.csv.read_csv(folder / "flags.csv")
    if parts != pq.read_table(folder / "flags.parquet") or parts.columns != text.columns:
        raise SystemExit("the folder and the files hold different flags")
    return seconds


def main() -> None:
    experiment = Experiment(__doc__, add_options)
    conversion, seconds = time_conversion(experiment), time_flags(experiment)
    ratios = {name: round(first / mean(others), 2) for name, (first, *others) in seconds.items()}
    figure, (axis,) = panels(1, height=2, width=7)
    bars(axis, ratios, f"CPU time of rank 0 of {FLAG_RANKS}, as a multiple of the others' mean", "%.2fx", ours="")
    experiment.save("writing", {"convert": conversion, "flags": {"cpu_seconds": seconds, "ratios": ratios}}, figure)


if __name__ == "__main__":
    main()
