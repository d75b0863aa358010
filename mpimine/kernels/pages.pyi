from typing import Any, NamedTuple

from mpimine.kernels.optimize import Array

class Page(NamedTuple):
    is_dictionary: bool
    start: int
    stop: int
    unpacked: int
    rows: int
    encoding: int
    levels: int
    is_compressed: bool
    crc: int | None

class UnusualPage(Exception): ...

def list_pages(stored: Array, rows: int, is_optional: bool) -> list[Page]: ...
def decode_pages(
    pages: list[tuple[Page, Any, Any]], size: int, dictionary: Array, out: Array, valid: Array | None
) -> int: ...
