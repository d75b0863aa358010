import numpy as np
import pytest
from helpers import mine

from mpimine.base.columns import Column
from mpimine.conditions.binding import Condition
from mpimine.conditions.predicates import InRanges
from mpimine.scan.binning import Binning
from mpimine.scan.counting import BucketCounts, Request
from mpimine.scan.lanes import Counted, FamilyLanes


@pytest.mark.parametrize("rows", [2**31 - 1, 2**31, 2**40])
def test_wide_totals_hold_every_row_in_one_bucket_and_take_in_64_bit_saves(rows):
    names = [f"y{number}" for number in range(20)]
    targets = [Condition(name, InRanges(Column(name, "boolean"), ((1, 1),)), (name,), False) for name in names]
    lanes = FamilyLanes([Counted(None, target) for target in targets], range(20))
    binnings = {x: Binning(Column(f"x{x}", "integer"), np.array([0])) for x in range(8)}
    counts = BucketCounts(binnings, [Request(lanes, [(x,) for x in binnings])], rows)
    for share in (rows // 2, rows - rows // 2):
        totals = np.zeros((24, 21), np.int64)
        totals[::3] = share
        counts.absorb({"extents": np.zeros((24, 2), np.int64), "totals": totals})
    cells = counts.histogram(0, 1).cells
    assert counts.rows_counted() == {rows}
    assert cells.dtype == np.int64 and cells.tolist() == [[rows] * 21, [0] * 21, [0] * 21]


@pytest.mark.parametrize("options", [{}, {"holdout": 0.3}, {"weight": "w"}, {"average": "w", "given": "a > 0.2"}])
def test_many_targets_get_the_rules_of_each_alone(options):
    rng = np.random.default_rng(0)
    table = {name: rng.random(40_000) for name in "abcdefghw"}
    targets = {f"y{number:02}": rng.random(40_000) < table["a"] * number / 20 for number in range(1, 21)}
    options = options | {"numeric": list("abcdefgh"), "buckets": 30, "threads": 2}

    def found(names):
        rules = mine(table | targets, targets=names, **options).rules
        return [(r.target, r.attribute, r.kind, r.low, r.high, r.hits, r.bound) for r in rules if r.target in names]

    expected = [rule for name in targets for rule in found([name])]
    assert found(list(targets)) == expected != []
