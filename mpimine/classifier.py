"""A list of rules as a scikit-learn classifier. No other module imports scikit-learn."""

from __future__ import annotations

from typing import Any
from unicodedata import normalize

import numpy as np

from mpimine.api import Names, Share, mine_subgroups
from mpimine.base.columns import BOOLEAN_WORDS, MISSING_WORDS, Array, matching, unique_names
from mpimine.base.errors import InputError
from mpimine.base.options import one_of, texts, whole
from mpimine.base.settings import DEFAULT_BEAM, DEFAULT_DEPTH
from mpimine.conditions.syntax import equality
from mpimine.output.flags import segment_steps
from mpimine.tables.opening import columns_in_memory

try:
    from sklearn.base import BaseEstimator, ClassifierMixin
    from sklearn.utils import _safe_indexing  # public, despite its name
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError("RuleListClassifier needs scikit-learn 1.6 or later: pip install 'mpimine[sklearn]'") from error


class RuleListClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """An if / else-if / else list of subgroups. A row gets the training rate of the first step that it meets.

    With two classes, the list describes the rarer one. With more, each class has a list against all the others, and
    a row's rates are scaled to sum to 1. Text, dates and missing values need no encoding.

    Parameters
    ----------
    max_rules : int, default 5
        The most steps in a list, besides the last, which takes all other rows.
    depth : int, default 3
        The most conditions in a step.
    simple : bool, default True
        Gives round ends, and no number or value whose gain is within noise.
    kind : "gain" or "confidence"
        What each step maximizes. Gain gives broad steps, and confidence pure ones of at least `min_support`.
    min_support, beam, categorical, memory, threads
        As for `mine_subgroups`.

    Attributes
    ----------
    result_ : Result
        The steps, to be printed, saved or written as SQL. The columns of an array are named x0, x1, ...
    rates_ : dict
        For each class that is described, its rate among all other rows, and then in step 1, 2, ...
    classes_, n_features_in_, feature_names_in_
        As in scikit-learn.
    """

    def __init__(
        self,
        max_rules: int = 5,
        depth: int = DEFAULT_DEPTH,
        simple: bool = True,
        *,
        kind: str = "gain",
        min_support: Share = None,
        beam: int = DEFAULT_BEAM,
        categorical: Names = None,
        memory: int | str | None = None,
        threads: int | None = None,
    ) -> None:
        self.max_rules = max_rules
        self.depth = depth
        self.simple = simple
        self.kind = kind
        self.min_support = min_support
        self.beam = beam
        self.categorical = categorical
        self.memory = memory
        self.threads = threads

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> RuleListClassifier:
        """Mines the list.

        Parameters
        ----------
        X : DataFrame or array of the shape (rows, features)
        y : array or Series of class labels
        sample_weight : array or Series
            What each row counts by. Rows of weight 0 are left out.

        Returns
        -------
        self
        """
        X = self._validated(X, y, reset=True)
        rows = X.shape[0]
        labels = column_or_1d(check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True)
        check_classification_targets(labels)
        weights = np.ones(rows) if sample_weight is None else np.asarray(sample_weight, float)
        for name, array in {"y": labels, "sample_weight": weights}.items():
            if array.shape != (rows,):
                raise InputError(f"{name} has the shape {array.shape}, but X has {rows:,} rows. Give one value a row.")
        if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
            raise InputError("sample_weight must be finite and not negative, and not all zero.")
        self.classes_, codes = np.unique(labels, return_inverse=True)
        self._priors = np.bincount(codes, weights) / weights.sum()
        if np.count_nonzero(self._priors) < 2:
            raise InputError("y has only one class in the rows that count. Give rows of two or more.")
        if not weights.all():  # rows of no weight would still place cuts and break ties
            kept = np.flatnonzero(weights)
            X, codes, weights = _safe_indexing(X, kept), codes[kept], weights[kept]

        columns = self._columns(X)
        own_name = getattr(y, "name", None)
        y_name, weight_name = unique_names([*columns, own_name if isinstance(own_name, str) else "y", "weight"])[-2:]
        spellings = _spellings(self.classes_)
        described = range(len(spellings)) if len(spellings) > 2 else [int(self._priors[1] <= self._priors[0])]
        self._class_of = {equality(y_name, spellings[code]): code for code in described}
        added = {y_name: np.array(spellings)[codes]} | ({} if sample_weight is None else {weight_name: weights})
        categorical = () if self.categorical is None else texts("categorical", self.categorical)
        self.result_ = mine_subgroups(
            columns | added,
            targets=list(self._class_of),
            weight=None if sample_weight is None else weight_name,
            numeric=["*", *_numbers(columns, categorical)],
            categorical=[*categorical, y_name],
            cover=whole(1)("max_rules", self.max_rules),
            kinds=one_of("gain", "confidence")("kind", self.kind),
            quiet=True,
            **{name: getattr(self, name) for name in ("depth", "simple", "min_support", "beam", "memory", "threads")},
        )

        self.rates_ = {}
        for code, segments in self._segments(columns).items():
            totals, hits = np.bincount(segments, weights), np.bincount(segments, weights * (codes == code))
            priors = np.full(len(totals), self._priors[code])  # the steps may leave no row
            self.rates_[self.classes_.tolist()[code]] = np.divide(hits, totals, out=priors, where=totals > 0)
        return self

    def predict_proba(self, X: Any) -> Array:
        """Gives each row's probabilities.

        Parameters
        ----------
        X : as for `fit`

        Returns
        -------
        numpy.ndarray of the shape (rows, classes), in the order of `classes_`
        """
        check_is_fitted(self, "rates_")
        segments, labels = self._segments(self._columns(self._validated(X, reset=False))), self.classes_.tolist()
        rates = np.column_stack([self.rates_[labels[code]][own] for code, own in segments.items()])
        if len(labels) == 2:
            return np.hstack([rates if code in segments else 1 - rates for code in (0, 1)])
        rates[~rates.any(axis=1)] = self._priors  # every list rules its class out
        return rates / rates.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> Array:
        """Gives each row's most probable class.

        Parameters
        ----------
        X : as for `fit`

        Returns
        -------
        numpy.ndarray of the shape (rows,)
        """
        codes = self.predict_proba(X).argmax(axis=1)
        return self.classes_[codes]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _validated(self, X: Any, y: Any = "no_validation", *, reset: bool) -> Any:
        """Returns a frame as it is, so that its columns keep their types, and all else as an array."""
        if not hasattr(X, "columns") or 0 in X.shape:
            X = check_array(X, dtype=None, ensure_all_finite=False, estimator=self)
        validate_data(self, X, y, reset=reset, skip_check_array=True)
        return X

    def _columns(self, X: Any) -> dict[str, Any]:
        """Returns the features under the names that the rules have for them."""
        names = getattr(self, "feature_names_in_", [f"x{place}" for place in range(self.n_features_in_)])
        # A frame's index comes after its columns, and is no feature.
        return dict(zip(unique_names(names), columns_in_memory(X).values(), strict=False))

    def _segments(self, columns: dict[str, Any]) -> dict[int, Array]:
        """Returns for each described class the step of its list that takes each row, or 0."""
        segments = dict.fromkeys(self._class_of.values(), np.zeros(len(next(iter(columns.values()))), int))
        if rules := self.result_.rules:
            flags = self.result_.transform(
                columns, open_ends=True, quiet=True, memory=self.memory, threads=self.threads
            )
            for name, places in segment_steps(rules).items():
                segments[self._class_of[rules[places[0]].target]] = flags[name].to_numpy()
        return segments


def _spellings(classes: Array) -> list[str]:
    """Returns the labels as text, or their numbers if the readers would take one for missing or two for the same."""
    labels = [str(label).removesuffix(".0" * isinstance(label, float)) for label in classes.tolist()]
    words = [normalize("NFC", label).strip().lower() for label in labels]
    meanings = {BOOLEAN_WORDS.get(word, word) for word in words}
    if len(meanings) == len(labels) and meanings.isdisjoint(MISSING_WORDS):
        return labels
    return [f"class {code}" for code in range(len(labels))]


def _numbers(columns: dict[str, Any], categorical: tuple[str, ...]) -> list[str]:
    """Returns the columns that must be mined as numbers, since one with only 0 and 1 may have a 2 in other rows."""
    labels = {name for pattern in categorical for name in matching(pattern, columns)}
    kinds = {name: getattr(getattr(array, "dtype", None), "kind", None) for name, array in columns.items()}
    return [name for name, kind in kinds.items() if kind in ("i", "u", "f") and name not in labels]
