"""What every part of the memory plan shares."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpimine.base.errors import InputError
from mpimine.base.options import size_text

PROCESS_BYTES = 112 << 20  # Python, the libraries, MPI, and the blocks in flight
JOB_BYTES = 32 << 20  # the counts and rules of an ordinary job, for refusals that come before its plan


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
        raise too_little(memory, PROCESS_BYTES + held + JOB_BYTES, what, otherwise)


def longest_runs(items: Any, fits: Callable[[Any], bool]) -> list[Any]:
    """Cuts a sequence into the longest runs that fit, each of at least one item, by bisection."""
    runs = []
    while items and not fits(items):
        low, high = 1, len(items) - 1
        while low < high:
            middle = (low + high + 1) // 2
            if fits(items[:middle]):
                low = middle
            else:
                high = middle - 1
        runs.append(items[:low])
        items = items[low:]
    return [*runs, items] if items else runs
