"""The kinds of rule: what each maximizes, under which threshold, and how it is reported.

A kind's `code` is its place in `KINDS`, and in the enum of kernels/ranges.pxi, which has its optimizer.
"""

from abc import ABC, abstractmethod
from fractions import Fraction

Merit = tuple[Fraction | int, int]


class Kind(ABC):
    code: int
    name: str
    meaning: str  # in words, with the thresholds to fill in
    uses_theta = True  # else its threshold is the minimum support
    is_share = True  # whether its objective is a fraction of 1, rather than a number of rows

    @abstractmethod
    def merit(self, rows: int, hits: int, theta: Fraction) -> Merit:
        """What is maximized, and then what breaks ties."""

    def qualifies(self, rows: int, hits: int, min_rows: int, theta: Fraction) -> bool:
        return rows > 0 and hits >= theta * rows

    def objective(self, rows: int, hits: int, theta: Fraction, mined_rows: int) -> float:
        """What is maximized, as it is reported."""
        return float(self.merit(rows, hits, theta)[0])

    def name_for(self, is_average: bool) -> str:
        return "mean" if is_average and not self.uses_theta else self.name

    def __reduce__(self) -> str:
        return self.name.upper()  # kinds are compared by identity, also on other ranks

    def __str__(self) -> str:
        return self.name


class _Confidence(Kind):
    code, name, meaning = 0, "confidence", "highest confidence on at least {support}"
    uses_theta = False

    def merit(self, rows: int, hits: int, theta: Fraction) -> Merit:
        return Fraction(hits, rows), rows

    def qualifies(self, rows: int, hits: int, min_rows: int, theta: Fraction) -> bool:
        return rows >= min_rows


class _Support(Kind):
    code, name, meaning = 1, "support", "most rows at {confidence}"

    def merit(self, rows: int, hits: int, theta: Fraction) -> Merit:
        return rows, hits

    def objective(self, rows: int, hits: int, theta: Fraction, mined_rows: int) -> float:
        return rows / mined_rows


class _Gain(Kind):
    code, name, meaning = 2, "gain", "most hits beyond {confidence}"
    is_share = False

    def merit(self, rows: int, hits: int, theta: Fraction) -> Merit:
        return hits - theta * rows, rows


KINDS = CONFIDENCE, SUPPORT, GAIN = _Confidence(), _Support(), _Gain()
KIND_NAMED: dict[str, Kind] = {kind.name: kind for kind in KINDS} | {"mean": CONFIDENCE}
