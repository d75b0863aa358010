"""How the bytes that a rank receives, and its peak memory, grow with the ranks, for every command. Nothing is timed."""

import argparse
import shutil
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from harness import Experiment, bars, job, panels
from probe import KEEP_SAVES, probed

ROWS, PROOF_ROWS = 400_000, 4000
_PARTS = 64  # files or row groups, so that each rank has one


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ranks", default="4,64", help="the two numbers to compare")
    parser.add_argument("--launcher", default="mpirun -n {ranks}", help="as in 'srun --mpi=pmi2 -n {ranks}'")
    parser.add_argument("--only", action="append", metavar="CASE", help="repeatable (all)")


def write_labels(path: Path, rows: int) -> None:
    """Text columns of 30, 1,000 and 20,000 labels, which are spread over all row groups."""
    rng = np.random.default_rng(0)
    codes = {f"of{count}": rng.integers(count, size=rows) for count in (30, 1000, 20_000)}
    columns = {name: np.char.add("label ", each.astype(str)) for name, each in codes.items()}
    target = rng.random(rows) < np.where(codes["of30"] < 5, 0.6, 0.3)
    pq.write_table(pa.table(columns | {"x": rng.random(rows), "y": target}), path, row_group_size=-(-rows // _PARTS))


def cases(experiment: Experiment, out: Path) -> dict[str, list[Any]]:
    def write_groups(path: Path) -> None:
        table = pq.read_table(experiment.table(ROWS, suffix=".parquet"))
        pq.write_table(table, path, row_group_size=-(-len(table) // _PARTS))

    def write_rules(path: Path) -> None:
        subprocess.run(list(map(str, job(hdf5, "-o", path))), check=True, stdout=subprocess.DEVNULL)

    hdf5, parquet = experiment.table(ROWS), experiment.file("8x8-groups.parquet", write_groups)
    labels = experiment.file("labels.parquet", lambda path: write_labels(path, experiment.scaled(ROWS)))
    rules, buckets = experiment.file("rules.json", write_rules), ["--buckets", 1000]
    small_beam = ["--beam", 2, "--buckets", 20]  # or its counts would hide the traffic of the proof
    return {
        "HDF5": [hdf5, *buckets],
        "Parquet": [parquet, *buckets],
        "CSV": [experiment.table(ROWS, suffix=".csv"), *buckets],
        "many CSV files": [*(experiment.table(2000, suffix=".csv", seed=seed) for seed in range(_PARTS)), *buckets],
        "wide": [experiment.table(20_000, 50, 50), *buckets],
        "--exact": [hdf5, "--exact", *buckets],
        "subgroups": ["subgroups", labels],
        "subgroups --exact": ["subgroups", experiment.table(PROOF_ROWS, 6, 1), "--exact", *small_beam],
        "regions": ["regions", hdf5],
        "apply": ["apply", rules, hdf5],
        "flags to a folder": ["apply", rules, hdf5, "--flags", f"{out}/flags/"],
        "convert": ["convert", labels, "-o", out / "converted.h5"],
        "inspect": ["inspect", labels],
        "resume": [hdf5, *buckets, "--checkpoint", out / "checkpoint", "--checkpoint-interval", 1e-9],
    }


def measure(experiment: Experiment, arguments: list[Any], ranks: int, out: Path) -> dict[str, int]:
    """Returns the greatest figures of any rank."""
    launch = (experiment.options.launcher, ranks, arguments and [*arguments, "--quiet"], experiment.folder)
    out.mkdir()
    if "--checkpoint" in arguments:
        probed(*launch, {KEEP_SAVES: "1"})
    records = probed(*launch)
    shutil.rmtree(out)
    names = ("received", "collectives", "all_to_alls", "peak")
    return {name: max(record.get(name, 0) for record in records) for name in names}


def main() -> None:
    experiment = Experiment(__doc__, add_options)
    few, many = map(int, experiment.options.ranks.split(","))
    out, results = experiment.folder / "written", {}
    shutil.rmtree(out, ignore_errors=True)
    print(f"  on {few} and {many} ranks: kB received, their ratio, collectives, peak MB")
    for name, arguments in {"bare mpi4py": [], **cases(experiment, out)}.items():
        if name in (experiment.options.only or [name]):
            first, last = (measure(experiment, arguments, ranks, out) for ranks in (few, many))
            growth = last["received"] / max(1, first["received"])
            results[name] = {few: first, many: last, "growth": growth}
            print(
                f"  {name:20}{first['received'] / 1e3:10,.1f}{last['received'] / 1e3:10,.1f}{growth:7.2f}"
                f"{first['collectives']:7}{last['collectives']:7}{first['peak'] / 1e6:7.0f}{last['peak'] / 1e6:7.0f}",
                flush=True,
            )
    figure, (left, right) = panels(2, height=4.6)
    growths = {name: result["growth"] for name, result in results.items()}
    bars(left, growths, f"bytes that a rank receives, on {many} ranks over {few}", "%.2f", ours="")
    peaks = {name: result[many]["peak"] / result[few]["peak"] for name, result in results.items()}
    bars(right, peaks, f"peak memory of a rank, on {many} ranks over {few}", "%.2f", ours="")
    experiment.save("traffic", results, figure)


if __name__ == "__main__":
    main()
