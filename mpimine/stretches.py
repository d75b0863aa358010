"""Arithmetic on half-open stretches of row numbers."""

from collections.abc import Iterable, Sequence

Stretch = tuple[int, int]


def length(stretches: Iterable[Stretch]) -> int:
    return sum(stop - start for start, stop in stretches)


def clip(stretches: Iterable[Stretch], start: int, stop: int) -> list[Stretch]:
    return [(max(a, start), min(b, stop)) for a, b in stretches if max(a, start) < min(b, stop)]


def joined(stretches: Iterable[Stretch]) -> list[Stretch]:
    result: list[Stretch] = []
    for start, stop in sorted(stretches):
        if result and start <= result[-1][1]:
            result[-1] = (result[-1][0], max(stop, result[-1][1]))
        elif start < stop:
            result.append((start, stop))
    return result


def complement(stretches: Iterable[Stretch], rows: int) -> list[Stretch]:
    ends = [0, *(end for stretch in joined(stretches) for end in stretch), rows]
    return clip(zip(ends[::2], ends[1::2], strict=True), 0, rows)


def split_evenly(stretches: Sequence[Stretch], rank: int, size: int) -> Stretch:
    """The limits within which `rank` finds an equal part of these sorted stretches."""
    total = length(stretches)

    def row_after(count: int) -> int:
        for start, stop in stretches:
            if count < stop - start:
                return start + count
            count -= stop - start
        return stretches[-1][1] if stretches else 0

    return row_after(total * rank // size) if rank else 0, row_after(total * (rank + 1) // size)
