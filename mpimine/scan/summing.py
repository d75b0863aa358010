"""Exact sums in each bucket and lane, beside the counts."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array, Values
from mpimine.kernels.sums import LIMB_BITS, add_sums, carry, to_limbs
from mpimine.parallel.world import World

_ROWS_A_CARRY = 1 << (62 - LIMB_BITS)  # whose limbs add up within 64 bits
_CACHE_LINE = 64


class Quantity(NamedTuple):
    """A column, or the product of two, as so many limbs in units of 2**exponent."""

    columns: tuple[str, ...]
    exponent: int
    limbs: int

    def addends(self, doubles: Callable[[str], Array]) -> Array:
        """Returns each row's value as integers, of the shape rows x limbs."""
        factors = None
        if len(self.columns) == 2:
            factors = doubles(self.columns[1]).view(np.uint64)
        return to_limbs(doubles(self.columns[0]).view(np.uint64), factors, self.exponent, self.limbs)


def doubles_of(values: Values) -> Array:
    """Returns the values as float64, with 0 where one is missing."""
    data, known = np.ascontiguousarray(values.data, np.float64), values.known()
    return data if known is None else np.where(known, data, 0.0)


def sum_bytes(quantity: Quantity, lanes: Iterable[int]) -> int:
    """Returns what a `SumCounter` holds for each cell."""
    return len({lane // 8 for lane in lanes}) * (quantity.limbs + 1) * _CACHE_LINE + 8 * quantity.limbs


class SumCounter:
    """The sums of one quantity in some lanes of each cell.

    `sums` has the shape cells x bytes of lanes x limbs x 8 lanes, with a limb more than the quantity, for carries.
    """

    def __init__(self, quantity: Quantity, cells: int, lanes: Iterable[int]) -> None:
        self.quantity, self._lanes = quantity, list(lanes)
        self._bytes = np.array(sorted({lane // 8 for lane in self._lanes}), np.int64)
        space = np.zeros((cells * len(self._bytes) * (quantity.limbs + 1) + 1) * _CACHE_LINE, np.uint8)
        aligned = space[-space.ctypes.data % _CACHE_LINE :][: len(space) - _CACHE_LINE]
        self.sums = aligned.view(np.int64).reshape(cells, len(self._bytes), quantity.limbs + 1, 8)
        # Memory sets the pace, and a lane that has its byte to itself needs no cache line for each limb.
        self._last_lane = max(self._lanes)
        is_lone = sum(lane // 8 == self._last_lane // 8 for lane in set(self._lanes)) == 1
        self._lone = np.zeros((cells, quantity.limbs), np.int64) if is_lone else None
        self._addends, self._rows = np.empty((0, quantity.limbs), np.int64), 0

    def begin_block(self, doubles: Callable[[str], Array]) -> None:
        """Takes the values of the next rows, and carries first if adding them could overflow a limb."""
        self._addends = self.quantity.addends(doubles)
        if self._rows + len(self._addends) >= _ROWS_A_CARRY:
            self.carried()
        self._rows += len(self._addends)

    def add(self, bits: Array, first: int, minor: Array, major: Array | None = None, stride: int = 0) -> None:
        """Adds the block's values to their cells and lanes, which are given as for `Counter.add`."""
        add_sums(self.sums, self._bytes, self._lone, self._last_lane, bits, self._addends, first, minor, major, stride)

    def absorb(self, other: Array) -> None:
        self.carried()[:] += other
        self.carried()

    def combine(self, world: World) -> None:
        """The limbs of all cells can then be added up without overflow, whether they are carried or not."""
        if world.size > 1:
            world.reduce(self.carried(), "sum")
            self.carried()
        self._merge_lone()

    def carried(self) -> Array:
        """Returns all sums with each limb but the last within its bits, which is the same however rows were split."""
        self._merge_lone()
        carry(self.sums)
        self._rows = 1
        return self.sums

    def limbs(self, cells: slice) -> Array:
        """Returns the carried sums of these cells, once they are combined, in the shape cells x lanes x limbs."""
        places, bits = np.divmod(self._lanes, 8)
        carry(self.sums[cells])
        return self.sums[cells][:, self._bytes.searchsorted(places), :, bits].swapaxes(0, 1)

    def _merge_lone(self) -> None:
        if self._lone is not None:
            self.sums[:, -1, :-1, self._last_lane % 8] += self._lone
            self._lone[:] = 0
