"""A list of rules as a whole: what each step takes, what the steps up to it reach, and what is left for the else."""

import math
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.model.rule_table import RuleTable, nulled, ratios


class Line(NamedTuple):
    """A step, or the else. None stands for what is undefined, or was not stored."""

    rows: int | None
    rate: float | None  # the confidence or the mean
    reached_rate: float | None  # of this line and all before it, as are the next two
    reached_weight: float | None  # as a share of all rows that count, or of their weight
    reached_total: float | None  # as a share of all hits, or of an averaged column's total


class RuleList(NamedTuple):
    family: int
    indices: Array  # of its steps, into the table's records
    has_shares: bool  # a share of the total means nothing if values can be negative, or low ones are sought
    lines: dict[str, list[Line]]  # on the "mined" rows, and any "held out" and "new" ones. The last line is the else


def rule_lists(table: RuleTable) -> list[RuleList]:
    """Returns a list for each family and kind, in the stored order, or none if the rules are no steps."""
    records = table.records
    if not table.form.is_list(records):
        return []
    lists = []
    for family, kind in dict.fromkeys(records[["family", "kind"]].tolist()):
        indices = np.flatnonzero((records["family"] == family) & (records["kind"] == kind))
        indices = indices[records["step"][indices].argsort()]
        described = table.space.families[family]
        has_shares = table.signs[family] > 0 and not (described.scale and described.scale.low < 0)
        lines = {
            name: _lines(steps, base, described.is_average)
            for name, (steps, base) in _samples(table, family, records[indices]).items()
        }
        lists.append(RuleList(family, indices, bool(has_shares), lines))
    return lists


def _samples(table: RuleTable, family: int, steps: Array) -> dict[str, tuple[Array, Array]]:
    """Returns for each set of rows the (rows, weight, total) of every step, and of all rows that count."""
    weights, totals = table.family_sums
    mined = np.array([table.bases["rows"][family], weights[family], totals[family]])
    samples = {"mined": (np.column_stack([steps["rows"], *table.sums_of(steps)]), mined)}
    if table.has_holdout:
        held_out = np.column_stack([steps["holdout_rows"], *table.sums_of(steps, "holdout_")])
        samples["held out"] = held_out, table.other_bases("holdout")[family]
    if "new_rows" in (steps.dtype.names or ()):
        new = np.column_stack([steps["new_rows"], steps["new_weight"], steps["new_total"]])
        base = table.other_bases("new")[family].copy()
        if math.isnan(base[0]) and table.new_data and table.space.families[family].given is None:
            base[0] = table.new_data.rows  # without the target, all rows count
        samples["new"] = new, base
    return samples


def _lines(steps: Array, base: Array, is_average: bool) -> list[Line]:
    rows, weights, totals = np.vstack([steps, base - steps.sum(axis=0)]).T
    _, reached_weights, reached_totals = np.vstack([steps.cumsum(axis=0), base]).T
    rates = np.where(rows > 0, ratios(totals, weights), np.nan)
    if not is_average:  # the else is a difference of rounded sums
        rates = rates.clip(0, 1)
    figures = (
        rates,
        ratios(reached_totals, reached_weights),
        ratios(reached_weights, base[1]),
        ratios(reached_totals, base[2]),
    )
    counts = [None if math.isnan(count) else int(count) for count in rows]
    return [Line(*line) for line in zip(counts, *map(nulled, figures), strict=True)]
