"""mpimine against NumPy, boost-histogram, Polars and DuckDB: whole processes, on the same cores and file."""

from pathlib import Path

import h5py
import numpy as np
from harness import Experiment, Timing, bars, job, panels, rival

import mpimine

LABELS = {
    "numpy": "NumPy",
    "numpy_packed": "NumPy, Booleans packed",
    "boost_histogram": "boost-histogram, Booleans packed",
    "polars": "Polars",
    "duckdb": "DuckDB, equal-width buckets",
    "duckdb_one_scan": "DuckDB, equal-width, grouping sets",
    "duckdb_by_column": "DuckDB, equal-width, by column",
    "polars_file": "Polars, equal-width",
}
OF_FILES = ["duckdb_one_scan", "duckdb_by_column", "polars_file"]
# (rows, attributes, targets, suffix), the peers, and whether on one core
CASES = {
    "CSV, 3 million rows, all cores": ((3_000_000, 8, 8, ".csv"), OF_FILES, False),
    "Parquet, 10 million rows, all cores": ((10_000_000, 8, 8, ".parquet"), OF_FILES, False),
    "HDF5, 10 million rows, one core": ((10_000_000, 8, 8, ".h5"), [p for p in LABELS if p not in OF_FILES], True),
    "100 x 100, 1 million rows, one core": ((1_000_000, 100, 100, ".h5"), ["numpy", "numpy_packed"], True),
}


def check_counts(peer: str, theirs: Path, ours: Path) -> None:
    with h5py.File(ours) as file, np.load(theirs) as found:
        for group in file["attributes"].values():
            expected, counts = np.column_stack([group["rows"][:, 0], group["hits"][:]]), found[group.attrs["name"]]
            if "equal-width" in LABELS[peer]:  # its buckets differ, so only the totals can agree
                expected, counts = expected.sum(axis=0), counts.sum(axis=0)
            if not np.array_equal(expected, counts):
                raise SystemExit(f"{peer} and mpimine count {group.attrs['name']} differently")


def compare(
    experiment: Experiment, shape: tuple[int, int, int, str], peers: list[str], one_core: bool
) -> dict[str, Timing]:
    table, folder = experiment.table(*shape), experiment.folder
    mpimine.mine(table, buckets=1000, save_counts=folder / "counts.h5", quiet=True)
    commands = {LABELS[peer]: rival(peer, table, folder / "counts.h5", folder / f"{peer}.npz") for peer in peers}
    timings = experiment.race({"mpimine": job(table), **commands}, one_core=one_core)
    for peer in peers:
        check_counts(peer, folder / f"{peer}.npz", folder / "counts.h5")
    return timings


def main() -> None:
    experiment, results = Experiment(__doc__), {}
    figure, axes = panels(len(CASES), height=2.8, width=5.4)
    for axis, (title, case) in zip(axes, CASES.items(), strict=True):
        print(title)
        timings = compare(experiment, *case)
        ratios = {name: round(timing.seconds / timings["mpimine"].seconds, 2) for name, timing in timings.items()}
        print("  times as long as mpimine:", ratios)
        results[title] = {"timings": timings, "ratios": ratios}
        bars(axis, dict(sorted(ratios.items(), key=lambda item: item[1])), "time, as a multiple of mpimine's", "%.1fx")
        axis.set_title(title)
    experiment.save("peers", results, figure)


if __name__ == "__main__":
    main()
