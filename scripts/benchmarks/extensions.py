"""What `--exact` and regions cost, as multiples of the plain run. The exact rules are checked on the way."""

import json
import time
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from harness import Experiment, bars, job, panels

Range = tuple[int, int]  # between two prefixes of the distinct values


def optima(rows: np.ndarray, hits: np.ndarray, min_rows: int) -> Iterator[tuple[str, Range]]:
    """The best ranges at 50%, from prefix sums, by other methods than mpimine's and with none of its code."""

    def widest(level: np.ndarray, latest: np.ndarray, gain: int) -> tuple[np.ndarray, np.ndarray]:
        """Every stop that has a start with that gain, up to `latest`, and its first such start."""
        lowest = np.minimum.accumulate(level)
        stops = np.flatnonzero((latest >= 0) & (level - lowest[latest] >= gain))
        return np.searchsorted(-lowest, gain - level[stops]), stops

    def longest(starts: np.ndarray, stops: np.ndarray) -> Range:
        best = np.lexsort([starts, hits[starts] - hits[stops], rows[starts] - rows[stops]])[0]
        return starts[best], stops[best]

    ample, theta = np.searchsorted(rows, rows - min_rows, "right") - 1, Fraction(0)
    while True:  # Dinkelbach's method, in integers
        level = hits * theta.denominator - rows * theta.numerator
        gains = np.where(ample >= 0, level - np.minimum.accumulate(level)[ample], -1)
        if gains.max() == 0:
            break
        start = level[: ample[stop := gains.argmax()] + 1].argmin()
        theta = Fraction(int(hits[stop] - hits[start]), int(rows[stop] - rows[start]))
    yield "confidence", longest(*widest(level, ample, 0))
    level, before = 2 * hits - rows, np.arange(len(rows)) - 1
    most = (level[1:] - np.minimum.accumulate(level)[:-1]).max()
    if most >= 0:
        yield "support", longest(*widest(level, before, 0))
        yield "gain", longest(*widest(level, before, most))


def check(table: Path, exact: Path, bucketed: Path) -> dict[str, float]:
    found, rough = (
        {(r["attribute"], r["target"], r["kind"]): r for r in json.loads(path.read_text())["rules"]}
        for path in (exact, bucketed)
    )
    expected, began = {}, time.perf_counter()
    with h5py.File(table) as file:
        for attribute in (name for name in file if name.startswith("x")):
            values, places = np.unique(file[attribute][:], return_inverse=True)
            rows = np.append(0, np.cumsum(np.bincount(places)))
            for target in (name for name in file if name.startswith("y")):
                hits = np.append(0, np.cumsum(np.bincount(places[file[target][:]], minlength=len(values))))
                for kind, (a, b) in optima(rows, hits, -(-len(places) // 20)):
                    expected[attribute, target, kind] = values[a], values[b - 1], rows[b] - rows[a], hits[b] - hits[a]
    seconds = round(time.perf_counter() - began, 2)
    if expected != {key: (r["low"], r["high"], r["rows"], r["hits"]) for key, r in found.items()}:
        raise SystemExit("--exact differs from the oracle")
    if any(rule["bound"] < found[key]["bound"] for key, rule in rough.items()):
        raise SystemExit("an exact rule beats a bound")
    gap = max(rule["bound"] - rule["confidence"] for rule in rough.values() if rule["kind"] == "confidence")
    print(f"  all {len(found)} exact rules equal the oracle; no bound is beaten; the widest gap to one is {gap:.4f}")
    return {"rules equal to the oracle": len(found), "widest confidence gap": gap, "seconds of the oracle": seconds}


def write_periodic(rows: int, path: Path) -> None:
    with h5py.File(path, "w") as file:
        file["x"], file["y"] = np.arange(rows), np.arange(rows) % 7 >= 5


def main() -> None:
    experiment = Experiment(__doc__)
    ten, fifty, folder = experiment.table(10_000_000), experiment.table(50_000_000), experiment.folder
    periodic = experiment.file("periodic.h5", partial(write_periodic, experiment.scaled(3_000_000)))
    tight = ("--exact", "--memory", "256M")
    commands = {
        "plain": job(ten, "-o", folder / "bucketed.json"),
        "--exact": job(ten, "--exact", "-o", folder / "exact.json"),
        "--exact --memory 256M": job(ten, *tight, "-o", folder / "tight.json"),
        "--exact --kinds confidence": job(ten, "--kinds", "confidence", "--exact"),
        "regions": job("regions", ten),
        "regions --shape x-monotone": job("regions", ten, "--shape", "x-monotone"),
        "plain, periodic": job(periodic, "--memory", "140M"),
        "--exact, periodic": job(periodic, "--exact", "--memory", "140M"),
    }
    timings, ratios, plain = experiment.race(commands, repeats=3), {}, 0.0
    for name, timing in timings.items():
        if name.startswith("plain"):
            plain = timing.seconds
        else:
            ratios[name] = round(timing.seconds / plain, 2)
    print("  times as long as the plain run:", ratios)
    layouts = {"1 thread": ("", 1), "2 threads": ("", 2), "1 rank": ("mpirun -n 1", 1), "2 ranks": ("mpirun -n 2", 1)}
    on_cores = {name: job(ten, "--exact", "--threads", n, launcher=launcher) for name, (launcher, n) in layouts.items()}
    timings |= experiment.race(on_cores, one_core=False, repeats=3)
    timings |= experiment.race({"10 million rows": job(ten, *tight), "50 million rows": job(fifty, *tight)}, repeats=1)
    if len({json.dumps(json.loads((folder / f"{name}.json").read_text())["rules"]) for name in ("exact", "tight")}) > 1:
        raise SystemExit("--exact depends on the memory budget")
    checked = check(ten, folder / "exact.json", folder / "bucketed.json")
    ratios["a sort and running sums in NumPy"] = round(checked["seconds of the oracle"] / timings["plain"].seconds, 2)
    figure, (axis,) = panels(1, height=2.6, width=7)
    bars(axis, ratios, "time, as a multiple of the plain run's", "%.1fx", ours="")
    experiment.save("extensions", {"timings": timings, "ratios": ratios, **checked}, figure)


if __name__ == "__main__":
    main()
