"""Buckets that are cut at round numbers and dates, for `--simple`."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import ROUND_CEILING, Context, Decimal, localcontext
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import TIME_KINDS, Array, Column
from mpimine.base.keys import HIGHEST, LOWEST, from_keys, to_keys
from mpimine.scan.binning import Binning

WORD = 1 << 14  # the length of a value, and of a fairly round number

# The roundest first, each as a multiple of a unit of NumPy's.
_PERIODS = [(10, "Y"), (5, "Y"), (1, "Y"), (6, "M"), (3, "M"), (1, "M")]
_DAYS = [(days, "D") for days in (1000, 100, 10, 5)]
_TIMES = [(1, "D"), (12, "h"), (6, "h"), (1, "h"), (30, "m"), (5, "m"), (1, "m"), (30, "s"), (5, "s"), (1, "s")]
_TIMES += [(count, unit) for unit in ("ms", "us", "ns") for count in (100, 10, 1)]


@dataclass(frozen=True, kw_only=True)
class RoundBinning(Binning):
    """Each array has an entry for each cut, from that before the first bucket to that before the missing values."""

    start_keys: Array  # of the low end of a range that starts there
    stop_keys: Array
    start_lengths: Array  # infinite where no round number could be that end
    stop_lengths: Array


class _Cut(NamedTuple):
    key: int  # as the column holds the number
    shown: int  # the key of the number itself, which a float32 only comes near
    step: float  # of which it is a multiple, in the units of `_positions`


def round_binning(binning: Binning) -> RoundBinning:
    """Takes the roundest number between each two edges, and cuts both before it and after it."""
    assert binning.edges is not None
    column, find = binning.column, _round_time if binning.column.kind in TIME_KINDS else _round_number
    gaps = {gap for low, high in pairwise(binning.edges.tolist()) for gap in ((low + 1, high), (low, high - 1))}
    cuts = sorted({cut for low, high in gaps if (cut := find(column, low, high)) and LOWEST < cut.key < HIGHEST})
    keys, shown = np.array([cut.key for cut in cuts], np.int64), np.array([cut.shown for cut in cuts], np.int64)
    lengths = _lengths(
        _positions(keys, column), np.array([cut.step for cut in cuts]), _positions(binning.edges, column)
    )
    edges = np.union1d(keys - 1, keys)
    start_keys, stop_keys = np.full(len(edges) + 2, LOWEST), np.full(len(edges) + 2, HIGHEST)
    start_lengths, stop_lengths = np.full((2, len(edges) + 2), np.inf)
    start_lengths[0] = stop_lengths[-1] = 0
    starts, stops = edges.searchsorted(keys - 1) + 1, edges.searchsorted(keys) + 1
    start_keys[starts], start_lengths[starts] = shown, lengths
    stop_keys[stops], stop_lengths[stops] = shown, lengths
    return RoundBinning(
        column,
        edges,
        start_keys=start_keys,
        stop_keys=stop_keys,
        start_lengths=start_lengths,
        stop_lengths=stop_lengths,
    )


def _positions(keys: Array, column: Column) -> Array:
    return (keys if column.kind in TIME_KINDS else from_keys(keys, column)).astype(float)


def _lengths(positions: Array, steps: Array, edges: Array) -> Array:
    """A number is longer by the bits that it takes to tell it from others as round, where they are as dense as at it.

    Among values from 0 to 100, that makes 30 one word, and 31 nearly one and a half.
    """
    with np.errstate(over="ignore"):
        nearby = edges.searchsorted(positions + steps) - edges.searchsorted(positions - steps, "right")
    _, half_bits = np.frexp((2 * len(edges) / np.maximum(nearby, 1)) ** 2)  # unlike a logarithm, alike on any CPU
    return WORD * (9 + half_bits) // 16


def _round_number(column: Column, low: int, high: int) -> _Cut | None:
    """Finds the number of fewest digits, whose key is from `low` to `high`."""
    ends = from_keys(np.array([low, high]), column)
    if not np.isfinite(ends).all():
        return None
    if column.kind == "float":
        with np.errstate(over="ignore"):
            least, most = ends.astype(column.dtype)
        # A narrow float may have been rounded outwards.
        least = np.nextafter(least, np.inf) if least < ends[0] else least
        most = np.nextafter(most, -np.inf) if most > ends[1] else most
        ends = np.array([least, most])
    least, most = (Decimal(str(end)) for end in ends)
    if least > most or not (most - least).is_finite():
        return None
    with localcontext(Context(50)):
        number = least
        if least < most:
            power = Decimal(10) ** ((most - least).adjusted() + 1)
            multiples = (
                (least / step).to_integral_value(ROUND_CEILING) * step for step in (power, power / 2, power / 10)
            )
            number = next(multiple for multiple in multiples if multiple <= most)
        _, digits, exponent = number.normalize().as_tuple()
    step = float(f"{5 if digits[-1] == 5 else 1}e{exponent}") if number else np.inf
    if column.kind == "float":
        key, shown = to_keys(np.array([np.dtype(column.dtype).type(number), number], float)).tolist()
        return _Cut(key, shown, step)
    (key,) = to_keys(np.array([int(number)], np.uint64 if column.dtype == "uint64" else np.int64)).tolist()
    return _Cut(key, key, step)


def _round_time(column: Column, low: int, high: int) -> _Cut | None:
    """Finds the start of the longest period, or the roundest duration, whose key is from `low` to `high`."""
    kind = column.dtype.partition("[")[0]
    for count, unit in (*(_DAYS if column.kind == "duration" else _PERIODS), *_TIMES):
        period = f"{kind}[{count}{unit}]"
        floor = np.array([high]).view(column.dtype).astype(period)
        key, following = np.array([floor[0], floor[0] + 1]).astype(column.dtype).view(np.int64).tolist()
        if low <= key <= high:
            return _Cut(key, key, max(1, following - key))
    return None
