"""What the held-out rows say of a rule. Its *lead* is how far its rate or mean is better than the base."""

import numpy as np

from mpimine.base.columns import Array

UNJUDGED, FAILS, FADES, HOLDS, CONFIRMED = range(5)
VERDICT_NAMES = (None, "fails", "fades", "holds", "confirmed")


def verdicts(mined_lead: Array, held_out_lead: Array, least_lead: Array) -> Array:
    """`least_lead` is that of the low end of the held-out interval. It is NaN for sums, which have no interval."""
    is_unjudged = (mined_lead <= 0) | np.isnan(held_out_lead)
    cases = [is_unjudged, held_out_lead <= 0, least_lead > 0, held_out_lead < mined_lead / 2]
    return np.select(cases, [UNJUDGED, FAILS, CONFIRMED, FADES], HOLDS)
