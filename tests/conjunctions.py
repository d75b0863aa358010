"""Seeded small tables with options for `mine_subgroups`, and their optima by trying every conjunction in fractions."""

import itertools
import math
from fractions import Fraction

import naive
import numpy as np
import pandas as pd

from mpimine.base.randomness import held_out

ROWS = 64  # so that a set of rows is one word


def filtered(frame, conditions):
    """By the words of the format alone."""
    inside = np.ones(len(frame), bool)
    for condition in conditions:
        column = frame[condition["attribute"]]
        met = column.isin(condition.get("values", [])) | (column.isna() & condition.get("missing", False))
        if "low" in condition:
            met |= column.between(condition["low"], condition["high"])
        inside &= met.to_numpy(bool)
    return inside


def _word(mask):
    return int.from_bytes(np.packbits(np.asarray(mask, bool), bitorder="little").tobytes(), "little")


def _attributes(rng):
    def with_gaps(column):
        return pd.Series(column).mask(rng.random(ROWS) < rng.choice([0, 0.25]))

    words = ["p"] * 18 + ["q"] * 16 + ["r"] * 14 + [None] * int(rng.choice([0, 9]))
    words += list("sstttuu" if rng.random() < 0.5 else "st")  # a pool, or too few rows for one
    columns = {
        "whole": rng.integers(-2, 4, ROWS),
        "real": with_gaps(rng.integers(0, 5, ROWS) / 4),
        "word": rng.permutation(np.array(words + ["p"] * (ROWS - len(words)), object)),
        "flag": with_gaps(pd.array(rng.random(ROWS) < 0.5, "boolean")),
        "day": with_gaps(pd.Timestamp("2020-02-28") + pd.to_timedelta(rng.integers(0, 4, ROWS), "D")),
    }
    columns["twin"] = -columns["whole"]
    return {name: columns[name] for name in rng.permutation(list(columns))[: rng.integers(3, 5)].tolist()}


class Case:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)

        def any_of(*choices):
            return choices[rng.integers(len(choices))]

        self.frame = frame = pd.DataFrame(_attributes(rng))
        self._attributes = list(frame)
        self.options = {"depth": any_of(1, 2, 3, 3, 4), "kinds": list(naive.KINDS)}
        self.options |= {"exact": True, "quiet": True, "beam": 1, "buckets": any_of(2, 3, 50)}
        self.options["min_support"] = any_of("0.01", "0.1", "0.3", "0.6", "1")
        frame["y"] = any_of(
            rng.random(ROWS) < 0.5,
            rng.random(ROWS) < any_of(0.05, 0.3, 0.95),
            (frame.iloc[:, 0] == frame.iloc[0, 0]).fillna(False).to_numpy(bool) & (rng.random(ROWS) < any_of(0.8, 1)),
            rng.choice([0.1, 0.3, 0.7, -0.2], ROWS),
            np.where(np.arange(ROWS) == 3, any_of(1e20, -1e20), rng.choice([-5.0, 0.25, 15.0], ROWS)),
            1e15 + rng.integers(0, 4, ROWS),
        )
        weights = any_of(
            None,
            None,
            np.full(ROWS, 0.1),
            10 ** rng.uniform(-6, 6, ROWS),
            rng.choice([0.11, 0.23, 0.37, 0.0], ROWS),
            rng.integers(0, 4, ROWS),
        )
        if weights is not None:
            frame["w"], self.options["weight"] = weights, "w"
        self.sign, self.theta = 1, None
        if frame.y.dtype == bool:
            self.options["targets"], name = "y", "min_confidence"
            self.theta = any_of(None, *map(Fraction, ("0", "0.3", "0.5", "0.7", "1")))
        else:
            self.sign, name = any_of(1, -1), "min_mean"
            self.options |= {"average": "y", "lowest": self.sign < 0}
            self.theta = Fraction(any_of(0.25, 0.25, -8, 16)) + (10**15 + 2) * bool(frame.y.min() > 1e14)
        self.options |= {"min_lift": 1} if self.theta is None else {name: self.theta}

        self.mined = np.ones(ROWS, bool)
        if rng.random() < 0.3:
            self.options["holdout"] = "0.25"
            self.mined = ~held_out(0, ROWS, Fraction(1, 4), 0)
        self.counted = self.mined.copy()
        if rng.random() < 0.3:
            frame["g"], self.options["given"] = rng.integers(0, 4, ROWS), "g > 0"
            self.options["exclude"] = "g"
            self.counted &= frame.g.to_numpy() > 0
        if rng.random() < 0.3:
            self.options["cover"] = 3

        self.weights = np.array([Fraction(w) for w in (np.ones(ROWS) if weights is None else weights).tolist()])
        self.totals = self.weights * [Fraction(y) for y in frame.y.tolist()]
        self.mined_weight = self.weights[self.mined].sum()
        self.base_rate = self.totals[self.counted].sum() / self.weights[self.counted].sum()
        self.theta = self.base_rate if self.theta is None else self.theta

    def merit(self, kind, weight, total):
        """Returns what a kind maximizes and then what breaks ties, or None below its threshold."""
        if kind == "confidence":
            is_ample = weight >= Fraction(self.options["min_support"]) * self.mined_weight
            return (self.sign * total / weight, weight) if is_ample else None
        gain = self.sign * (total - self.theta * weight)
        if gain < 0:
            return None
        return (weight / self.mined_weight, self.sign * total) if kind == "support" else (gain, weight)

    def optimum(self, kind, rows):
        """Returns the merit, weight and total of the best conjunction on these rows, or None."""
        everything = _word(rows & (self.weights > 0))
        words = np.setdiff1d(self._conjunctions() & np.uint64(everything), np.array([0, everything], np.uint64))
        masks = np.unpackbits(words.view(np.uint8).reshape(-1, 8), axis=1, bitorder="little").astype(object)
        unit = max(number.denominator for number in (*self.weights, *self.totals))  # all are powers of 2
        sums = masks @ np.array(
            [[int(w * unit), int(t * unit)] for w, t in zip(self.weights, self.totals, strict=True)]
        )
        pairs = [(Fraction(weight, unit), Fraction(total, unit)) for weight, total in set(map(tuple, sums))]
        return max(((merit, *pair) for pair in pairs if (merit := self.merit(kind, *pair))), default=None)

    def steps(self, rules, kind):
        """Yields each rule of a kind with its merit and the optimum's. At the end, None stands for an absent one."""
        own = [rule for rule in rules if rule.kind.replace("mean", "confidence") == kind]
        left, length = self.counted.copy(), self.options.get("cover", 1)
        assert len(own) <= length
        for rule in [*own, None][:length]:
            merit, weight, total = self.optimum(kind, left) or (None, 0, 0)
            if rule is None:
                ends_list = length > 1 and self.sign * (total - self.base_rate * weight) <= 0
                yield None, None, None if ends_list else merit
                return
            inside = left & filtered(self.frame, rule.conditions)
            assert 1 <= len(rule.conditions) <= self.options["depth"]
            assert rule.rows == inside.sum()
            assert rule.hits == (self.frame.y[inside].sum() if "targets" in self.options else None)
            yield rule, self.merit(kind, self.weights[inside].sum(), self.totals[inside].sum()), merit
            left &= ~inside

    def _conjunctions(self):
        conditions = [np.unique(np.array(self._conditions(name), np.uint64)) for name in self._attributes]
        found = []
        for size in range(1, self.options["depth"] + 1):
            for words, *others in itertools.combinations(conditions, size):
                for further in others:
                    words = np.unique(words[:, None] & further)
                found.append(words)
        return np.concatenate(found)

    def _conditions(self, name):
        column = self.frame[name]
        values = sorted(column.dropna().unique())
        if name in ("word", "flag"):
            groups = self._pooled(column, values) if name == "word" else [[value] for value in values]
            if not groups:
                return []
            choices = [some for size in range(len(groups) + 1) for some in itertools.combinations(groups, size)]
            sets = [list(itertools.chain(*some)) for some in choices]
        else:
            sets = [values[start:stop] for start in range(len(values)) for stop in range(start, len(values) + 1)]
        return [_word(column.isin(some)) | missing for some in sets for missing in (0, _word(column.isna()))]

    def _pooled(self, column, values):
        """One row is the greatest common divisor of the weights as they are written, or else their mean."""
        written = [Fraction(str(float(weight))) * 100 for weight in self.weights]
        if all(number.denominator == 1 for number in written):
            rows = np.array(written) / math.gcd(*map(int, written))
        else:
            rows = self.weights * ROWS / self.weights.sum()
        common = [[value] for value in values if rows[column.isin([value])].sum() >= 5]
        rare = [value for value in values if [value] not in common and rows[column.isin([value])].sum()]
        return [*common, rare] if common and rows[column.isin(rare)].sum() >= 5 else common
