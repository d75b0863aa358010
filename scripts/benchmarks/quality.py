"""`mpimine subgroups` beside optbinning, pysubgroup and a decision tree: quality on held-out rows."""

import argparse
import warnings
from collections.abc import Callable
from itertools import combinations_with_replacement
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pysubgroup
from harness import Experiment, bars, panels
from optbinning import OptimalBinning
from sklearn.tree import DecisionTreeClassifier

import mpimine

MIN_SUPPORT, SPLITS = 0.05, 5
Masks = dict[str, Any]  # by kind: which of the held-out rows the best rule takes


def real_tables(folder: Path) -> dict[str, pd.DataFrame]:
    """Each with its target as the Boolean column `y`."""
    bank = pd.read_csv(folder / "bank-full.csv", sep=";").drop(columns="duration")
    german = pd.read_csv(folder / "german.data", sep=" ", header=None).add_prefix("c").rename(columns={"c20": "y"})
    magic = pd.read_csv(folder / "magic04.data", header=None).add_prefix("c").rename(columns={"c10": "y"})
    tables = {"bank": (bank, "yes"), "German credit": (german, 2), "MAGIC": (magic, "g")}
    return {name: frame.assign(y=frame.y == hit) for name, (frame, hit) in tables.items()}


def tables_of(experiment: Experiment) -> dict[str, pd.DataFrame]:
    if experiment.options.real:
        return real_tables(experiment.options.real)
    return {"generated": pd.read_parquet(experiment.table(100_000, suffix=".parquet")).rename(columns={"y1": "y"})}


def splits_of(frame: pd.DataFrame, count: int) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    """Rows to train on, and a random 30% to test on."""
    draws = [np.random.default_rng(seed).random(len(frame)) < 0.3 for seed in range(count)]
    return [(frame[~is_test].reset_index(drop=True), frame[is_test].reset_index(drop=True)) for is_test in draws]


def gain(hits: Any, rows: Any, base_rate: float) -> Any:
    return hits - base_rate * rows


def ours(search: Callable[..., mpimine.Result]) -> Callable[[pd.DataFrame, pd.DataFrame], Masks]:
    def masks(train: pd.DataFrame, test: pd.DataFrame) -> Masks:
        rules = search(train, targets="y", min_lift=1, kinds="confidence,gain", threads=1, quiet=True).rules
        by_gain = max(rules, key=lambda rule: gain(rule.hits, rule.rows, rule.base_rate))
        by_confidence = max((rule for rule in rules if rule.kind == "confidence"), key=lambda rule: rule.confidence)
        return {"gain": by_gain.mask(test), "confidence": by_confidence.mask(test)}

    return masks


def beam_of_pysubgroup(train: pd.DataFrame, test: pd.DataFrame, bins: tuple[int, ...] = (5, 20)) -> Masks:
    """The better of its default bins and of 20 cuts, as the training rows judge."""
    masks, target = {}, pysubgroup.BinaryTarget("y", True)
    spaces = [pysubgroup.create_selectors(train, n, intervals_only=n == 5, ignore=["y"]) for n in bins]
    support = pysubgroup.MinSupportConstraint(int(np.ceil(MIN_SUPPORT * len(train))))
    for kind, power, constraints in (("gain", 1, []), ("confidence", 0, [support])):
        found = []
        for space in spaces:
            quality = pysubgroup.StandardQF(power)
            task = pysubgroup.SubgroupDiscoveryTask(train, target, space, quality, 1, 3, constraints=constraints)
            found += pysubgroup.BeamSearch(beam_width=20).execute(task).to_descriptions()
        masks[kind] = max(found, key=lambda each: each[0])[1].covers(test)
    return masks


def tree(train: pd.DataFrame, test: pd.DataFrame) -> Masks:
    """Its best node, which is one conjunction."""
    x, new = pd.get_dummies(train.drop(columns="y")), pd.get_dummies(test.drop(columns="y"))
    fitted = DecisionTreeClassifier(max_depth=3, min_samples_leaf=MIN_SUPPORT, random_state=0).fit(x, train.y)
    nodes, rows = fitted.decision_path(new.reindex(columns=x.columns, fill_value=False)), fitted.tree_.n_node_samples
    rates = fitted.tree_.value[:, 0, 1]
    best = {"gain": gain(rates * rows, rows, train.y.mean()).argmax(), "confidence": rates.argmax()}
    return {kind: nodes[:, node].toarray().ravel() > 0 for kind, node in best.items()}


def binning(train: pd.DataFrame, test: pd.DataFrame) -> Masks:
    """optbinning's best bin, or run of bins, on any one column. It is made for scorecards, not for this."""
    found = []
    for name in train.columns.drop("y"):
        kind = "numerical" if pd.api.types.is_numeric_dtype(train[name]) else "categorical"
        old, new = (frame[name].to_numpy(float if kind == "numerical" else object) for frame in (train, test))
        fitted = OptimalBinning(dtype=kind, min_prebin_size=MIN_SUPPORT, monotonic_trend=None).fit(
            old, train.y.to_numpy(int)
        )
        old, new = (fitted.transform(values, metric="indices") for values in (old, new))
        rows, hits = np.bincount(old), np.bincount(old, train.y)
        for first, last in combinations_with_replacement(range(len(rows)), 2):
            size, total = rows[first : last + 1].sum(), hits[first : last + 1].sum()
            rate = total / size if size >= MIN_SUPPORT * len(train) else 0
            found.append((gain(total, size, train.y.mean()), rate, first, last, new))
    best = {kind: max(found, key=itemgetter(place))[2:] for place, kind in enumerate(("gain", "confidence"))}
    return {kind: (first <= new) & (new <= last) for kind, (first, last, new) in best.items()}


METHODS = {
    "mpimine subgroups": ours(mpimine.mine_subgroups),
    "mpimine, one range": ours(mpimine.mine),
    "optbinning": binning,
    "pysubgroup": beam_of_pysubgroup,
    "tree of depth 3": tree,
}


def quality(frame: pd.DataFrame, splits: int) -> dict[str, dict[str, float]]:
    """Means over random splits, on the 30% of the rows that were held out."""
    scores = []
    for train, test in splits_of(frame, splits):
        for name, method in METHODS.items():
            masks = method(train, test)
            broad, pure = test.y[masks["gain"]], test.y[masks["confidence"]]
            measures = gain(broad.sum(), len(broad), test.y.mean()), pure.mean(), len(pure) / len(test)
            scores.append((name, *measures))
    means = (
        pd.DataFrame(scores, columns=["method", "gain", "confidence", "support"]).groupby("method", sort=False).mean()
    )
    print(means.round(3))
    return {str(name): row.to_dict() for name, row in means.round(4).iterrows()}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--real", type=Path, help="a folder with bank-full.csv, german.data and magic04.data")


def main() -> None:
    warnings.simplefilter("ignore")
    experiment = Experiment(__doc__, add_options)
    tables = tables_of(experiment)
    results = {name: quality(frame, min(SPLITS, experiment.options.repeats)) for name, frame in tables.items()}
    figure, axes = panels(len(tables), height=2.6, width=4.6)
    for axis, (name, means) in zip(axes, results.items(), strict=True):
        bars(axis, {method: own["gain"] for method, own in means.items()}, f"{name}: gain on held-out rows", "%.0f")
    experiment.save("quality", results, figure)


if __name__ == "__main__":
    main()
