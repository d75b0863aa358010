"""What every part of the memory plan shares."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpimine.base.errors import InputError
from mpimine.base.options import size_text

PROCESS_BYTES = 112 << 20  # Python, the libraries, MPI, and the blocks in flight
JOB_BYTES = 32 << 20  # the counts and rules of an ordinary job
_AMPLE_JOB_BYTES = 3 * JOB_BYTES  # for refusals that come before the plan


def reuse_freed_blocks(size: int) -> None:
    """Once it has freed a block of some size, up to 32 MiB, glibc keeps smaller ones for reuse.

    Otherwise it returns every decoded chunk to the kernel, and faulting the pages in again costs as much as decoding.
    """
    np.empty(size, np.uint8)


def too_little(memory: int, needed: int, what: str = "this job", otherwise: str = "") -> InputError:
    """The refusal of a budget, with one that would do. `otherwise` is another remedy, as in "fewer buckets"."""
    remedy = f"--memory {size_text(needed)}" + (f", or {otherwise}" if otherwise else "")
    return InputError(f"--memory {size_text(memory)} is too little for {what}. It needs at least {remedy}.")


def require_room(memory: int, held: int, what: str, otherwise: str = "") -> None:
    """Refuses a budget in which a reader cannot hold so many bytes. The one that it names leaves room for a job."""
    if PROCESS_BYTES + held > memory:
        raise too_little(memory, PROCESS_BYTES + held + _AMPLE_JOB_BYTES, what, otherwise)


def longest_runs(items: Any, fits: Callable[[Any], bool]) -> list[Any]:
    """Cuts a sequence into the longest runs that fit, each of at least one item, by bisection."""
    if not items or fits(items):
        return [items] if items else []
    runs, start = [], 0
    while start < len(items):
        left, low, high = len(items) - start, 1, 2
        while high <= left and fits(items[start : start + high]):  # doubling first, so that short runs cost little
            low, high = high, 2 * high
        high = min(high, left + 1)
        while low + 1 < high:
            middle = (low + high) // 2
            if fits(items[start : start + middle]):
                low = middle
            else:
                high = middle
        runs.append(items[start : start + low])
        start += low
    return runs
