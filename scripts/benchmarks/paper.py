"""The experiments of Fukuda et al.: Figures 1, 7, 8 and 9."""

import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyximport
from harness import BLUE, GREY, RED, Experiment, panels
from scipy.stats import binom

import mpimine
from mpimine.base.columns import Column
from mpimine.base.kinds import KIND_NAMED
from mpimine.base.randomness import sample_rows
from mpimine.kernels.optimize import GOAL, best_ranges
from mpimine.scan.sampling import choose_edges
from mpimine.search.optimizers import kind_flags

BUCKETS = 1000
MAX_QUADRATIC = 100_000


def figure_1(experiment: Experiment, axis: Any) -> dict[str, Any]:
    """How often a bucket is off by half its size. The table holds 0, 1, 2, ..., so edges give the sizes."""
    rows, ratios, results = 10**9, [2, 5, 10, 20, 30, 40, 50, 60], {}
    for buckets, colour in zip((5, 10, 10_000), (GREY, RED, BLUE), strict=True):
        theory, observed = [], []
        for ratio in ratios:
            drawn = binom(ratio * buckets, 1 / buckets)
            theory.append(drawn.cdf(ratio // 2) + drawn.sf(np.ceil(1.5 * ratio) - 1))
            sizes = []
            for seed in range(max(1, experiment.scaled(200_000) // buckets)):
                sample = sample_rows(rows, ratio * buckets, seed)
                edges = choose_edges(sample, buckets, Column("x", "integer", "int64"), is_whole_column=False)
                sizes.append(np.diff([-1, *edges, rows - 1]))
            observed.append(float(np.mean(np.abs(np.concatenate(sizes) * buckets / rows - 1) >= 0.5)))
        results[f"M = {buckets}"] = {"ratios": ratios, "theory": theory, "observed": observed}
        print(f"  M = {buckets}, S/M = 40: {theory[5]:.3%} in theory, {observed[5]:.3%} observed")
        axis.semilogy(ratios, theory, color=colour, label=f"M = {buckets:,}")
        axis.semilogy(ratios, observed, "o", color=colour)
    axis.set(title="Figure 1: theory (lines), observed (dots)", xlabel="S / M", ylabel="P(bucket off by half)")
    return results


def sort_and_count(path: Path, *, whole_rows: bool) -> None:
    """Naive Sort moves whole rows for each attribute. Vertical Split Sort orders only values and row numbers."""
    with h5py.File(path) as file:
        columns = {name: dataset[:] for name, dataset in file.items()}
    targets = [name for name, values in columns.items() if values.dtype == bool]
    records = np.rec.fromarrays(list(columns.values()), names=list(columns)) if whole_rows else None
    for name in columns.keys() - targets:
        order = np.argsort(columns[name], kind="quicksort")
        ordered = records.take(order) if whole_rows else {target: columns[target][order] for target in targets}
        for target in targets:
            np.add.reduceat(ordered[target], np.arange(BUCKETS) * len(order) // BUCKETS, dtype=np.int64)


def figure_7(experiment: Experiment, axis: Any) -> dict[str, Any]:
    methods = {
        "Algorithm 3.1": partial(mpimine.mine, buckets=BUCKETS, quiet=True),
        "Vertical Split Sort": partial(sort_and_count, whole_rows=False),
        "Naive Sort": partial(sort_and_count, whole_rows=True),
    }
    sizes, seconds = [500_000, 1_000_000, 2_000_000, 5_000_000], {name: [] for name in methods}
    for rows in sizes:
        for name, method in methods.items():
            seconds[name].append(min(timeit.repeat(partial(method, experiment.table(rows)), number=1, repeat=3)))
        print(
            f"  {rows:,} rows:",
            {name: round(times[-1] / seconds["Algorithm 3.1"][-1], 1) for name, times in seconds.items()},
        )
    for (name, times), colour in zip(seconds.items(), (BLUE, GREY, RED), strict=True):
        axis.plot(np.array(sizes) * experiment.options.scale / 1e6, times, "o-", color=colour, label=name)
    axis.set(title="Figure 7: making and counting buckets", xlabel="million rows", ylabel="seconds")
    return {"rows": sizes, "seconds": seconds}


def seconds_a_call(call: Callable[[], object]) -> float:
    calls, first = timeit.Timer(call).autorange()
    return (first if first > 2 else min(first, *timeit.repeat(call, number=calls, repeat=2))) / calls


def figures_8_and_9(kind: str, experiment: Experiment, axis: Any) -> dict[str, Any]:
    """Both sides are called as bare kernels. The counts are noise just under the threshold of 50%."""
    pyximport.install(build_dir=str(experiment.folder / "build"))
    import quadratic

    sizes = sorted({max(10, experiment.scaled(n)) for n in (100, 500, 1000, 10_000, 100_000, 1_000_000)})
    linear, naive, rng = [], [], np.random.default_rng(0)
    for size in sizes:
        u = rng.integers(50, 150, size)
        v, min_rows = rng.binomial(u, 0.49), int(u.sum()) // 20
        goal, wanted = np.array([(0, 1, 1, 2)], GOAL), kind_flags([KIND_NAMED[kind]])
        fast = partial(best_ranges, np.stack([u, v], 1), None, goal, min_rows, wanted)
        slow = (
            partial(quadratic.confidence, u, v, min_rows)
            if kind == "confidence"
            else partial(quadratic.support, u, v, 1, 2)
        )
        linear.append(seconds_a_call(fast))
        if size <= MAX_QUADRATIC:
            naive.append(seconds_a_call(slow))
            if fast()[0][0, KIND_NAMED[kind].code][["rows", "hits"]].item() != slow():
                raise SystemExit(f"the two {kind} optimizers disagree on {size} buckets")
            print(f"  {size:,} buckets: linear is {naive[-1] / linear[-1]:,.1f} times as fast")
    axis.loglog(sizes, linear, "o-", color=BLUE, label="linear")
    axis.loglog(sizes[: len(naive)], naive, "o-", color=RED, label="quadratic")
    axis.set(title=f"Figure {8 + KIND_NAMED[kind].code}: optimized {kind}", xlabel="buckets", ylabel="seconds")
    return {"buckets": sizes, "linear": linear, "quadratic": naive}


def main() -> None:
    experiment, results = Experiment(__doc__), {}
    figure, axes = panels(4, height=3.3, width=3.9)
    parts = {
        1: figure_1,
        7: figure_7,
        8: partial(figures_8_and_9, "confidence"),
        9: partial(figures_8_and_9, "support"),
    }
    for axis, (number, part) in zip(axes, parts.items(), strict=True):
        print(f"Figure {number}")
        results[f"Figure {number}"] = part(experiment, axis)
        axis.legend()
    experiment.save("paper", results, figure)


if __name__ == "__main__":
    main()
