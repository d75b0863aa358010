"""Which rules a reader should see first. The stored rules are not affected."""

from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE, KINDS
from mpimine.model.rule_table import RuleTable, subjects_of
from mpimine.model.significance import CONFIRMED, HOLDS, SIGNIFICANCE

SIGNIFICANT, CHANCE, TRIVIAL = range(3)


class Ranking(NamedTuple):
    """One entry for each distinct set of conditions, best first."""

    indices: Array  # into the table's records
    kinds: Array  # bit k is set if the kind with code k found it
    tiers: Array  # SIGNIFICANT; CHANCE, which could explain it; or TRIVIAL, with no lift
    strengths: Array

    def kind_names(self, place: int, is_average: bool) -> list[str]:
        return [kind.name_for(is_average) for kind in KINDS if self.kinds[place] >> kind.code & 1]


def strengths(table: RuleTable) -> Array:
    """Returns each rule's lead over the base rate in standard deviations, times the root of its support.

    It grows with both lift and reach, compares across targets, and does not grow with the table.
    """
    families, base_rates = table.records["family"], table.base_rates(table.records)
    weights, totals = table.sums_of(table.records)
    is_average = table.family_averages[families]
    lead = table.signs[families] * (totals / weights - base_rates)
    # The spread of an averaged column is not counted, so a quarter of its range stands in.
    ranges = np.array([family.scale.high - family.scale.low if family.scale else 1 for family in table.space.families])
    deviation = np.where(is_average, ranges[families] / 4, np.sqrt(np.abs(base_rates * (1 - base_rates))))
    return lead * np.sqrt(weights / table.mined_weight) / np.maximum(deviation, 1e-150)


def rank(table: RuleTable) -> Ranking:
    """Orders the rules by tier and then by strength. The steps of a list keep their order.

    A rule that the holdout confirms is significant too. It keeps its place, so that the holdout chooses no best rule.
    """
    records, strength = table.records, strengths(table)
    tiers = np.where(records["p_value"] >= SIGNIFICANCE, CHANCE, SIGNIFICANT)  # sums have none
    tiers[strength <= 0] = TRIVIAL
    judged = np.where(table.verdicts(records) == CONFIRMED, SIGNIFICANT, tiers) if table.has_holdout else tiers
    kinds, is_repeat = np.left_shift(1, records["kind"]), np.zeros(len(records), bool)
    if table.form.is_list(records):
        return Ranking(np.arange(len(records)), kinds, judged, strength)
    for gap in range(1, len(KINDS)):  # the kinds of a pair are stored side by side
        earlier, later = records[:-gap], records[gap:]
        same = (earlier["family"] == later["family"]) & (earlier["conditions"] == later["conditions"]).all(axis=1)
        kinds[:-gap] |= same * np.left_shift(1, later["kind"])
        is_repeat[gap:] |= same
    order = np.lexsort([-strength, tiers])
    order = order[~is_repeat[order]]
    return Ranking(order, kinds[order], judged[order], strength[order])


def leading_of_pairs(table: RuleTable, ranking: Ranking) -> Array:
    """Returns the places in the ranking of the significant rules, and of those of one pair only the first.

    If that one does not hold on the held-out rows, the pair's first that does is kept too.
    """
    places = np.flatnonzero(ranking.tiers == SIGNIFICANT)
    if not table.form.has_pairs or not len(places):
        return places
    records = table.records[ranking.indices[places]]
    pairs = records["family"].astype(np.int64)
    for attributes in subjects_of(records).T:
        pairs = pairs * len(table.space.attributes) + attributes
    candidates = np.arange(len(places))
    if "adds" in (records.dtype.names or ()):
        candidates = _telling_regions(records, ranking.kinds[places])
    leading = _first_of_each(pairs, candidates)
    if table.has_holdout:
        holding = candidates[table.verdicts(records)[candidates] >= HOLDS]
        leading = np.union1d(leading, _first_of_each(pairs, holding))
    return places[np.sort(leading)]


def _first_of_each(groups: Array, places: Array) -> Array:
    """Returns of these places in `groups` the first that has each value."""
    _, firsts = np.unique(groups[places], return_index=True)
    return places[firsts]


def _telling_regions(records: Array, kinds: Array) -> Array:
    """Returns the places of the ranked regions that may stand for their pair, in the order of their claim.

    One strong attribute gives all its pairs much the same wide region, which would hide the purest. So each family's
    strongest and purest come first, and any other must do better than one attribute alone.
    """
    families, places = records["family"], np.arange(len(records))
    strongest = _first_of_each(families, places)
    # These all have about the minimum support, so the strongest of them is the purest, or nearly.
    confident = places[kinds >> CONFIDENCE.code & 1 > 0]
    purest = _first_of_each(families, confident)
    return np.concatenate([strongest, purest, places[records["adds"] > 0]])
