"""The seeded sample."""

from mpimine.base.randomness import sample_rows


def test_the_sample_follows_the_seed():
    first, again, other = (sample_rows(10**6, 50, seed).tolist() for seed in (1, 1, 2))
    assert first == again == sorted(first) and not set(first) & set(other)
