"""Peak memory of the largest rank: against the rows, against the size of a CSV file, and within a budget."""

import json
import re
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
from harness import Experiment, bars, job, panels

CSV_BYTES_A_ROW = 200
BUDGET = "256M"


def wide(experiment: Experiment) -> dict[str, Any]:
    """500 x 500, with a threshold that every pair meets, so that all 750,000 rules exist."""
    side, out = max(2, experiment.scaled(500)), experiment.folder / "rules.json"
    arguments = (experiment.table(200_000, side, side), "--min-lift", 1, "--memory", "512M", "-o", out)
    timings = experiment.race(
        {"500 x 500, 2 ranks, --memory 512M": job(*arguments, launcher="mpirun -n 2")}, one_core=False, repeats=1
    )
    (timing,) = timings.values()
    stored = json.loads(out.read_text())
    finding = stored["timings"]["total"]
    print(f"  {len(stored['rules']):,} rules: {finding:.1f} s to find, {timing.seconds - finding:.1f} s for all else")
    return {"timings": timings, "rules": len(stored["rules"]), "phases": stored["timings"], "notes": stored["notes"]}


def columns(rows: int, numeric: int) -> dict[str, Any]:
    random = np.random.default_rng(0)
    return {f"x{place}": random.random(rows) for place in range(numeric)} | {"y": random.random(rows) < 0.3}


def write_notes(rows: int, path: Path) -> None:
    pq.write_table(pa.table(columns(rows, 1) | {"note": [f"{row:08}" * 625 for row in range(rows)]}), path)


def write_row_groups(groups: int, path: Path) -> None:
    pq.write_table(pa.table(columns(10 * groups + 100, 500)), path, row_group_size=10)


def write_datasets(count: int, compression: str | None, path: Path) -> None:
    with h5py.File(path, "w") as file:
        for name, values in columns(300, count - 1).items():
            file.create_dataset(name, data=values, compression=compression)


def write_stray_cell(row: int, path: Path) -> None:
    workbook = openpyxl.Workbook()
    for cells in [("x", "y"), *((x, int(x > 60)) for x in range(100))]:
        workbook.active.append(cells)
    workbook.active[f"Z{row}"] = " "
    workbook.save(path)


def awkward(experiment: Experiment) -> dict[str, Any]:
    """Files whose strings, metadata or shape cost more than their rows. A refused job is run with what it asks for."""
    scaled, file = experiment.scaled, experiment.file
    notes = file("notes.parquet", partial(write_notes, scaled(60_000)))
    groups = file("groups.parquet", partial(write_row_groups, scaled(490)))
    contiguous = file("datasets.h5", partial(write_datasets, scaled(10_000), None))
    chunked = file("chunked.h5", partial(write_datasets, scaled(10_000), "gzip"))
    stray = file("stray.xlsx", partial(write_stray_cell, scaled(1_048_576)))
    mpimine = [sys.executable, "-m", "mpimine"]
    cases = {
        "60,000 notes of 5 kB": job(notes, "--given", "note != 'none'"),
        "501 columns in 500 row groups": job(groups, "--numeric", "x0", "--target", "y"),
        "10,000 HDF5 columns": job(contiguous),
        "10,000 chunked columns": job(chunked),
        "a stray cell in a workbook": job(stray),
        "inspect 10,000 columns": [*mpimine, "inspect", chunked, "--quiet"],
        "convert 10,000 columns": [*mpimine, "convert", chunked, "-o", experiment.folder / "converted.h5", "--quiet"],
    }
    commands = {}
    for name, command in cases.items():
        trial = subprocess.run([*map(str, command), "--memory", BUDGET], capture_output=True, text=True, check=False)
        refusal = re.search(r"at least --memory (\d+M)", trial.stderr)
        budget = refusal[1] if refusal else BUDGET
        commands[f"{name}, --memory {budget}"] = [*command, "--memory", budget]
    return experiment.race(commands, one_core=False, repeats=1)


def main() -> None:
    experiment = Experiment(__doc__)
    commands = {f"8 x 8, {n} million rows": job(experiment.table(n * 10**6)) for n in (5, 50)}
    commands["8 x 8, 50 million rows, 2 ranks"] = job(experiment.table(50 * 10**6), launcher="mpirun -n 2")
    for size in (100, 1000):
        commands[f"CSV of {size} MB"] = job(experiment.table(size * 10**6 // CSV_BYTES_A_ROW, suffix=".csv"))
    timings, budgeted = experiment.race(commands, one_core=False, repeats=3), wide(experiment)
    files = awkward(experiment)
    figure, (axis,) = panels(1, height=5, width=7.5)
    peaks = {name: timing.megabytes for name, timing in (timings | budgeted["timings"] | files).items()}
    bars(axis, peaks, "peak resident memory of the largest rank", "%.0f MB", ours="")
    experiment.save("memory", {"timings": timings, "wide": budgeted, "awkward": files}, figure)


if __name__ == "__main__":
    main()
