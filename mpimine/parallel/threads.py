"""Threads for rank 0's serial part. The other ranks sleep meanwhile, so their cores are spare."""

import os
from collections.abc import Callable, Iterable
from typing import TypeVar

S = TypeVar("S")
T = TypeVar("T")


def in_threads(function: Callable[[S], T], items: Iterable[S], most: int, check: Callable[[], None]) -> list[T]:
    """Maps in order, on the cores that this rank may use. `check` runs between results, on this thread."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if min(cores, most) < 2:
        return _collect(map(function, items), check)
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(min(cores, most))
    try:
        return _collect(pool.map(function, items), check)
    finally:
        pool.shutdown(cancel_futures=True)


def _collect(results: Iterable[T], check: Callable[[], None]) -> list[T]:
    collected = []
    for result in results:
        collected.append(result)
        check()
    return collected
