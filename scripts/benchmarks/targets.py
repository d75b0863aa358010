"""Speed against the shape of the data, the file format, the number of cores and the storage."""

import argparse
import json
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import rivals
from harness import HERE, Experiment, bars, job, panels, rival

ROWS = 10_000_000
SHAPES: dict[str, Callable[[np.random.Generator, int], Any]] = {
    "uniform": lambda rng, n: rng.random(n),
    "heavy tails": lambda rng, n: rng.standard_cauchy(n),
    "outliers": lambda rng, n: np.where(rng.random(n) < 0.01, 1e300 * rng.normal(size=n), rng.normal(1000, 1, n)),
    "90% ties": lambda rng, n: np.where(rng.random(n) < 0.9, 0, rng.random(n)),
    "sorted": lambda rng, n: np.sort(rng.random(n)),
    "float32": lambda rng, n: rng.random(n, np.float32),
    "int64": lambda rng, n: rng.integers(0, 2**62, n),
    "10% missing": lambda rng, n: np.where(rng.random(n) < 0.1, np.nan, rng.random(n)),
}


def write_shape(shape: str, rows: int, path: Path) -> None:
    rng = np.random.default_rng(0)
    with h5py.File(path, "w") as file:
        for column in range(1, 9):
            file[f"x{column}"], file[f"y{column}"] = SHAPES[shape](rng, rows), rng.random(rows) < 0.25


def write_compressed(source: Path, path: Path) -> None:
    with h5py.File(source) as plain, h5py.File(path, "w") as file:
        for name, dataset in plain.items():
            chunks = (min(len(dataset), 1 << 17),)
            file.create_dataset(name, data=dataset[:], chunks=chunks, compression="gzip", shuffle=True)


def write_small_table(rows: int, width: int, is_mixed: bool, path: Path, files: int = 1) -> None:
    """As Parquet, as CSV, or as a folder of CSV files. A mixed table has words, dates and missing values too."""
    rng, columns = np.random.default_rng(0), {}
    for place in range(width - 1):
        values, gaps = rng.normal(size=rows), None
        if is_mixed:
            others = {1: rng.choice(["north", "south", "east"], rows), 2: rng.choice(["yes", "no"], rows)}
            others[3] = np.datetime64("2020-01-01") + rng.integers(0, 1000, rows)
            values, gaps = others.get(place % 16, values), rng.random(rows) < 0.05
        columns[f"x{place}"] = pa.array(values, mask=gaps)
    table = pa.table(columns | {"y": rng.random(rows) < 0.25})
    if path.suffix == ".parquet":
        pyarrow.parquet.write_table(table, path)
    elif files == 1:
        pyarrow.csv.write_csv(table, path)
    else:
        path.mkdir(exist_ok=True)
        for index in range(files):
            pyarrow.csv.write_csv(table.slice(index * (rows // files), rows // files), path / f"{index:02}.csv")


def text(experiment: Experiment) -> dict[str, Any]:
    files, width = max(2, experiment.scaled(80_000) // 1000), max(8, experiment.scaled(1_000_000) // 1000)
    timings, ratios = {}, {}
    for kind, is_mixed in (("numbers", False), ("mixed", True)):
        long, wide = (
            partial(write_small_table, 100 * files, 16, is_mixed),
            partial(write_small_table, 500, width, is_mixed),
        )
        cases = {
            f"{files} files against 1, {kind}": {"many": partial(long, files=files), "one.csv": long},
            f"{width:,} columns against Parquet, {kind}": {"wide.csv": wide, "wide.parquet": wide},
        }
        for case, writers in cases.items():
            paths = {f"{kind}-{name}": experiment.file(f"{kind}-{name}", write) for name, write in writers.items()}
            timings |= experiment.race({name: job(path) for name, path in paths.items()})
            ours, baseline = (timings[name].seconds for name in paths)
            ratios[case] = ours / baseline
    return {"label": "ratio of times", "timings": timings, "ratios": ratios}


def shapes(experiment: Experiment) -> dict[str, Any]:
    rows = experiment.scaled(ROWS)
    files = {name: experiment.file(f"{name}.h5", partial(write_shape, name, rows)) for name in SHAPES}
    timings = experiment.race({name: job(path) for name, path in files.items()})
    ratios = {name: timing.seconds / timings["uniform"].seconds for name, timing in timings.items()}
    return {"label": "time, as a multiple of uniform float64", "timings": timings, "ratios": ratios}


def formats(experiment: Experiment) -> dict[str, Any]:
    files = {
        "Parquet": experiment.table(ROWS, suffix=".parquet"),
        "gzip HDF5": experiment.file("gzip.h5", partial(write_compressed, experiment.table(ROWS))),
        "CSV": experiment.table(ROWS, suffix=".csv"),
    }
    timings, ratios = {}, {}
    for name, path in files.items():
        timings |= experiment.race({name: job(path), f"{name}, decoding only": rival("decode", path)}, repeats=3)
        ratios[name] = timings[name].seconds / timings[f"{name}, decoding only"].seconds
    table, out, scans, reads = experiment.table(ROWS), experiment.folder / "rules.json", [], []
    for _ in range(experiment.options.repeats):
        experiment.race({"plain HDF5": job(table, "-o", out)}, repeats=1)
        scans.append(json.loads(out.read_text())["timings"]["scan"])
        began = time.perf_counter()
        rivals.read(str(table))
        reads.append(time.perf_counter() - began)
    ratios["plain HDF5: scan against read"] = min(scans) / min(reads)
    label = "time, as a multiple of decoding alone"
    return {"label": label, "timings": timings, "scans": scans, "reads": reads, "ratios": ratios}


def cores(experiment: Experiment) -> dict[str, Any]:
    tables = {"": experiment.table(50_000_000), ", start-up": experiment.table(1000)}
    launch = experiment.options.launcher.format
    layouts = {f"{n} ranks": (launch(ranks=n), 1) for n in (1, 2, 16)} | {f"{n} threads": ("", n) for n in (1, 2)}
    commands = {
        name + suffix: job(path, "--threads", threads, launcher=launcher)
        for name, (launcher, threads) in layouts.items()
        for suffix, path in tables.items()
    }
    timings = experiment.race(commands, one_core=False)
    work = {name: timings[name].seconds - timings[f"{name}, start-up"].seconds for name in layouts}
    ratios = {
        "1 thread against 2": work["1 threads"] / work["2 threads"],
        "1 rank against 2": work["1 ranks"] / work["2 ranks"],
        "16 ranks against 2": work["16 ranks"] / work["2 ranks"],
    }
    return {"label": "ratio of times, start-up taken off", "timings": timings, "ratios": ratios}


def storage(experiment: Experiment) -> dict[str, Any]:
    table, library = experiment.table(50_000_000), experiment.folder / "slow_reads.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, HERE / "slow_reads.c"], check=True)
    timings = experiment.race({"cold": job(table), "plain read": rival("read", table)}, one_core=False, cold=table)
    delayed = ["env", f"LD_PRELOAD={library}", *job(table)]
    timings |= experiment.race({"warm": job(table), "delayed": delayed}, one_core=False)
    ratios = {
        "cold cache against a plain cold read": timings["cold"].seconds / timings["plain read"].seconds,
        "1 ms more a read against none": timings["delayed"].seconds / timings["warm"].seconds,
    }
    return {"label": "ratio of times", "timings": timings, "ratios": ratios}


PARTS = {part.__name__: part for part in (shapes, formats, text, cores, storage)}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--launcher", default="mpirun -n {ranks}")


def main() -> None:
    experiment, results = Experiment(__doc__, add_options), {}
    chosen = experiment.options.only or list(PARTS)
    figure, axes = panels(len(chosen), height=3.2, width=4.6)
    for axis, name in zip(axes, chosen, strict=True):
        print(name)
        result = results[name] = PARTS[name](experiment)
        result["ratios"] = {case: round(ratio, 2) for case, ratio in result["ratios"].items()}
        print(f"  {result['label']}: {result['ratios']}")
        bars(axis, result["ratios"], result["label"], "%.2fx", ours="")
    experiment.save("targets", results, figure)


if __name__ == "__main__":
    main()
