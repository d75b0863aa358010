from collections import Counter

import numpy as np
import pytest
from helpers import mine

from mpimine.base.columns import Column
from mpimine.base.intervals import complement, split_evenly
from mpimine.base.randomness import sample_rows
from mpimine.scan.sampling import choose_edges

INTEGER = Column("x", "integer", "int64")


def depths(values, buckets):
    sample = values[sample_rows(len(values), 40 * buckets, seed=0)]
    return np.bincount(np.searchsorted(choose_edges(sample, buckets, INTEGER, is_whole_column=False), values))


def test_sorted_and_periodic_files_get_even_buckets():
    rows = np.arange(1_000_000)
    for values in (rows, rows % 250 * 10**6 + rows):
        sizes = depths(values, 100)
        assert len(sizes) == 100
        assert sizes.min() > 5000 and sizes.max() < 15_000


SAMPLES = {
    "all 64 bits": lambda rng, n: rng.integers(-(2**63), 2**63 - 1, n, endpoint=True),
    "doubles": lambda rng, n: rng.lognormal(size=n).view(np.int64),
    "clusters": lambda rng, n: (rng.integers(0, 5, n) << 50) + rng.integers(0, 10**6, n),
    "some ties": lambda rng, n: np.where(rng.random(n) < 0.3, rng.integers(0, 9, n) << 30, rng.integers(0, 2**34, n)),
    "hardly more values than buckets": lambda rng, n: rng.permutation(np.arange(n) % (n // 41 + 1)) << 20,
}


@pytest.mark.parametrize("shape", SAMPLES)
@pytest.mark.parametrize("buckets", [1, 2, 30, 1000])
def test_edges_are_the_quantiles_of_the_sorted_sample(shape, buckets):
    sample = SAMPLES[shape](np.random.default_rng(buckets), 41 * buckets + 7)
    ordered, copies = sorted(sample.tolist()), Counter(sample.tolist())
    quantiles = {ordered[bucket * len(ordered) // buckets - 1] for bucket in range(1, buckets)}
    below_ties = {key - 1 for key in quantiles if copies[key] * buckets >= len(ordered)}
    assert choose_edges(sample, buckets, INTEGER, is_whole_column=False).tolist() == sorted(quantiles | below_ties)


def test_as_many_values_as_buckets_are_all_edges_however_rare():
    values = np.arange(100) << 40
    sample = np.concatenate([np.repeat(values, 4), np.full(5000, values[50])])
    assert choose_edges(sample, 100, INTEGER, is_whole_column=True).tolist() == values.tolist()


def test_a_value_that_fills_a_bucket_gets_its_own():
    values = np.concatenate([np.arange(-25_000, 25_000), np.zeros(949_999, int)])
    assert 950_000 in depths(values, 100)


def test_few_values_are_exact_even_if_the_sample_misses_some():
    rng = np.random.default_rng(0)
    count, half = rng.poisson(3, 400_000), rng.integers(0, 40, 400_000) / 2
    count[[5, 6, 7]], half[9] = (40, 41, 43), 7.25
    rules = mine({"count": count, "half": half, "y": rng.random(400_000) < 0.5}).rules
    assert len(rules) == 6 and all(rule.exact for rule in rules)


def test_small_tables_are_finest_unless_buckets_are_given():
    rng = np.random.default_rng(0)
    table = {"x": rng.random(200_000), "y": rng.random(200_000) < 0.5}
    assert {rule.exact for rule in mine(table).rules} == {True}
    assert {rule.exact for rule in mine(table, buckets=1000).rules} == {False}


def test_partitions_tile_the_remaining_rows():
    remaining = complement([(0, 3), (10, 12), (11, 15)], 20)
    assert remaining == [(3, 10), (15, 20)]
    assert [split_evenly(remaining, rank, 3) for rank in range(3)] == [(0, 7), (7, 16), (16, 20)]


def test_a_signalling_nan_is_missing_without_a_warning(recwarn):
    x = np.arange(20, dtype=np.float32)
    x.view(np.uint32)[-1] = 0x7FA00000
    assert max(rule.high for rule in mine({"x": x, "y": np.arange(20) > 9}).rules) == 18
    assert not recwarn
