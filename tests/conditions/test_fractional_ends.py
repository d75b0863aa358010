"""Integers compared with numbers that lie between two of them."""

import numpy as np
import pytest
from helpers import mine


@pytest.mark.parametrize(
    ("given", "ends"),
    [("n >= 2.5", (3, 9)), ("n > 2.5", (3, 9)), ("n <= -2.5", (-9, -3)), ("n in [-2.5, 4.5]", (-2, 4))],
)
def test_a_fractional_end_is_rounded_into_the_range(given, ends):
    n = np.arange(-9, 10)
    (rule,) = mine({"x": n, "n": n, "y": n < 99}, numeric="x", given=given, kinds="support")
    assert (rule.low, rule.high) == ends
