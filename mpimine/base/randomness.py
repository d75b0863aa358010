"""Seeded choices as pure functions of a counter: alike on every rank and in every version of NumPy."""

from fractions import Fraction

import numpy as np

from mpimine.base.columns import Array
from mpimine.kernels.ordering import sort_keys

_SAMPLE, _HOLDOUT, _WEIGHTED = 1, 2, 3


def sample_rows(rows: int, size: int, seed: int) -> Array:
    """Step 1 of Algorithm 3.1: `size` uniform draws of a row number, sorted. All rows if there are no more."""
    if rows <= size:
        return np.arange(rows)
    drawn = (_stream(seed, _SAMPLE, 0, size) % np.uint64(rows)).view(np.int64)
    sort_keys(drawn)
    return drawn


def draws_by_weight(start: int, expected: Array, seed: int) -> Array:
    """Offsets from row `start`, in order. Each row is drawn as often as `expected`, rounded up or down by chance."""
    chances = (_stream(seed, _WEIGHTED, start, start + len(expected)) >> np.uint64(11)).view(np.int64) * 2.0**-53
    chances += expected
    drawn = np.flatnonzero(chances >= 1)
    return np.repeat(drawn, chances[drawn].astype(np.int64))


def held_out(start: int, stop: int, fraction: Fraction, seed: int) -> Array:
    """Which of the rows [start, stop) are in the holdout. Each is, with probability `fraction`."""
    return _stream(seed, _HOLDOUT, start, stop) < np.uint64(int(fraction * 2**64))


def _stream(seed: int, purpose: int, start: int, stop: int) -> Array:
    origin = _splitmix64(_splitmix64(np.array([seed], np.uint64)) + np.uint64(purpose))
    return _splitmix64(np.arange(start, stop, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15) + origin)


def _splitmix64(state: Array) -> Array:
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state ^= state >> np.uint64(shift)
        state *= np.uint64(multiplier)
    return state ^ (state >> np.uint64(31))
