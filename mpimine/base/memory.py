"""What every part of the memory plan shares."""

from mpimine.base.errors import InputError
from mpimine.base.options import size_text

PROCESS_BYTES = 112 << 20  # Python, the libraries, MPI, and the blocks in flight


def too_little(memory: int, needed: int, what: str = "this job", otherwise: str = "") -> InputError:
    """The refusal of a budget, with one that would do. `otherwise` is another remedy, as in "fewer buckets"."""
    remedy = f"--memory {size_text(needed)}" + (f", or {otherwise}" if otherwise else "")
    return InputError(f"--memory {size_text(memory)} is too little for {what}. It needs at least {remedy}.")
