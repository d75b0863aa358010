"""The candidates of a search, in arrays. Few are ever looked at, and only those become a `Subgroup`.

A selector is coded as an integer: its attribute, then the ends of its range or a number for its set of values, and
then whether it takes missing values.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import count, groupby, islice
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.scan.binning import Binning
from mpimine.scan.conjunctions import Selector
from mpimine.search.quality import PRICE_BITS, Quality
from mpimine.search.subgroups.candidates import Refinement, Subgroup, leads_clearly
from mpimine.search.subgroups.lengths import length_of

_END_BITS = 17
_FIRST_SET = 1 << 2 * _END_BITS + 1
_ATTRIBUTE_SHIFT = 40
_NO_SELECTOR = np.iinfo(np.int64).max  # fills the codes of a short conjunction
_FLOAT_BITS = 1000


def range_codes(attribute: Any, start: Any, stop: Any, missing: bool) -> Any:
    """Returns the code of a selector without members, or those of arrays of them."""
    return attribute << _ATTRIBUTE_SHIFT | start << _END_BITS + 1 | stop << 1 | missing


class Refinements(NamedTuple):
    """Many of `Refinement`. The sums are Python integers."""

    series: Array
    codes: Array
    weights: Array
    totals: Array

    @property
    def attributes(self) -> Array:
        return self.codes >> _ATTRIBUTE_SHIFT


class _Table(NamedTuple):
    codes: Array  # candidates x depth, each row in rising order
    weights: Array
    totals: Array
    parent_weights: Array  # of a conjunction with one selector less, or 0
    parent_totals: Array
    subgroups: Array  # None until it is asked for

    def take(self, places: Array) -> _Table:
        return _Table(*(column[places] for column in self))


class Pool:
    """A set of subgroups, which ranks them as `ranked` of `candidates.py` does."""

    def __init__(self, binnings: Mapping[int, Binning], depth: int) -> None:
        self._binnings, self._depth = binnings, depth
        self._set_codes: dict[Selector, int] = {}
        self._selectors: dict[int, tuple[Selector, int]] = {}  # by code, with their lengths
        self._set_numbers = count(_FIRST_SET)
        self._held = _Table(np.empty((0, depth), np.int64), *[np.empty(0, object)] * 5)
        self._added: list[_Table] = []  # these may have duplicates

    def __len__(self) -> int:
        return len(self._table.codes)

    def exceeds(self, most: int) -> bool:
        """Tells whether it holds more than so many. It looks for duplicates only if it has to."""
        return sum(len(table.codes) for table in (self._held, *self._added)) > most and len(self) > most

    def add(self, subgroups: Sequence[Subgroup]) -> None:
        objects, no_parent = np.fromiter(subgroups, object, len(subgroups)), np.zeros(len(subgroups), object)
        self._added.append(_Table(*self._columns(subgroups), no_parent, no_parent, objects))

    def add_refinements(self, parents: Sequence[Subgroup], found: Refinements) -> None:
        """Adds those that are on an attribute which the parent of their series lacks, and that leave out some of it."""
        codes, weights, totals = (column[found.series] for column in self._columns(parents))
        is_new = (codes >> _ATTRIBUTE_SHIFT != found.attributes[:, None]).all(axis=1) & (found.weights < weights)
        weights[codes[:, 0] == _NO_SELECTOR] = 0
        codes[:, -1] = found.codes
        codes.sort(axis=1)
        table = _Table(codes, found.weights, found.totals, weights, totals, np.empty(len(codes), object))
        self._added.append(table.take(is_new))

    def coded(self, refinements: Sequence[Refinement]) -> Refinements:
        """The codes of sets are valid until `keep_leaders` is next called."""
        series, selectors, weights, totals = zip(*refinements, strict=True)
        codes = np.array(list(map(self._code, selectors)))
        return Refinements(np.array(series), codes, np.array(weights, object), np.array(totals, object))

    def ranked(self, quality: Quality, size: int | None = None, base: Fraction | None = None) -> Iterator[Subgroup]:
        """Yields those with so many conditions that reach the threshold, the best first.

        Given the `base` rate, it passes over some of those that are not worth more than a generalization.
        """
        table, places = self._table, self._admitted(quality, size)
        if base is not None:
            parents = table.parent_weights[places], table.parent_totals[places]
            leads = leads_clearly(quality, table.weights[places], table.totals[places], *parents, base)
            places = places[leads | ~quality.admits(*parents)]
        return (self._subgroup(table, place) for place in self._in_order(quality, table, places))

    def keep_leaders(self, qualities: Sequence[Quality], most: int) -> None:
        """Drops all but so many of the best for each quality function and number of conditions."""
        table, is_kept = self._table, np.zeros(len(self), bool)
        for quality in qualities:
            for size in range(1, self._depth + 1):
                places = self._admitted(quality, size)
                if len(places) <= most:
                    is_kept[places] = True
                    continue
                rough = _rounded(self._merits(quality, table, places)[0])
                least = np.partition(rough, -most)[-most]
                is_kept[places[rough > least]] = True
                close = self._in_order(quality, table, places[rough == least])
                is_kept[list(islice(close, most - int(np.count_nonzero(rough > least))))] = True
        self._held = table.take(is_kept)
        used = set(self._held.codes.ravel().tolist())
        self._selectors = {code: known for code, known in self._selectors.items() if code in used}
        self._set_codes = {selector: code for selector, code in self._set_codes.items() if code in used}

    @property
    def _table(self) -> _Table:
        """All candidates, each once."""
        if self._added:
            table = _Table(*map(np.concatenate, zip(self._held, *self._added, strict=True)))
            order = np.lexsort(table.codes.T)
            is_first = np.diff(table.codes[order], axis=0, prepend=-1).any(axis=1)
            self._held, self._added = table.take(np.sort(order[is_first])), []
        return self._held

    def _admitted(self, quality: Quality, size: int | None) -> Array:
        table = self._table
        sizes = np.count_nonzero(table.codes != _NO_SELECTOR, axis=1)
        places = np.flatnonzero(sizes == size if size else sizes)
        return places[quality.admits(table.weights[places], table.totals[places])]

    def _merits(self, quality: Quality, table: _Table, places: Array) -> tuple[Array, Array]:
        """Returns the keys of the quality function, after any price."""
        values, tie_breaks = quality.key(table.weights[places], table.totals[places])
        if quality.price:
            lengths = [sum(length for _, length in self._decoded(codes)) for codes in table.codes[places].tolist()]
            values = (values << PRICE_BITS) - quality.key_price * np.array(lengths, object)
        return values, tie_breaks

    def _in_order(self, quality: Quality, table: _Table, places: Array) -> Iterator[int]:
        """Sorts by floats, and then by exact keys and by wording only as far as it is asked to."""
        values, tie_breaks = self._merits(quality, table, places)
        rough = _rounded(values)

        def key(at: int) -> tuple[int, int]:
            return values[at], tie_breaks[at]

        def wording(place: int) -> tuple[Any, ...]:
            subgroup = self._subgroup(table, place)
            return len(subgroup.selectors), subgroup.length, subgroup.selectors

        for _, group in groupby(np.argsort(-rough).tolist(), rough.tolist().__getitem__):
            close = list(group)
            if len(close) == 1:
                yield int(places[close[0]])
                continue
            for _, tied in groupby(sorted(close, key=key, reverse=True), key):
                yield from sorted(places[list(tied)].tolist(), key=wording)

    def _subgroup(self, table: _Table, place: int) -> Subgroup:
        subgroup: Subgroup | None = table.subgroups[place]
        if subgroup is None:
            selectors, lengths = zip(*self._decoded(table.codes[place].tolist()), strict=True)
            subgroup = Subgroup(selectors, table.weights[place], table.totals[place], sum(lengths))
            table.subgroups[place] = subgroup
        return subgroup

    def _columns(self, subgroups: Sequence[Subgroup]) -> tuple[Array, Array, Array]:
        """Returns their codes, weights and totals."""
        fill = [_NO_SELECTOR] * self._depth
        codes = [[*map(self._code, selectors), *fill[len(selectors) :]] for selectors, *_ in subgroups]
        weights, totals = [subgroup.weight for subgroup in subgroups], [subgroup.total for subgroup in subgroups]
        return np.array(codes, np.int64).reshape(-1, self._depth), np.array(weights, object), np.array(totals, object)

    def _code(self, selector: Selector) -> int:
        attribute, start, stop, members, missing = selector
        if not members:
            return int(range_codes(attribute, start, stop, missing))
        if selector not in self._set_codes:
            code = self._set_codes[selector] = attribute << _ATTRIBUTE_SHIFT | next(self._set_numbers)
            self._selectors[code] = selector, length_of(selector, self._binnings[attribute])
        return self._set_codes[selector]

    def _decoded(self, codes: Sequence[int]) -> list[tuple[Selector, int]]:
        return [self._selectors.get(code) or self._range(code) for code in codes if code != _NO_SELECTOR]

    def _range(self, code: int) -> tuple[Selector, int]:
        attribute, ends = divmod(code, 1 << _ATTRIBUTE_SHIFT)
        start, stop = divmod(ends >> 1, 1 << _END_BITS)
        selector = Selector(attribute, start, stop, (), bool(code & 1))
        known = self._selectors[code] = selector, length_of(selector, self._binnings[attribute])
        return known


def _rounded(values: Array) -> Array:
    """Returns Python integers as floats. Some may become equal, but none change places."""
    try:
        return values.astype(float)
    except OverflowError:
        return (values >> int(abs(values).max()).bit_length() - _FLOAT_BITS).astype(float)
