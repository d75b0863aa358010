"""The inner loop of every scan: a block's lanes are packed once, and each value is located once."""

import os
from collections.abc import Iterator, Sequence

import numpy as np

from mpimine.base.columns import Array, Column, Values
from mpimine.base.errors import InputError
from mpimine.base.keys import HIGHEST, LOWEST, widen
from mpimine.kernels import scan
from mpimine.parallel.world import World
from mpimine.scan.lanes import Lanes
from mpimine.tables.parts import BLOCK_BYTES, Block, rows_within
from mpimine.tables.table import Table

# Long enough to pay for Python's cost a call, and for bringing an attribute's counters back into the cache.
BLOCK_ROWS = 1 << 17


def empty_extents(buckets: int) -> Array:
    return np.tile([HIGHEST, LOWEST], (buckets, 1))


def merge_extents(extents: Array, other: Array) -> None:
    (low, high), (other_low, other_high) = extents.T, other.T
    np.minimum(low, other_low, out=low)
    np.maximum(high, other_high, out=high)


def reduce_extents(extents: Array, world: World) -> None:
    """Collective: merges those of all ranks on rank 0."""
    _, high = extents.T
    high ^= -1  # reverses the order, so that one reduction finds both ends
    world.reduce(extents, "min")
    high ^= -1


class BucketLocator:
    """Finds the buckets of one attribute. The last, after those of the edges, is for missing values."""

    def __init__(self, column: Column, edges: Array, extents: Array | None = None) -> None:
        self.name = column.name
        extents = empty_extents(len(edges) + 2) if extents is None else extents
        self._locator = scan.Locator(edges, column.kind == "float", extents)

    def locate(self, block: Block, buckets: Array) -> tuple[Values, Array]:
        values = block[self.name]
        valid = None if values.valid is None else np.ascontiguousarray(values.valid).view(np.uint8)
        self._locator.locate(np.ascontiguousarray(widen(values.data)), valid, buckets)
        return values, buckets[: block.rows]


def located_blocks(
    table: Table, start: int, stop: int, attributes: Sequence[BucketLocator], lanes: Lanes, keep_all: bool = False
) -> Iterator[tuple[Block, Array, Iterator[tuple[Values, Array]]]]:
    """Each block, its packed lanes, and each attribute's values and buckets in turn.

    Unless `keep_all`, the attributes share one array of buckets, which so stays in the cache.
    """
    choose_instruction_set()
    kept = len(attributes) if keep_all else 1
    block_rows = min(
        BLOCK_ROWS, rows_within(BLOCK_BYTES, len(lanes) + 4 * kept + 8 * sum(q.limbs for q in lanes.sum_lanes))
    )
    buckets = np.empty((kept, block_rows), np.uint32)
    names = list(dict.fromkeys([*(attribute.name for attribute in attributes), *lanes.columns]))
    for block in table.blocks(names, start, stop, block_rows):
        located = (attribute.locate(block, buckets[place % kept]) for place, attribute in enumerate(attributes))
        yield block, lanes.pack(block), located


def choose_instruction_set() -> None:
    supported = scan.instruction_sets()
    wanted = os.environ.get("MPIMINE_SIMD") or supported[0]
    if wanted not in supported:
        raise InputError(f"MPIMINE_SIMD is {wanted!r}, but this CPU runs only {', '.join(supported)}. Unset it.")
    scan.use_instruction_set(wanted)
