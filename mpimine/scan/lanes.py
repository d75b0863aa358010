"""Lanes: the Boolean facts about a row that are counted in its bucket. u and v of section 4.3 are two lanes.

Lane 0 is true in every row. Families share the lane of their u where their targets are never unknown.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import ReadError
from mpimine.base.randomness import held_out
from mpimine.base.settings import Search
from mpimine.conditions.predicates import Truth
from mpimine.kernels.scan import counter_width, pack
from mpimine.query.building import Condition
from mpimine.tables.parts import Block


class LaneMap(NamedTuple):
    mined: int  # the lane of the rows that are not held out
    families: Array  # for each: the lanes of u and v, then with a holdout those of the held-out rows


class _Lane(NamedTuple):
    given: str | None = None
    known: str | None = None
    true: str | None = None
    held: bool | None = None


class Lanes:
    def __init__(self, families: Sequence[tuple[Condition | None, Condition]], search: Search) -> None:
        self._conditions = {condition.text: condition for pair in families for condition in pair if condition}
        self._holdout, self._seed = search.holdout, search.seed
        sides = (None,) if search.holdout is None else (False, True)
        places = {_Lane(): 0}

        def place(lane: _Lane) -> int:
            return places.setdefault(lane, len(places))

        mined, mapped = place(_Lane(held=sides[0])), []
        for given, target in families:
            premise, known = given.text if given else None, target.text if target.may_be_unknown else None
            lanes = [(_Lane(premise, known, None, held), _Lane(premise, None, target.text, held)) for held in sides]
            mapped.append([place(lane) for pair in lanes for lane in pair])
        self._lanes = list(places)
        self.map = LaneMap(mined, np.array(mapped, np.int64))
        self.columns = list(
            dict.fromkeys(name for condition in self._conditions.values() for name in condition.columns)
        )

    def __len__(self) -> int:
        return len(self._lanes)

    def identity(self) -> object:
        return self._lanes

    def pack(self, block: Block) -> Array:
        """rows x bytes: lane k is bit k % 8 of byte k // 8."""
        fetch = lru_cache(8)(block.__getitem__)
        held = (
            None
            if self._holdout is None
            else held_out(block.start, block.start + block.rows, self._holdout, self._seed)
        )

        @cache
        def truth(text: str) -> Truth:
            return self._conditions[text].predicate.evaluate(fetch)

        flags = []
        for lane in self._lanes:
            parts = [truth(text).true for text in (lane.given, lane.true) if text is not None]
            if lane.known is not None and (known := truth(lane.known).known) is not None:
                parts.append(known)
            if lane.held is not None and held is not None:
                parts.append(held if lane.held else ~held)
            flag = parts.pop() if parts else np.ones(block.rows, bool)
            for part in parts:
                flag = flag & part
            flags.append(np.ascontiguousarray(flag).view(np.uint8))
        for text, condition in self._conditions.items():
            if not condition.may_be_unknown and truth(text).known is not None:
                raise ReadError(f"{text!r} has missing values, though its file says it has none. Write it again.")
        bits = np.empty((block.rows, counter_width(len(self)) // 8), np.uint8)
        pack(flags, bits)
        return bits


def unpack(bits: Array, lane: int) -> Array:
    return bits[:, lane // 8] >> lane % 8 & 1
