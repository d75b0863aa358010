"""Peak memory of the largest rank: against the rows, against the size of a CSV file, and within a budget."""

import json
from typing import Any

from harness import Experiment, bars, job, panels

CSV_BYTES_A_ROW = 200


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


def main() -> None:
    experiment = Experiment(__doc__)
    commands = {f"8 x 8, {n} million rows": job(experiment.table(n * 10**6)) for n in (5, 50)}
    commands["8 x 8, 50 million rows, 2 ranks"] = job(experiment.table(50 * 10**6), launcher="mpirun -n 2")
    for size in (100, 1000):
        commands[f"CSV of {size} MB"] = job(experiment.table(size * 10**6 // CSV_BYTES_A_ROW, suffix=".csv"))
    timings, budgeted = experiment.race(commands, one_core=False, repeats=3), wide(experiment)
    figure, (axis,) = panels(1, height=3, width=7.5)
    peaks = {name: timing.megabytes for name, timing in (timings | budgeted["timings"]).items()}
    bars(axis, peaks, "peak resident memory of the largest rank", "%.0f MB", ours="")
    experiment.save("memory", {"timings": timings, "wide": budgeted}, figure)


if __name__ == "__main__":
    main()
