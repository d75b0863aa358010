import numpy as np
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
