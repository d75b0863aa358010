from mpimine.kernels.optimize import Array

LIMB_BITS: int

def measure(doubles: Array, by_exponent: Array) -> int: ...
def to_limbs(doubles: Array, factors: Array | None, exponent: int, limbs: int) -> Array: ...
def carry(sums: Array) -> None: ...
def add_sums(
    sums: Array,
    bytes: Array,
    lone_sums: Array | None,
    lone_lane: int,
    bits: Array,
    addends: Array,
    first: int,
    minor: Array,
    major: Array | None = None,
    stride: int = 0,
) -> None: ...
