"""Which rules each row meets, kept from the scan that finds it until it is written in the order of the rows."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array, Column, Values
from mpimine.base.scratch import ArrayStore, Stored, read_all
from mpimine.conditions.binding import Condition
from mpimine.scan.binning import DerivedBlock

FLAGS_BYTES = 16 << 20  # that a rank holds in memory


class FlagBlock(NamedTuple):
    """The flags of some consecutive rows, and the columns that are copied beside them."""

    rows: int
    bitmaps: Array  # rules x bytes; row i is bit i % 8 of byte i // 8, as in Arrow
    copied: list[tuple[Column, Values]]

    def flags(self) -> Array:
        """Returns Booleans of the shape rules x rows."""
        return np.unpackbits(self.bitmaps, axis=1, count=self.rows, bitorder="little").view(bool)


class FlagStore:
    """Holds one rank's blocks of flags in memory, and beyond FLAGS_BYTES in scratch space."""

    def __init__(self, premises: Sequence[Condition], copied: Mapping[str, Column]) -> None:
        """`copied` has the columns to copy, by the names that the table's blocks have for them."""
        self.premises, self._copied = premises, copied
        self.columns = list(dict.fromkeys([*copied, *(name for premise in premises for name in premise.columns)]))
        self._store = ArrayStore(FLAGS_BYTES)
        self._by_first_row: dict[int, Stored] = {}

    def add(self, block: DerivedBlock) -> None:
        truths = (premise.predicate.evaluate(block.checked_values) for premise in self.premises)
        bitmaps = [np.packbits(truth.true, bitorder="little") for truth in truths]
        copied = [(column, block.values(name)) for name, column in self._copied.items()]
        pickled = pickle.dumps(FlagBlock(block.rows, np.stack(bitmaps), copied))
        self._by_first_row[block.start] = self._store.add(np.frombuffer(pickled, np.uint8))

    def blocks(self) -> Iterator[FlagBlock]:
        """Yields this rank's blocks in order. Its rows are consecutive, and follow those of the rank before."""
        for row in sorted(self._by_first_row):
            yield pickle.loads(read_all([self._by_first_row[row]], np.uint8).data)
