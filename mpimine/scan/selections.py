"""The scan that measures given sets of rows, with no buckets: saved rules on new data, and targets overall."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.randomness import held_out
from mpimine.conditions.binding import Condition
from mpimine.kernels.sums import LIMB_BITS
from mpimine.parallel.world import World
from mpimine.scan.flags import FlagStore
from mpimine.scan.locating import BLOCK_ROWS
from mpimine.scan.summing import Quantity, Summed, doubles_of
from mpimine.tables.parts import BLOCK_BYTES, Block, rows_within
from mpimine.tables.table import Table


class Selection(NamedTuple):
    """The rows where the premise is true and any target is known."""

    premise: Condition | None
    target: Condition | None
    summed: Summed = Summed()


class Measured(NamedTuple):
    rows: int
    hits: int
    weight: Fraction
    total: Fraction

    @property
    def rate(self) -> float | None:
        return float(self.total / self.weight) if self.weight else None


class SelectionCounts:
    """The accumulator. With `flags`, the first selections are rules, and it keeps where their premises are true."""

    def __init__(
        self,
        selections: Sequence[Selection],
        flags: FlagStore | None = None,
        holdout: Fraction | None = None,
        seed: int = 0,
    ) -> None:
        self._selections, self._flags = selections, flags
        self._flagged = flags.rules if flags else 0
        self._holdout, self._seed = holdout, seed  # it applies to selections with no premise
        self._sums: list[Array] = []  # one for each task: selections x the fields of `Measured`, as Python integers

    def empty_copy(self) -> SelectionCounts:
        return self

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        parts = (part for premise, target, summed in self._selections for part in (premise, target, *summed) if part)
        names = list(dict.fromkeys(name for part in parts for name in part.columns))
        names += [name for name in (self._flags.copied if self._flags else ()) if name not in names]
        sums = np.zeros((len(self._selections), len(Measured._fields)), object)
        self._sums.append(sums)
        for block in table.blocks(
            names, start, stop, min(BLOCK_ROWS, rows_within(BLOCK_BYTES, 8 * len(names) + self._flagged))
        ):
            sums += self._measure(block)
            yield block.start + block.rows

    def combine(self, world: World) -> None:
        self._sums = [sums for rank in world.gather(self._sums) for sums in rank]

    def measured(self) -> list[Measured]:
        """On rank 0."""
        found = []
        for (_, _, summed), (rows, hits, weight, total) in zip(self._selections, np.sum(self._sums, 0), strict=True):
            units = (
                Fraction(2) ** (each.exponent if each else 0) for each in (summed.weight, summed.total or summed.weight)
            )
            found.append(Measured(rows, hits, weight * next(units), total * next(units)))
        return found

    def _measure(self, block: Block) -> Array:
        fetch, flags, found = lru_cache(None)(block.__getitem__), list[Array](), []
        truths = {each.target.text: each.target.predicate.evaluate(fetch) for each in self._selections if each.target}
        everything = np.ones(block.rows, bool)
        if self._holdout:
            everything = ~held_out(block.start, block.start + block.rows, self._holdout, self._seed)

        @lru_cache(4)
        def addends(quantity: Quantity) -> Array:
            return quantity.addends(lambda name: doubles_of(fetch(name)))

        def add_up(quantity: Quantity | None, rows: Array) -> int:
            if quantity is None:
                return int(np.count_nonzero(rows))
            limbs = addends(quantity)[rows].T
            return sum(int(limb.sum()) << LIMB_BITS * place for place, limb in enumerate(limbs))

        for premise, target, (weight, total) in self._selections:
            rows = hits = premise.predicate.evaluate(fetch).true if premise else everything
            if len(flags) < self._flagged:
                flags.append(np.packbits(rows, bitorder="little"))
            if target:
                true, known = truths[target.text]
                rows, hits = rows if known is None else rows & known, rows & true
            found.append([add_up(None, rows), add_up(None, hits), add_up(weight, rows), add_up(total or weight, hits)])
        if self._flags:
            self._flags.add(block, flags)
        return np.array(found, object).reshape(-1, len(Measured._fields))
