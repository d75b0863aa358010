from collections import Counter

import numpy as np
from helpers import mine

from mpimine.scan import lanes


def test_conditions_that_distant_lanes_share_are_evaluated_once_and_count_alike(monkeypatch):
    rng, evaluated, evaluate = np.random.default_rng(0), Counter(), lanes._evaluate
    table = {f"y{n:02}": np.where(rng.random(500) < 0.1, np.nan, rng.random(500) < 0.4) for n in range(12)}
    targets, table["x"], table["g"] = list(table), rng.random(500), rng.random(500)
    options = {"numeric": "x", "given": ["g < 0.7", "g > 0.2"], "holdout": 0.3}
    alone = [rule for target in targets for rule in mine(table, targets=target, **options).rules]

    def counting(condition, block):
        evaluated[condition.text] += 1
        return evaluate(condition, block)

    monkeypatch.setattr(lanes, "_evaluate", counting)
    together = mine(table, targets=targets, **options).rules

    def counts(rules):
        return sorted((r.given, r.target, r.kind, r.low, r.rows, r.hits, r.holdout_rows, r.holdout_hits) for r in rules)

    assert len(together) >= 24 and counts(together) == counts(alone)
    assert len(evaluated) == 14 and len({evaluated[target] for target in targets}) == 1
    assert max(evaluated.values()) <= 2  # for the base rates without a premise, and for the rules
