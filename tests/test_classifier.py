"""`RuleListClassifier` under scikit-learn's own checks, in its tools, and against rates that pandas counts."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import run
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from mpimine import InputError, RuleListClassifier


def customers(rows=900, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.integers(20, 80, rows), "plan": rng.choice(["a", "b", "c", "d", None], rows)})
    X["spend"] = np.where(rng.random(rows) < 0.1, np.nan, rng.normal(size=rows))
    rate = np.select([X.age >= 65, X.plan == "a"], [0.9, 0.7], 0.05)
    return X, pd.Series(np.where(rng.random(rows) < rate, "left", "stayed"), name="status")


def small(**options):
    return RuleListClassifier(**{"max_rules": 3, "depth": 2, "beam": 3, "threads": 1} | options)


@pytest.mark.sampled(15)
@parametrize_with_checks([RuleListClassifier()])
def test_estimator_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or one check skips
    check(estimator)


@pytest.mark.parametrize("simple", [True, False])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_row_gets_the_confidence_of_its_step(simple, is_weighted):
    (X, y), (new, new_y) = customers(), customers(seed=1)
    weights = np.random.default_rng(0).lognormal(size=len(y)) if is_weighted else None
    model = small(simple=simple).fit(X, y, weights)
    rules, others = model.result_.rules, (model.result_.transform(X).segment == 0).to_numpy()
    assert len(rules) >= 2 and {rule.target for rule in rules} == {"status=left"}
    other_rate = np.average(y[others] == "left", weights=weights[others] if is_weighted else None)
    masks = [rule.mask(new, open_ends=True) for rule in rules]
    expected = np.select(masks, [rule.confidence for rule in rules], other_rate)
    assert model.predict_proba(new) == pytest.approx(np.c_[expected, 1 - expected])
    assert (model.predict(new) == new_y).mean() > 0.85
    measured = model.result_.evaluate(new, new_y, weight=weights, open_ends=True, quiet=True)
    assert [rule.new_hits for rule in measured] == [(new_y[mask] == "left").sum() for mask in masks]
    assert (pickle.loads(pickle.dumps(model)).predict_proba(new) == model.predict_proba(new)).all()


@pytest.mark.sampled(4)
@pytest.mark.parametrize(
    "pair",
    [(1, 0), (0, 1), (True, False), (-1.0, 1.0), (7, 2**60), ("no", "yes"), ("NA", ""), ("yes", "Y"), ("01", "1"),
     ("a", "a "), (" a", "b"), ('"a" or b', "c\n`"), ("y", "age")],
)  # fmt: skip
def test_any_two_labels_give_the_same_model(pair):
    X, y = customers(300)
    expected = small().fit(X, y).predict(X) == "left"
    labels = np.where(y == "left", *pair)
    assert small().fit(X, labels).predict(X).tolist() == np.where(expected, *pair).tolist() and expected.any()


def test_frames_and_arrays_give_the_same_model():
    X, y = customers()
    expected = small().fit(X, y).predict_proba(X)
    indexed = X.set_index(pd.Index(y, name="leak"))
    clashing = X.set_axis(["status", "weight", "*"], axis=1).assign(nothing=np.nan)
    for other in (
        X.to_numpy(),
        X.astype({"plan": "category"}),
        X.convert_dtypes(),
        pl.from_pandas(X),
        indexed,
        clashing,
    ):
        assert (small().fit(other, y).predict_proba(other) == expected).all()


def test_rows_of_no_weight_change_nothing():
    (X, y), is_kept = customers(), np.arange(900) % 3 > 0
    expected = small().fit(X[is_kept], y[is_kept]).predict_proba(X)
    for frame in (X, pl.from_pandas(X)):
        assert (small().fit(frame, y, is_kept).predict_proba(frame) == expected).all()


def test_new_values_and_single_rows_are_predicted():
    X, y = customers()
    model = small().fit(X.assign(age=(X.age >= 65).astype(int)), y)
    new = pd.DataFrame({"age": [2, 0, np.nan, 0], "plan": ["b", "a", None, "new"], "spend": 0.0})
    assert model.predict(new)[1:].tolist() == ["left", "stayed", "stayed"]
    assert [model.predict(new[row : row + 1])[0] for row in range(4)] == model.predict(new).tolist()


def test_each_of_three_classes_has_a_list():
    X, y = load_iris(return_X_y=True)
    assert {rule.target for rule in small().fit(X, y).result_} == {"y=0", "y=1", "y=2"}
    assert cross_val_score(small(), X, y, cv=3).mean() > 0.9


def test_with_no_rule_every_row_gets_the_base_rate():
    model = small().fit(np.ones((40, 2)), np.arange(40) < 10)
    assert not len(model.result_) and model.predict_proba([[0, 1]]).tolist() == [[0.75, 0.25]]


def test_a_grid_search_over_a_pipeline():
    X, y = customers()
    grid = {"rulelistclassifier__max_rules": [1, 2]}
    search = GridSearchCV(make_pipeline(small()), grid, cv=3, scoring="roc_auc", error_score="raise").fit(X, y)
    assert search.best_params_ == {"rulelistclassifier__max_rules": 2} and search.best_score_ > 0.85
    scaled = make_pipeline(StandardScaler(), small())
    assert cross_val_score(scaled, X[["age", "spend"]], y, cv=3, scoring="roc_auc").mean() > 0.7


@pytest.mark.parametrize(("name", "value"), [("max_rules", 0), ("max_rules", None), ("kind", "gain,confidence")])
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(InputError, match=name.replace("_", ".")):
        small(**{name: value}).fit(*customers(50))


def test_only_the_classifier_needs_scikit_learn():
    script = "import sys; sys.modules['sklearn'] = None; from mpimine import *; print('ok'); import mpimine as m; m.RuleListClassifier"  # noqa: E501
    done = run(program=("-c", script))
    assert done.stdout == "ok\n" and done.stderr.endswith("pip install 'mpimine[sklearn]'\n")
