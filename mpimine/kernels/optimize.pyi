from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]

GOAL: np.dtype[Any]
OPTIMUM: np.dtype[Any]
PAIR_TOTALS: np.dtype[Any]

def best_ranges(
    totals: Array, finest: Array | None, goals: Array, min_rows: int, kinds: Array
) -> tuple[Array, Array]: ...
def open_cuts(totals: Array, goals: Array, widths: Array, slopes: Array, gains: Array) -> Array: ...
def priced_ranges(
    x: Array,
    y: Array,
    takes_missing: bool,
    start_lengths: Array,
    stop_lengths: Array,
    kind: int,
    min_weight: float,
    theta: float,
    price: float,
) -> Array: ...
def log_tails(rows: Array, hits: Array, all_rows: Array, all_hits: Array) -> Array: ...
def best_rectangles(cells: Array, numerator: int, denominator: int, min_rows: int, kinds: Array) -> Array: ...
def best_monotone(u: Array, v: Array, numerator: int, denominator: int) -> Array: ...
