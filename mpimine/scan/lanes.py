"""Lanes: the Boolean facts about a row that are counted in its bucket, each as one bit.

Lane 0 is true in every row. Families share the lane of their u where their targets are never unknown.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import ReadError
from mpimine.base.randomness import held_out
from mpimine.conditions.binding import Condition
from mpimine.conditions.predicates import Truth
from mpimine.kernels.scan import counter_width, pack
from mpimine.model.counts import HOLDOUT_COUNTS, MINED_COUNTS, Histogram, LaneMap
from mpimine.model.sums import COUNT_OF, MINED_WEIGHT, limb_name
from mpimine.scan.binning import DerivedBlock
from mpimine.scan.summing import Quantity


class Counted(NamedTuple):
    """What is counted for one family: the rows where `given` is true and `target` is known, and the hits among them.

    Without a `weight`, rows count as 1. Without a `total`, the weight of the hits is summed.
    """

    given: Condition | None
    target: Condition | None = None
    weight: Quantity | None = None
    total: Quantity | None = None

    def quantity(self, name: str) -> Quantity | None:
        """Returns what the sum of this name adds up."""
        if name.endswith("total"):
            return self.total or self.weight
        return self.weight


class Holdout(NamedTuple):
    share: Fraction
    seed: int


class _Lane(NamedTuple):
    """The rows where all of these hold. Conditions go by their text. Checkpoints hash these four fields."""

    given: str | None = None  # is true
    known: str | None = None  # is not unknown
    true: str | None = None
    is_held_out: bool | None = None


class FamilyLanes:
    """The lanes of some families, which are the series of its histograms.

    After the counts, a histogram has a lane of zeros, and then the limbs of each quantity in each of its `sum_lanes`.
    """

    outcomes = 1  # cells in a bucket
    attributes: Sequence[int] = ()  # whose buckets the lanes depend on

    def __init__(self, every_family: Sequence[Counted], families: range, holdout: Holdout | None = None) -> None:
        self.series, self.holdout = families, holdout
        self.counted = [every_family[family] for family in families]
        conditions = chain.from_iterable((counted.given, counted.target) for counted in self.counted)
        self._conditions = {condition.text: condition for condition in conditions if condition}
        # All passes of a run have the same fields, as saved counts need them for every family.
        quantities = chain.from_iterable((counted.weight, counted.total) for counted in every_family)
        self.limbs = max((1 + quantity.limbs for quantity in quantities if quantity), default=0)
        self._lanes = {_Lane(): 0}
        self.sum_lanes: dict[Quantity, list[int]] = {}
        mined = self._number(_Lane(is_held_out=False if holdout else None))
        lanes = self._count_lanes()
        self._last_lane_of = {text: lane for lane in self._lanes for text in (lane.given, lane.known, lane.true)}
        if self.limbs:
            lanes |= self._limb_lanes(lanes, mined)
        self.lane_map = LaneMap(families, {name: np.array(numbers) for name, numbers in lanes.items()}, mined)
        readers: list[Condition | Quantity] = [*self._conditions.values(), *self.sum_lanes]
        self.columns = list(dict.fromkeys(name for reader in readers for name in reader.columns))
        self.key = f"families from {families.start}"

    def __len__(self) -> int:
        return len(self._lanes)

    def identity(self) -> object:
        """Tells these lanes from others in a checkpoint."""
        if self.sum_lanes:
            return [list(self._lanes), list(self.sum_lanes)]
        return list(self._lanes)

    def pack(self, block: DerivedBlock, buckets: Mapping[int, Array]) -> tuple[Array, Array | None]:
        """Returns rows x bytes, where lane k is bit k % 8 of byte k // 8; and no outcomes."""
        bits = np.empty((block.rows, counter_width(len(self)) // 8), np.uint8)
        pack(self._rows_of_lanes(block), bits)
        return bits, None

    def histogram(self, counts: Array, limbs: Mapping[Quantity, Array], low: Array, high: Array) -> Histogram:
        """Joins `counts`, of the shape cells x lanes, and each quantity's limbs, cells x its lanes x limbs."""
        if self.limbs:
            flat = [sums.reshape(len(counts), -1) for sums in limbs.values()]
            counts = np.column_stack([counts, np.zeros(len(counts), np.int64), *flat])
        return Histogram(self.lane_map, counts, low, high)

    def _rows_of_lanes(self, block: DerivedBlock) -> Iterator[Array]:
        """Evaluates each condition for the first lane that needs it, and lets go of it after the last."""
        truths, sides = dict[str, Truth](), {}
        if self.holdout:
            is_held_out = held_out(block.start, block.start + block.rows, *self.holdout)
            sides = {True: is_held_out, False: ~is_held_out}
        for lane in self._lanes:
            texts = (lane.given, lane.known, lane.true)
            for text in texts:
                if text is not None and text not in truths:
                    truths[text] = _evaluate(self._conditions[text], block)
            yield _rows_of(lane, truths, sides, block.rows)
            for text in texts:
                if text is not None and self._last_lane_of[text] == lane:
                    truths.pop(text, None)

    def _number(self, lane: _Lane) -> int:
        return self._lanes.setdefault(lane, len(self._lanes))

    def _count_lanes(self) -> dict[str, list[int]]:
        sides: dict[bool | None, tuple[str, str]] = {None: MINED_COUNTS}
        if self.holdout:
            sides = {False: MINED_COUNTS, True: HOLDOUT_COUNTS}
        lanes: dict[str, list[int]] = {name: [] for names in sides.values() for name in names}
        for counted in self.counted:
            given = counted.given.text if counted.given else None
            true = counted.target.text if counted.target else None
            known = true if counted.target and counted.target.may_be_unknown else None
            for side, (rows, hits) in sides.items():
                lanes[rows].append(self._number(_Lane(given, known, None, side)))
                lanes[hits].append(self._number(_Lane(given, None, true, side)))
        return lanes

    def _limb_lanes(self, count_lanes: Mapping[str, list[int]], mined: int) -> dict[str, list[int]]:
        summed_over = {MINED_WEIGHT: [mined] * len(self.counted)}
        summed_over |= {name: count_lanes[count] for name, count in COUNT_OF.items() if count in count_lanes}
        sums = {
            name: [(counted.quantity(name), lane) for counted, lane in zip(self.counted, lanes, strict=True)]
            for name, lanes in summed_over.items()
        }
        for quantity, lane in dict.fromkeys(chain(*sums.values())):
            if quantity:
                self.sum_lanes.setdefault(quantity, []).append(lane)
        zeros = len(self)
        places: dict[tuple[Quantity | None, int, int], int] = {(None, lane, 0): lane for lane in range(len(self))}
        for quantity, lanes in self.sum_lanes.items():
            for lane in lanes:
                for limb in range(quantity.limbs + 1):
                    places[quantity, lane, limb] = len(places) + 1
        return {
            limb_name(name, limb): [places.get((quantity, lane, limb), zeros) for quantity, lane in of_families]
            for name, of_families in sums.items()
            for limb in range(self.limbs)
        }


def _evaluate(condition: Condition, block: DerivedBlock) -> Truth:
    truth = condition.predicate.evaluate(block.checked_values)
    if not condition.may_be_unknown and truth.known is not None:
        raise ReadError(f"{condition.text!r} has missing values, though its file says it has none. Write it again.")
    return truth


def _rows_of(lane: _Lane, truths: Mapping[str, Truth], sides: Mapping[bool, Array], rows: int) -> Array:
    """Returns a byte for each row, which is 1 where the lane is true."""
    parts = [truths[text].true for text in (lane.given, lane.true) if text is not None]
    if lane.known is not None and (known := truths[lane.known].known) is not None:
        parts.append(known)
    if lane.is_held_out is not None:
        parts.append(sides[lane.is_held_out])
    if not parts:
        return np.ones(rows, np.uint8)
    return np.ascontiguousarray(reduce(np.logical_and, parts)).view(np.uint8)
