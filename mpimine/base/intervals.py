"""Arithmetic on half-open intervals of row numbers."""

from collections.abc import Iterable, Sequence

Interval = tuple[int, int]


def length(intervals: Iterable[Interval]) -> int:
    """The rows in these disjoint intervals."""
    return sum(stop - start for start, stop in intervals)


def clip(intervals: Iterable[Interval], start: int, stop: int) -> list[Interval]:
    """The parts that lie within [start, stop), less the empty ones."""
    return [(max(a, start), min(b, stop)) for a, b in intervals if max(a, start) < min(b, stop)]


def joined(intervals: Iterable[Interval]) -> list[Interval]:
    """The union, as sorted intervals that do not touch."""
    result: list[Interval] = []
    for start, stop in sorted(intervals):
        if result and start <= result[-1][1]:
            result[-1] = (result[-1][0], max(stop, result[-1][1]))
        elif start < stop:
            result.append((start, stop))
    return result


def complement(intervals: Iterable[Interval], rows: int) -> list[Interval]:
    """The parts of [0, rows) that no interval covers."""
    ends = [0, *(end for interval in joined(intervals) for end in interval), rows]
    return clip(zip(ends[::2], ends[1::2], strict=True), 0, rows)


def split_evenly(intervals: Sequence[Interval], rank: int, size: int) -> Interval:
    """The limits within which `rank` finds an equal part of these sorted intervals."""
    total = length(intervals)

    def row_after(count: int) -> int:
        for start, stop in intervals:
            if count < stop - start:
                return start + count
            count -= stop - start
        return intervals[-1][1] if intervals else 0

    return row_after(total * rank // size) if rank else 0, row_after(total * (rank + 1) // size)
