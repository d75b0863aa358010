"""Which targets there are, and which rows count for them."""

import numpy as np
from helpers import mine, mixed_table


def test_an_excluded_column_is_no_default_target():
    assert {rule.target for rule in mine(mixed_table(200), exclude="noise")} == {"signal"}


def test_a_target_that_is_missing_only_after_the_surveyed_rows_is_unknown_there():
    x = np.arange(5000)
    amount = np.where(x < 4000, x + 2.0, np.nan)
    (rule,) = mine({"x": x, "amount": amount}, targets="amount > 0", kinds="support")
    assert (rule.high, rule.rows, rule.hits) == (3999, 4000, 4000)
