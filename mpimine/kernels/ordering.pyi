from typing import Any

import numpy as np

from mpimine.kernels.optimize import Array

ROW: np.dtype[Any]
SLOPE: np.dtype[Any]
MAX_LANES: int

def grouped(
    values: Array, is_float: bool, lanes: Array, buckets: Array, group_of: Array, groups: int
) -> tuple[Array, Array]: ...
def split_at(rows: Array, edges: Array) -> tuple[Array, Array]: ...
def ordered(rows: Array) -> Array: ...
def envelopes(rows: Array, sizes: Array, slopes: Array) -> Array: ...
def finest_counts(rows: Array, lanes: Array, keys: Array, counts: Array) -> int: ...
