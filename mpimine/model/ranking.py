"""Which rules a reader should see first. The stored rules are not affected."""

from dataclasses import dataclass

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.settings import KINDS
from mpimine.model.rule_table import RuleTable
from mpimine.model.significance import SIGNIFICANCE

SIGNIFICANT, CHANCE, TRIVIAL = range(3)


@dataclass(frozen=True)
class Ranking:
    """One entry for each distinct range or region, best first."""

    indices: Array  # into the table's records
    kinds: Array  # bit k is set if KINDS[k] found it
    tiers: Array  # SIGNIFICANT; CHANCE, which could explain it; or TRIVIAL, with no lift
    strengths: Array

    def kind_names(self, place: int) -> list[str]:
        return [kind for bit, kind in enumerate(KINDS) if self.kinds[place] >> bit & 1]


def strengths(records: Array, base_rates: Array, mined_rows: int) -> Array:
    """The lead over the base rate in standard deviations of the target, times the root of the support.

    It grows with both lift and reach, compares across targets, and does not grow with the table.
    """
    lead = records["hits"] / records["rows"] - base_rates
    return lead * np.sqrt(records["rows"] / mined_rows / np.maximum(base_rates * (1 - base_rates), 1e-300))


def added_value(records: Array, mined_rows: int) -> Array:
    """What a region adds over either attribute alone, with gain as a share of the rows so that kinds compare."""
    return records["adds"] / np.where(records["kind"] == KINDS.index("gain"), mined_rows, 1)


def rank(table: RuleTable) -> Ranking:
    records = table.records
    strength = strengths(records, table.base_rates(records), table.mined_rows)
    tiers = np.where(strength <= 0, TRIVIAL, np.where(records["p_value"] < SIGNIFICANCE, SIGNIFICANT, CHANCE))
    kinds, repeated = np.left_shift(1, records["kind"]), np.zeros(len(records), bool)
    for gap in (1, 2):  # the kinds of a pair are stored side by side
        same = _same_rows(records[gap:], records[:-gap])
        kinds[:-gap] |= same * np.left_shift(1, records["kind"][gap:])
        repeated[gap:] |= same
    order = np.lexsort([-strength, *([-added_value(records, table.mined_rows)] if table.is_regions else []), tiers])
    order = order[~repeated[order]]
    return Ranking(order, kinds[order], tiers[order], strength[order])


def _same_rows(a: Array, b: Array) -> Array:
    place = ("second",) if "boxes" in (a.dtype.names or ()) else ("low", "high")
    same = np.logical_and.reduce([a[name] == b[name] for name in ("family", "attribute", "rows", "hits", *place)])
    for index in np.flatnonzero(same) if place == ("second",) else ():
        same[index] = np.array_equal(a["boxes"][index], b["boxes"][index])
    return same
