"""What a picture shows, whatever draws it: bars along an attribute, or the cells of a plane."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.columns import Array, Column
from mpimine.base.keys import HIGHEST, LOWEST, End, to_ends
from mpimine.conditions.clauses import Clause
from mpimine.model.forms.regions import box_keys
from mpimine.model.profiles import Profile, without_slivers
from mpimine.model.run import Run
from mpimine.model.wording import number_text, percent

_FEW_ROWS = 30  # a bar on fewer is faded, and does not set the scale

Ticks = list[tuple[float, str]]  # at so many bins from the start


class Measure(NamedTuple):
    """What the heights or the shades mean."""

    target: str
    is_average: bool
    base: float

    @property
    def name(self) -> str:
        return "mean" if self.is_average else "confidence"

    @property
    def base_text(self) -> str:
        return f"base {'mean' if self.is_average else 'rate'} {self.text(self.base)}"

    def text(self, rate: float) -> str:
        return number_text(rate) if self.is_average else percent(rate)


class Along(NamedTuple):
    measure: Measure
    x_name: str
    names: list[str]  # of each bin, as are the next four
    rates: Array
    rows: Array
    is_chosen: Array
    is_thin: Array
    mark: tuple[int, int, str] | None  # the bins of the rule's range, and its ends in words
    x_ticks: Ticks
    y_ticks: Ticks  # at rates; the first and the last are the limits
    has_ranks: bool  # rather than only named values


class Plane(NamedTuple):
    measure: Measure
    x_name: str
    y_name: str
    rates: Array  # NaN where a cell is empty
    limits: tuple[float, float]
    outline: list[tuple[int, int, int, int]]  # the sides of cells, as (x, y, dx, dy)
    x_ticks: Ticks
    y_ticks: Ticks


def can_draw(run: Run, index: int) -> bool:
    return all(key in run.profiles for key in run.table.form.profile_keys(run.table.records, index))


def charts_of(run: Run, index: int) -> list[Along | Plane]:
    """The pair of the record at `index`, with that rule set off. A subgroup has a chart for each condition."""
    table, record, charts = run.table, run.table.records[index], list[Along | Plane]()
    family = table.space.families[record["family"]]
    measure = Measure(family.target, family.is_average, float(table.family_rates[record["family"]]))
    for place, key in enumerate(table.form.profile_keys(table.records, index)):
        profile, columns = run.profiles[key], [table.space.attributes[attribute] for attribute in key[1:]]
        if len(columns) == 2:
            charts.append(_plane(measure, profile, columns, box_keys(record["conditions"])))
        else:
            charts.append(_along(measure, profile, columns[0], record["conditions"][place]))
    return charts


def _along(measure: Measure, profile: Profile, column: Column, condition: Any) -> Along:
    has_range = condition["low"] <= condition["high"]
    profile = without_slivers(
        profile, _covered(profile.ends[0], condition["low"], condition["high"]) if has_range else ()
    )
    (ends,), (rows, _, _), rates, mark = profile.ends, profile.bins, profile.bins.rates, None
    names = [str(Clause(column, *span)) for span in zip(*(to_ends(each, column) for each in ends.T), strict=True)]
    is_chosen = np.array([False] * len(ends) + [chosen for _, chosen in profile.labels])
    if has_range:
        first, stop = _covered(ends, condition["low"], condition["high"])
        is_chosen[first:stop], mark = True, (first, stop, _range_label(column, condition))
    is_thin = (rows < _FEW_ROWS) & (rows.max() >= 4 * _FEW_ROWS)
    scaled = np.append(rates[~is_thin | is_chosen], measure.base)
    named = [(len(ends) + place + 0.5, name) for place, (name, _) in enumerate(profile.labels)]
    x_ticks = _ticks(ends, column)[: 3 if named else None] + named
    y_ticks = rate_ticks(measure, scaled.min() if measure.is_average else 0, scaled.max())
    names += [name for name, _ in profile.labels]
    return Along(measure, column.name, names, rates, rows, is_chosen, is_thin, mark, x_ticks, y_ticks, len(ends) > 0)


def _range_label(column: Column, condition: Any) -> str:
    """A simple rule's ends are short as they are, and it may lack either."""
    is_round = "is_round" in condition.dtype.names and condition["is_round"]

    def text(end: str, lacking: np.int64) -> str | None:
        if is_round and condition[end] == lacking:
            return None
        (value,) = to_ends(np.array([condition[end]]), column)
        return f"{value:.7g}" if is_round and isinstance(value, float) else _short(value)

    low, high = text("low", LOWEST), text("high", HIGHEST)
    if low and high:
        return low if low == high else f"{low} to {high}"
    return f"from {low}" if low else f"up to {high}" if high else "any value"


def _plane(measure: Measure, profile: Profile, columns: Sequence[Column], boxes: Array) -> Plane:
    rows, is_filled = profile.bins.rows, profile.bins.weights > 0
    rates = np.where(is_filled, profile.bins.rates, np.nan)
    sure = rates[is_filled & (rows >= np.median(rows[is_filled]) / 2)]
    low = float(sure.min()) if measure.is_average else 0.0
    inside = np.zeros(np.add(rates.shape, 2), bool)
    for box in boxes:
        (left, right), (bottom, top) = (_covered(ends, *side) for ends, side in zip(profile.ends, box, strict=True))
        inside[left + 1 : right + 1, bottom + 1 : top + 1] = True
    outline = [(x, y - 1, 0, 1) for x, y in np.argwhere(inside[1:] != inside[:-1]).tolist()]
    outline += [(x - 1, y, 1, 0) for x, y in np.argwhere(inside[:, 1:] != inside[:, :-1]).tolist()]
    limits = low, float(sure.max()) if sure.max() > low else low + max(1, abs(low))
    x_ticks, y_ticks = map(_ticks, profile.ends, columns)
    return Plane(measure, columns[0].name, columns[1].name, rates, limits, outline, x_ticks, y_ticks)


def _covered(ends: Array, low: int, high: int) -> tuple[int, int]:
    """The bins that a range of keys reaches into, half-open."""
    return int(np.searchsorted(ends[:, 1], low)), int(np.searchsorted(ends[:, 0], high, "right"))


def _ticks(ends: Array, column: Column) -> Ticks:
    """Each names the least value of its bin."""
    count = {"timestamp": 2, "date": 3}.get(column.kind, 5)
    places = range(0, len(ends), math.ceil(len(ends) / count) or 1)
    return [(place + 0.5, _short(end)) for place, end in zip(places, to_ends(ends[places, 0], column), strict=True)]


def rate_ticks(measure: Measure, low: float, high: float) -> Ticks:
    """Round numbers, from below `low` to `high` or above."""
    span = max(high - low, abs(high) * 1e-6) or 1.0
    unit = 10.0 ** math.floor(math.log10(span / 4))
    step = next(unit * digit for digit in (1, 2, 2.5, 5, 10) if 4 * unit * digit >= span)
    first = math.ceil(low / step) - 1 if measure.is_average else 0
    values = [number * step for number in range(first, max(first + 1, math.ceil(high / step - 1e-9)) + 1)]
    return [(value, f"{value:.7g}" if measure.is_average else f"{100 * value:g}%") for value in values]


def _short(end: End) -> str:
    if isinstance(end, str):
        return end[:16].replace("T", " ")
    return f"{end:.0f}" if 100 <= abs(end) < 1e7 else f"{end:.3g}"
