"""`subgroups --simple` against the full rules, and `RuleListClassifier` beside a decision tree, on held-out rows."""

import warnings
from itertools import combinations
from statistics import mean
from typing import Any

import numpy as np
import pandas as pd
from harness import Experiment, bars, panels
from quality import add_options, gain, splits_of, tables_of
from sklearn.metrics import roc_auc_score
from sklearn.tree import DecisionTreeClassifier

import mpimine

SPLITS, PLANTED_TABLES = 10, 100
Splits = list[tuple[pd.DataFrame, pd.DataFrame]]


def length(rule: Any) -> int:
    """Counts the numbers and values in its conditions. "Or missing" is a value."""
    return sum(
        len(each.get("values", each.get("other_than", ())))
        + sum(each.get(end) is not None for end in ("low", "high"))
        + each.get("missing", False)
        for each in rule.conditions
    )


def best_rule(table: pd.DataFrame, kind: str, simple: bool) -> Any:
    rules = mpimine.mine_subgroups(table, targets="y", min_lift=1, kinds=kind, simple=simple, threads=1, quiet=True)
    if kind == "gain":
        return max(rules, key=lambda rule: gain(rule.hits, rule.rows, rule.base_rate), default=None)
    return max(rules, key=lambda rule: rule.confidence, default=None)


def single_rules(splits: Splits, kind: str, simple: bool) -> dict[str, Any]:
    """Means over the splits. Where no rule is found, all rows are taken."""
    scores, columns = [], []
    for train, test in splits:
        rule = best_rule(train, kind, simple)
        taken = test.y[rule.mask(test, quiet=True)] if rule else test.y
        quality = gain(taken.sum(), len(taken), test.y.mean()) if kind == "gain" else taken.mean()
        scores.append({"length": length(rule) if rule else 0, "quality": quality, "support": len(taken) / len(test)})
        columns.append({each["attribute"] for each in rule.conditions} if rule else set())
    frame, same = pd.DataFrame(scores), mean(first == second for first, second in combinations(columns, 2))
    return frame.mean().round(4).to_dict() | {"same columns": round(same, 4), "qualities": [*frame.quality.round(4)]}


def classifiers(splits: Splits) -> dict[str, float]:
    """The tree has a leaf for each step and one for the other rows. Its length is a number or value for each split."""
    scores = []
    for train, test in splits:
        x, new = train.drop(columns="y"), test.drop(columns="y")
        ours = mpimine.RuleListClassifier(threads=1).fit(x, train.y)
        coded, leaves = pd.get_dummies(x), len(ours.result_) + 1
        tree = DecisionTreeClassifier(max_leaf_nodes=max(2, leaves), random_state=0).fit(coded, train.y)
        new_coded = pd.get_dummies(new).reindex(columns=coded.columns, fill_value=False)
        scores.append(
            {
                "leaves": leaves,
                "list AUC": roc_auc_score(test.y, ours.predict_proba(new)[:, 1]),
                "list length": sum(map(length, ours.result_)),
                "tree AUC": roc_auc_score(test.y, tree.predict_proba(new_coded)[:, 1]),
                "tree length": tree.get_n_leaves() - 1,
            }
        )
    return pd.DataFrame(scores).mean().round(4).to_dict()


def is_recovered(seed: int, rows: int = 3000) -> bool:
    """Plants one of three rules, with a rate of 60% against 15%, and asks for just its conditions."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "age": rng.integers(18, 90, rows),
            "income": rng.lognormal(10.5, 0.6, rows),
            "score": rng.random(rows, np.float32),
            "plan": rng.choice(list("abcde"), rows),
            "noise": rng.normal(size=rows),
        }
    )
    inside, planted = [
        (
            table.age.between(30, 60) & (table.income >= 40000),
            {"age": {"low": 30, "high": 60}, "income": {"low": 40000}},
        ),
        ((table.score <= 0.3) & (table.plan != "c"), {"score": {"high": 0.3}, "plan": {"other_than": ["c"]}}),
        (table.plan.isin(["a", "d"]) & (table.age >= 50), {"age": {"low": 50}, "plan": {"values": ["a", "d"]}}),
    ][seed % 3]
    rule = best_rule(table.assign(y=rng.random(rows) < np.where(inside, 0.6, 0.15)), "gain", simple=True)
    return planted == {
        each["attribute"]: {key: value for key, value in each.items() if key != "attribute" and value is not None}
        for each in rule.conditions
    }


def main() -> None:
    warnings.simplefilter("ignore")
    experiment = Experiment(__doc__, add_options)
    tables, results = tables_of(experiment), {}
    figure, axes = panels(len(tables), height=2.6, width=4.6)
    for axis, (name, frame) in zip(axes, tables.items(), strict=True):
        splits = splits_of(frame, max(2, experiment.scaled(SPLITS)))
        rules = {
            f"{label}, {kind}": single_rules(splits, kind, simple)
            for kind in ("gain", "confidence")
            for label, simple in (("full", False), ("simple", True))
        }
        results[name] = rules | {"classifier": classifiers(splits)}
        print(name, results[name], flush=True)
        lengths = {label: own["length"] for label, own in rules.items()}
        bars(axis, lengths, f"{name}: numbers and values in a rule", "%.1f", ours="simple")
    seeds = range(experiment.scaled(PLANTED_TABLES))
    results["planted"] = {"tables": len(seeds), "recovered": sum(map(is_recovered, seeds))}
    print(results["planted"])
    experiment.save("simplicity", results, figure)


if __name__ == "__main__":
    main()
