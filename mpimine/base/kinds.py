"""The kinds of rule: what each maximizes, under which threshold, and how it is reported.

A kind's `code` is its place in `KINDS`, and in the enum of kernels/ranges.pxi, which has its optimizer.
"""

from typing import NamedTuple


class Kind(NamedTuple):
    """`search/quality.py` has its arithmetic."""

    code: int
    name: str
    meaning: str  # in words, with the thresholds to fill in
    uses_theta: bool = True  # else its threshold is the minimum support
    is_share: bool = True  # whether its objective is a fraction of 1, rather than a number of rows

    def name_for(self, is_average: bool) -> str:
        return "mean" if is_average and not self.uses_theta else self.name

    def __reduce__(self) -> str:
        return self.name.upper()  # kinds are compared by identity, also on other ranks

    def __str__(self) -> str:
        return self.name


CONFIDENCE = Kind(0, "confidence", "highest confidence on at least {support}", uses_theta=False)
SUPPORT = Kind(1, "support", "most rows at {confidence}")
GAIN = Kind(2, "gain", "most hits beyond {confidence}", is_share=False)
KINDS = CONFIDENCE, SUPPORT, GAIN
KIND_NAMED: dict[str, Kind] = {kind.name: kind for kind in KINDS} | {"mean": CONFIDENCE}
