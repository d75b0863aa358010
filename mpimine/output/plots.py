"""The picture of a pair, as SVG: confidence along an attribute, or over the plane of two."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpimine.base.columns import Array, Column
from mpimine.base.errors import InputError
from mpimine.base.keys import to_ends
from mpimine.base.kinds import KINDS
from mpimine.base.writing import check_writable, replacing
from mpimine.conditions.clauses import Clause
from mpimine.model.forms.regions import box_keys
from mpimine.model.profiles import MAX_PAIRS, Profile
from mpimine.model.ranking import rank
from mpimine.model.run import Run
from mpimine.model.wording import percent
from mpimine.output.templating import render, shade

_SHADES = 24
_TICK_STEPS = (*(digit * 10.0**power for power in range(-6, -1) for digit in (1, 2, 5)), 0.1, 0.2, 0.25)
_FEW_ROWS = 30  # a bar on fewer is faded


@dataclass(frozen=True, repr=False)
class Plot:
    """A picture that shows itself in a notebook."""

    svg: str

    def save(self, path: str | os.PathLike[str]) -> None:
        if not os.fspath(path).lower().endswith(".svg"):
            raise InputError(f"a plot is SVG, so end the name of {path} in .svg.")
        check_writable([os.fspath(path)], [])
        with replacing(os.fspath(path)) as temporary, open(temporary, "w", encoding="utf-8") as file:
            file.write(self.svg)

    def _repr_svg_(self) -> str:
        return self.svg


def plot_rule(run: Run, rule: Any) -> Plot:
    """The picture of one of the run's rules, or with None of the best."""
    table = run.table
    if rule is None:
        indices = rank(table).indices[:1].tolist()
    else:
        near = np.flatnonzero((table.records["rows"] == rule.rows) & (table.records["hits"] == rule.hits))
        indices = [index for index, other in zip(near, table.rules(table.records[near]), strict=True) if other == rule]
    if not indices:
        raise InputError("this result has no such rule to plot. Pass one of its own `rules`.")
    if not can_draw(run, indices[0]):
        raise InputError(
            f"counts are kept only for the {MAX_PAIRS} leading pairs, and not in saved rules. "
            "Mine this pair again, with `numeric` and `targets`, to plot it."
        )
    panels = draw(run, indices[0])
    return Plot(panels[0] if len(panels) == 1 else render("stack.svg", panels=panels))


def can_draw(run: Run, index: int) -> bool:
    return all(key in run.profiles for key in run.table.form.profile_keys(run.table.records, index))


def draw(run: Run, index: int) -> list[str]:
    """The pair of the record at `index`, with that rule set off. A subgroup has a picture for each condition."""
    table, record = run.table, run.table.records[index]
    base_rate, pictures = float(table.family_rates[record["family"]]), []
    for place, key in enumerate(table.form.profile_keys(table.records, index)):
        profile, columns = run.profiles[key], [table.space.attributes[attribute] for attribute in key[1:]]
        target = table.space.families[record["family"]].target
        labels = {"target": target, "x_name": columns[0].name, "base_rate": percent(base_rate)}
        if len(columns) == 2:
            pictures.append(render("plane.svg", **labels, **_plane(profile, columns, box_keys(record["conditions"]))))
            continue
        near = range(max(0, index - 2), min(len(table.records), index + 3))  # the kinds of a pair are side by side
        siblings = [table.records[other] for other in near if key in table.form.profile_keys(table.records, other)]
        ranges = [(KINDS[each["kind"]].name, each["conditions"][place]) for each in (record, *siblings)]
        pictures.append(render("along.svg", **labels, **_along(profile, columns[0], ranges, base_rate)))
    return pictures


def _along(profile: Profile, column: Column, ranges: list[tuple[str, Any]], base_rate: float) -> dict[str, Any]:
    """`ranges` has kinds and their conditions, first the one to set off."""
    (ends,), rates = profile.ends, profile.bins.rates
    most = max(rates.max(), base_rate)
    step = next((step for step in _TICK_STEPS if 4 * step >= most), most / 4)
    width = 500 / len(rates)
    kinds: dict[tuple[int, int], dict[str, bool]] = {}

    def height(rate: float) -> float:
        return round(200 - 145 * rate / (4 * step), 1)

    for kind, condition in ranges:
        if condition["low"] <= condition["high"]:
            kinds.setdefault(_covered(ends, condition["low"], condition["high"]), {})[kind] = True
    first, stop = next(iter(kinds), (0, 0))
    spans = zip(to_ends(ends[:, 0], column), to_ends(ends[:, 1], column), strict=True)
    names = [(str(Clause(column, *span)), first <= place < stop) for place, span in enumerate(spans)]
    bins = [
        {
            "x": round(48 + place * width, 1),
            "width": round(width - min(1, width / 8), 1),
            "top": height(rate),
            "size": max(0.5, round(36 * rows / profile.bins.rows.max(), 1)),
            "is_thin": rows < _FEW_ROWS <= profile.bins.rows.max() / 4,
            "chosen": is_chosen,
            "tip": f"{name}: {percent(rate)} of {rows:,} rows",
        }
        for place, (rate, rows, (name, is_chosen)) in enumerate(
            zip(rates, profile.bins.rows, [*names, *profile.labels], strict=True)
        )
    ]
    named = [(round(48 + (len(ends) + n + 0.5) * width, 1), name) for n, (name, _) in enumerate(profile.labels)]
    letters = int(width / 6) if not len(ends) else 7
    return {
        "bins": bins,
        "marks": [
            {"left": round(48 + a * width, 1), "right": round(48 + b * width, 1), "label": ", ".join(names)}
            for (a, b), names in kinds.items()
        ],
        "base_y": height(base_rate),
        "most_rows": _short(int(profile.bins.rows.max())),
        "y_ticks": [(height(n * step), f"{100 * n * step:g}%") for n in range(5)],
        "x_ticks": _ticks(ends, column, 48, width * len(ends)) + [(x, name[:letters]) for x, name in named],
    }


def _plane(profile: Profile, columns: list[Column], boxes: Array) -> dict[str, Any]:
    rates = profile.bins.rates
    most = float(rates[profile.bins.rows >= np.median(profile.bins.rows[profile.bins.rows > 0]) / 2].max()) or 1.0
    levels = np.where(profile.bins.rows > 0, np.rint(np.minimum(rates / most, 1) * _SHADES), -1)
    inside = np.zeros(np.add(rates.shape, 2), bool)
    for box in boxes:
        (left, right), (bottom, top) = (_covered(ends, *side) for ends, side in zip(profile.ends, box, strict=True))
        inside[left + 1 : right + 1, bottom + 1 : top + 1] = True
    sides = [f"M{x} {y - 1}v1" for x, y in np.argwhere(inside[1:] != inside[:-1]).tolist()]
    sides += [f"M{x - 1} {y}h1" for x, y in np.argwhere(inside[:, 1:] != inside[:, :-1]).tolist()]
    return {
        "y_name": columns[1].name,
        "columns": rates.shape[0],
        "rows": rates.shape[1],
        "shades": [
            (shade(level / _SHADES), "".join(f"M{x} {y}h1v1h-1z" for x, y in np.argwhere(levels == level).tolist()))
            for level in np.unique(levels[levels >= 0])
        ],
        "outline": "".join(sides),
        "legend": [(shade(n / 5), percent(most * n / 5)) for n in range(5, -1, -1)],
        "x_ticks": _ticks(profile.ends[0], columns[0], 84, 380),
        "y_ticks": _ticks(profile.ends[1], columns[1], 362, -350),
    }


def _covered(ends: Array, low: int, high: int) -> tuple[int, int]:
    """The bins that a range of keys reaches into, half-open."""
    return int(np.searchsorted(ends[:, 1], low)), int(np.searchsorted(ends[:, 0], high, "right"))


def _ticks(ends: Array, column: Column, origin: float, length: float) -> list[tuple[float, str]]:
    """Each names the least value of its bin."""
    count = 4 if column.kind == "timestamp" else 6
    places = range(0, len(ends), math.ceil(len(ends) / count) or 1)
    labels = map(_short, to_ends(ends[places, 0], column))
    return [(round(origin + (p + 0.5) * length / len(ends), 1), text) for p, text in zip(places, labels, strict=True)]


def _short(end: int | float | str) -> str:
    if isinstance(end, str):
        return end[:16].replace("T", " ")
    return f"{end:.0f}" if 100 <= abs(end) < 1e7 else f"{end:.3g}"
