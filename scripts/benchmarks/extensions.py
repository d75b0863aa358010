"""What `--exact` and regions cost, as multiples of the plain run. The exact rules are checked on the way."""

import json
from collections.abc import Iterator
from fractions import Fraction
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
    expected = {}
    with h5py.File(table) as file:
        for attribute in (name for name in file if name.startswith("x")):
            values, places = np.unique(file[attribute][:], return_inverse=True)
            rows = np.append(0, np.cumsum(np.bincount(places)))
            for target in (name for name in file if name.startswith("y")):
                hits = np.append(0, np.cumsum(np.bincount(places[file[target][:]], minlength=len(values))))
                for kind, (a, b) in optima(rows, hits, -(-len(places) // 20)):
                    expected[attribute, target, kind] = values[a], values[b - 1], rows[b] - rows[a], hits[b] - hits[a]
    if expected != {key: (r["low"], r["high"], r["rows"], r["hits"]) for key, r in found.items()}:
        raise SystemExit("--exact differs from the oracle")
    if any(rule["bound"] < found[key]["bound"] for key, rule in rough.items()):
        raise SystemExit("an exact rule beats a bound")
    gap = max(rule["bound"] - rule["confidence"] for rule in rough.values() if rule["kind"] == "confidence")
    print(f"  all {len(found)} exact rules equal the oracle; no bound is beaten; the widest gap to one is {gap:.4f}")
    return {"rules equal to the oracle": len(found), "widest confidence gap": gap}


def main() -> None:
    experiment = Experiment(__doc__)
    five, ten, folder = experiment.table(5_000_000), experiment.table(10_000_000), experiment.folder
    commands = {
        "bucketed": job(five, "-o", folder / "bucketed.json"),
        "--exact": job(five, "--exact", "-o", folder / "exact.json"),
        "--exact --memory 256M": job(five, "--exact", "--memory", "256M", "-o", folder / "tight.json"),
        "bucketed, confidence": job(five, "--kinds", "confidence"),
        "--exact --kinds confidence": job(five, "--kinds", "confidence", "--exact"),
        "one attribute": job(ten),
        "regions": job("regions", ten),
        "regions --shape x-monotone": job("regions", ten, "--shape", "x-monotone"),
    }
    timings, ratios, plain = experiment.race(commands, repeats=3), {}, 0.0
    for name, timing in timings.items():
        if name.startswith(("--exact", "regions")):
            ratios[name] = round(timing.seconds / plain, 2)
        else:
            plain = timing.seconds
    print("  times as long as the plain run:", ratios)
    if len({json.dumps(json.loads((folder / f"{name}.json").read_text())["rules"]) for name in ("exact", "tight")}) > 1:
        raise SystemExit("--exact depends on the memory budget")
    checked = check(five, folder / "exact.json", folder / "bucketed.json")
    figure, (axis,) = panels(1, height=2.6, width=7)
    bars(axis, ratios, "time, as a multiple of the plain run's", "%.1fx", ours="")
    experiment.save("extensions", {"timings": timings, "ratios": ratios, **checked}, figure)


if __name__ == "__main__":
    main()
