"""The order in which rules are shown."""

import numpy as np
from helpers import mine

X = np.arange(10_000)


def leading_targets(**targets):
    return [rule.target for rule in mine({"x": X, **targets}, kinds="confidence", min_rows=1000).best()]


def test_a_lead_counts_in_standard_deviations_of_its_target():
    rare = (X < 1000) & (X % 5 == 0)  # from 2% to 20%: a lead of 0.18, or 1.3 deviations
    common = np.where(X < 1000, X % 5 > 0, X % 2 == 0)  # from 53% to 80%: a lead of 0.27, or 0.5 deviations
    assert leading_targets(rare=rare, common=common) == ["rare", "common"]


def test_of_equal_leads_the_wider_range_comes_first():
    narrow = (X < 1000) | ((X >= 2000) & (X % 2 == 0))  # both hold in half of all rows
    assert leading_targets(narrow=narrow, wide=X < 5000) == ["wide", "narrow"]
