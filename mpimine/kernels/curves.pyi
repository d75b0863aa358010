from typing import Any

import numpy as np

from mpimine.kernels.optimize import Array

WINDOW: np.dtype[Any]
GUESS: np.dtype[Any]

def curve_of(scaling: dict[str, float], weights: Array, totals: Array) -> Array: ...
def rivals(
    scaling: dict[str, float],
    kind: int,
    min_u: int,
    theta: float,
    u: Array,
    v: Array,
    is_valid: Array,
    buckets: int,
    all_u: float,
) -> tuple[Array, Array, Array]: ...
def guess_ranges(
    scaling: dict[str, float], weights: Array, totals: Array, windows: Array, qualities: Array, min_sizes: Array
) -> tuple[Array, Array, Array]: ...
