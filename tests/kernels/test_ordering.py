"""The loops of --exact against NumPy and plain Python."""

import itertools

import numpy as np
import pytest

from mpimine.kernels.ordering import ROW, SLOPE, envelopes, order, sort_keys

KEYS = {
    "all 64 bits": lambda rng, n: rng.integers(-(2**63), 2**63 - 1, n, endpoint=True),
    "ties": lambda rng, n: rng.integers(-3, 3, n),
    "powers of two": lambda rng, n: 1 << rng.integers(0, 62, n),
    "clusters": lambda rng, n: (rng.integers(0, 5, n) << 50) + rng.integers(0, 1000, n),
}


def ordered(rows):
    order(rows, result := np.empty_like(rows))
    return result


def random_rows(shape, count):
    rng, rows = np.random.default_rng(count), np.empty(count, ROW)
    rows["key"], rows["lanes"] = KEYS[shape](rng, count), rng.integers(0, 1 << 16, count)
    return rows


@pytest.mark.parametrize(("shape", "count"), list(itertools.product(KEYS, [0, 1, 25, 700, 5000, 70_000])))
def test_rows_are_ordered_and_keep_their_lanes(shape, count):
    rows = random_rows(shape, count)
    found = ordered(rows.copy())
    assert (found["key"] == np.sort(rows["key"])).all() and sorted(found.tolist()) == sorted(rows.tolist())
    sort_keys(keys := rows["key"].copy())
    assert (keys == found["key"]).all()


@pytest.mark.parametrize(("shape", "count"), list(itertools.product(KEYS, [1, 8, 9, 30])))
def test_envelopes(shape, count):
    rows, slopes = ordered(random_rows(shape, 90)), [(n % 16, n * 5 % 16, n / 32) for n in range(count)]
    for part, found in zip(
        (rows[:50], rows[50:]), envelopes(rows, np.array([50, 40]), np.array(slopes, SLOPE)), strict=True
    ):
        for (u, v, theta), own in zip(slopes, found.tolist(), strict=True):
            values = itertools.groupby(part.tolist(), lambda row: row[0])
            gains = (sum((lanes >> v & 1) - theta * (lanes >> u & 1) for _, lanes in tied) for _, tied in values)
            levels = [0, *itertools.accumulate(gains)]
            assert own == [min(levels[:-1]), max(levels[1:]), max(b - a for a, b in itertools.combinations(levels, 2))]
