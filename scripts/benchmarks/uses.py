"""What weights, an average and applying saved rules cost, as multiples of the plain run."""

import json

import numpy as np
from harness import Experiment, bars, job, panels, rival
from rivals import WEIGHT

import mpimine


def main() -> None:
    experiment = Experiment(__doc__)
    table, folder = experiment.table(10_000_000), experiment.folder
    weighted = mpimine.mine(table, weight=WEIGHT, buckets=1000, save_counts=folder / "counts.h5", quiet=True)
    mpimine.mine(table, min_lift=1, quiet=True).save(rules := folder / "rules.json")
    stored = json.loads(rules.read_text())
    rules.write_text(json.dumps(stored | {"rules": stored["rules"][::9][:20], "display": None}))
    commands = {
        "plain": job(table),
        "--weight": job(table, "--weight", WEIGHT),
        "--average": job(table, "--average", WEIGHT),
        "apply, 20 rules": [word for word in job("apply", rules, table) if word not in ("--buckets", 1000)],
        "weighted boost-histogram": rival("weighted_boost_histogram", table, folder / "counts.h5", folder / "peer.npz"),
    }
    timings = experiment.race(commands)
    sums = np.load(folder / "peer.npz")["x1"].sum(axis=0)
    if not np.isclose(sums[1] / sums[0], weighted.rules[0].base_rate, rtol=1e-9):
        raise SystemExit("boost-histogram and mpimine sum the weights differently")
    ratios = {name: round(timing.seconds / timings["plain"].seconds, 2) for name, timing in timings.items()}
    print("  times as long as the plain run:", ratios)
    figure, (axis,) = panels(1, height=2.4, width=7)
    bars(axis, ratios, "time, as a multiple of the plain run's", "%.2fx", ours="")
    experiment.save("uses", {"timings": timings, "ratios": ratios}, figure)


if __name__ == "__main__":
    main()
