from typing import Any

from mpimine.kernels.optimize import Array

MAX_POWER: int

def count_lines(data: bytes) -> int: ...
def split(
    data: bytes, delimiter: int, kinds: list[str], powers: Array, missing: Array, values: Array, valid: Array
) -> tuple[int, list[tuple[Any, ...]]] | None: ...
