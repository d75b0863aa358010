"""Slow and plain answers to compare with. Nothing here comes from mpimine."""

from fractions import Fraction
from itertools import accumulate, combinations_with_replacement

KINDS = ("confidence", "support", "gain")


def merit(kind, rows, hits, min_rows, theta):
    """What is maximized, ties included; None if the range does not qualify."""
    if rows == 0:
        return None
    if kind == "confidence":
        return (Fraction(hits, rows), rows) if rows >= min_rows else None
    gain = hits * theta.denominator - theta.numerator * rows
    if gain < 0:
        return None
    return (rows, hits) if kind == "support" else (gain, rows)


def best_span(kind, u, v, min_rows=1, theta=Fraction(1, 2)):
    """(start, stop, rows, hits) by trying every range, lowest first."""
    rows, hits = [0, *accumulate(map(int, u))], [0, *accumulate(map(int, v))]
    filled = [i for i in range(len(u)) if u[i]]
    best = most = None
    for place, start in enumerate(filled):
        for last in filled[place:]:
            counts = rows[last + 1] - rows[start], hits[last + 1] - hits[start]
            score = merit(kind, *counts, min_rows, theta)
            if score is not None and (most is None or score > most):
                best, most = (start, last + 1, *counts), score
    return best


def best_rule(kind, x, y, min_rows=1, theta=Fraction(1, 2)):
    """(low, high, rows, hits) over all ranges. Rows where x or y is None or NaN do not count."""
    tally = {}
    for value, truth in zip(x, y, strict=True):
        if value is not None and value == value and truth is not None:
            rows, hits = tally.get(value, (0, 0))
            tally[value] = rows + 1, hits + bool(truth)
    values = sorted(tally)
    span = best_span(kind, [tally[a][0] for a in values], [tally[a][1] for a in values], min_rows, theta)
    return span and (values[span[0]], values[span[1] - 1], span[2], span[3])


def best_rectangle(kind, u, v, min_rows, theta):
    """(first column, last column, first row, last row, rows, hits) of grids given as lists of columns."""
    found = []
    for a, a2 in combinations_with_replacement(range(len(u)), 2):
        for b, b2 in combinations_with_replacement(range(len(u[0])), 2):
            cells = [(i, j) for i in range(a, a2 + 1) for j in range(b, b2 + 1) if u[i][j]]
            rows, hits = (sum(grid[i][j] for i, j in cells) for grid in (u, v))
            score = merit(kind, rows, hits, min_rows, theta)
            if score is not None and {a, a2} <= {i for i, _ in cells} and {b, b2} <= {j for _, j in cells}:
                found.append((score, (-a, -b, -b2), (a, a2, b, b2, rows, hits)))
    return max(found)[2] if found else None


def monotone_counts(u, v):
    """(rows, hits) of every connected x-monotone region."""
    intervals, counts = list(combinations_with_replacement(range(len(u[0])), 2)), set()

    def extend(column, previous, rows, hits):
        for low, high in intervals if column < len(u) else ():
            if previous is None or (low <= previous[1] and previous[0] <= high):
                more = rows + sum(u[column][low : high + 1]), hits + sum(v[column][low : high + 1])
                counts.add(more)
                extend(column + 1, (low, high), *more)

    for first in range(len(u)):
        extend(first, None, 0, 0)
    return counts


def hull_corners(counts):
    """The corners of the upper convex hull of these (rows, hits) and the origin, less the origin."""
    corners, (rows, hits) = [], (0, 0)
    while further := [(Fraction(h - hits, r - rows), r, h) for r, h in counts if r > rows]:
        _, rows, hits = max(further)
        corners.append((rows, hits))
    return corners
