from collections.abc import Callable
from typing import Any

from mpimine.kernels.optimize import Array

class UnusualPage(Exception): ...

class ChunkDecoder:
    def __init__(
        self,
        descriptor: int,
        offset: int,
        size: int,
        rows: int,
        item_size: int,
        is_optional: bool,
        decompress: Callable[[Any, int], Array] | None,
        is_snappy: bool,
        max_page_rows: int,
    ) -> None: ...
    def read(self, first: int, offsets: Array | None, out: Array, valid: Array) -> bool: ...
