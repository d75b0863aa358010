"""Lanes: the Boolean facts about a row that are counted in its bucket, each as one bit.

Lane 0 is true in every row. Families share the lane of their u where their targets are never unknown.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import ReadError
from mpimine.base.randomness import held_out
from mpimine.base.settings import Search
from mpimine.conditions.binding import Condition
from mpimine.conditions.predicates import Truth
from mpimine.kernels.scan import counter_width, pack
from mpimine.model.counts import HOLDOUT_COUNTS, MINED_COUNTS, LaneMap
from mpimine.model.sums import ALL_WEIGHT, HOLDOUT_SUMS, MINED_SUMS, limb_name
from mpimine.scan.summing import Quantity, Summed
from mpimine.tables.parts import Block


class _Lane(NamedTuple):
    """The rows where all of these hold. Conditions go by their text. Checkpoints hash these four fields."""

    given: str | None = None  # is true
    known: str | None = None  # is not unknown
    true: str | None = None
    is_held_out: bool | None = None


class Lanes:
    def __init__(
        self,
        conditions: Sequence[tuple[Condition | None, Condition]],
        families: range,
        search: Search,
        summed: Sequence[Summed] = (),
    ):
        """`conditions` has the premise and the target of every family, and `summed` their sums if any has one.

        The lanes are for `families` alone.
        """
        pairs = [conditions[family] for family in families]
        self._conditions = {condition.text: condition for pair in pairs for condition in pair if condition}
        self._holdout, self._seed = search.holdout, search.seed
        sides: dict[bool | None, tuple[str, str]] = {None: MINED_COUNTS}
        if search.holdout is not None:
            sides = {False: MINED_COUNTS, True: HOLDOUT_COUNTS}
        numbers = {_Lane(): 0}

        def number(lane: _Lane) -> int:
            return numbers.setdefault(lane, len(numbers))

        mined = number(_Lane(is_held_out=next(iter(sides))))
        lanes: dict[str, list[int]] = {name: [] for names in sides.values() for name in names}
        for given, target in pairs:
            premise = given.text if given else None
            known = target.text if target.may_be_unknown else None
            for side, (rows, hits) in sides.items():
                lanes[rows].append(number(_Lane(premise, known, None, side)))
                lanes[hits].append(number(_Lane(premise, None, target.text, side)))
        self._lanes = list(numbers)
        self.summed = [summed[family] for family in families] if summed else []
        self.limbs = max((1 + each.limbs for own in summed for each in own if each), default=0)
        self.sum_lanes: dict[Quantity, list[int]] = {}
        self.map = LaneMap.of(families, lanes | self._limb_lanes(lanes, mined), mined)
        read: list[Condition | Quantity] = [*self._conditions.values(), *self.sum_lanes]
        self.columns = list(dict.fromkeys(name for each in read for name in each.columns))

    def _limb_lanes(self, lanes: Mapping[str, list[int]], mined: int) -> dict[str, list[int]]:
        """After the counts comes a lane of zeros, and then the limbs of each quantity in each of its `sum_lanes`."""
        sources: dict[str, list[tuple[Quantity | None, int]]] = {}
        for place, (weight, total) in enumerate(self.summed):
            sources.setdefault(ALL_WEIGHT, []).append((weight, mined))
            for counts, sums in ((MINED_COUNTS, MINED_SUMS), (HOLDOUT_COUNTS, HOLDOUT_SUMS)):
                for count, name, quantity in zip(counts, sums, (weight, total or weight), strict=True):
                    if count in lanes:
                        sources.setdefault(name, []).append((quantity, lanes[count][place]))
        places, zeros = dict[tuple[Quantity, int, int], int](), len(self._lanes)
        for quantity, lane in dict.fromkeys(source for own in sources.values() for source in own):
            if quantity:
                self.sum_lanes.setdefault(quantity, []).append(lane)
        for quantity, own_lanes in self.sum_lanes.items():
            for lane, limb in product(own_lanes, range(quantity.limbs + 1)):
                places[quantity, lane, limb] = zeros + 1 + len(places)

        def place_of(quantity: Quantity | None, lane: int, limb: int) -> int:
            if quantity is None:  # the count itself
                return zeros if limb else lane
            return places.get((quantity, lane, limb), zeros)

        limbs = product(sources.items(), range(self.limbs))
        return {limb_name(name, limb): [place_of(*source, limb) for source in own] for (name, own), limb in limbs}

    def __len__(self) -> int:
        return len(self._lanes)

    def identity(self) -> object:
        return [self._lanes, list(self.sum_lanes)] if self.sum_lanes else self._lanes

    def pack(self, block: Block) -> Array:
        """rows x bytes: lane k is bit k % 8 of byte k // 8."""
        fetch = lru_cache(8)(block.__getitem__)
        truths = {text: condition.predicate.evaluate(fetch) for text, condition in self._conditions.items()}
        for text, condition in self._conditions.items():
            if not condition.may_be_unknown and truths[text].known is not None:
                raise ReadError(f"{text!r} has missing values, though its file says it has none. Write it again.")
        sides = {}
        if self._holdout is not None:
            held = held_out(block.start, block.start + block.rows, self._holdout, self._seed)
            sides = {True: held, False: ~held}
        bits = np.empty((block.rows, counter_width(len(self)) // 8), np.uint8)
        pack([_flags(lane, truths, sides, block.rows) for lane in self._lanes], bits)
        return bits


def _flags(lane: _Lane, truths: Mapping[str, Truth], sides: Mapping[bool, Array], rows: int) -> Array:
    """A byte for each row."""
    parts = [truths[text].true for text in (lane.given, lane.true) if text is not None]
    if lane.known is not None and (known := truths[lane.known].known) is not None:
        parts.append(known)
    if lane.is_held_out is not None:
        parts.append(sides[lane.is_held_out])
    if not parts:
        return np.ones(rows, np.uint8)
    return np.ascontiguousarray(reduce(np.logical_and, parts)).view(np.uint8)
