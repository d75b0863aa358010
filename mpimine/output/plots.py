"""Charts as SVG. They are as wide as a phone, so that their text is never scaled down."""

from __future__ import annotations

import os
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpimine.base.errors import InputError
from mpimine.base.writing import check_writable, replacing
from mpimine.model.profiles import MAX_PAIRS
from mpimine.model.ranking import rank
from mpimine.model.run import Run
from mpimine.output.charts import Along, Plane, Ticks, can_draw, charts_of
from mpimine.output.templating import render, shade

_WIDTH, _LEFT, _BARS_WIDTH = 350, 46, 298
_FLOOR, _BARS_HEIGHT = 160, 125
_PLANE_LEFT, _PLANE_FLOOR, _PLANE_SIZE = 66, 280, 272
_ALONG_HEIGHT, _VALUES_RIGHT = 260, 242
_LETTER = 7.6  # the width of one, at most
_SHADES = 24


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


def plot_rule(run: Run, rule: Any, axes: Any = None) -> Plot:
    """The picture of one of the run's rules, or with None of the best. It is also drawn on any matplotlib `axes`."""
    table = run.table
    if rule is None:
        indices = rank(table).indices[:1].tolist()
    else:
        near = np.flatnonzero(table.records["rows"] == rule.rows)
        indices = [index for index, other in zip(near, table.rules(table.records[near]), strict=True) if other == rule]
    if not indices:
        raise InputError("this result has no such rule to plot. Pass one of its own `rules`.")
    if not can_draw(run, indices[0]):
        raise InputError(
            f"counts are kept for at most the {MAX_PAIRS} leading pairs, and not in rules that an earlier release "
            "saved. Mine this pair again, with `numeric` and `targets`, to plot it."
        )
    charts = charts_of(run, indices[0])
    if axes is not None:
        from mpimine.output.axes import draw_on

        draw_on(axes, charts)
    panels = list(map(svg_of, charts))
    if len(panels) == 1:
        return Plot(panels[0])
    return Plot(render("stack.svg", panels=panels, heights=[_layout(chart)[1]["height"] for chart in charts]))


def svg_of(chart: Along | Plane) -> str:
    template, layout = _layout(chart)
    return render(template, measure=chart.measure, x_name=chart.x_name, **layout)


def _layout(chart: Along | Plane) -> tuple[str, dict[str, Any]]:
    if isinstance(chart, Plane):
        return "plane.svg", _plane(chart)
    return ("along.svg", _along(chart)) if chart.has_ranks else ("values.svg", _values(chart))


def _values(chart: Along) -> dict[str, Any]:
    """Named values get a bar each, one below the other, so that their names have room."""
    names, x_label = [_lines(name, 20, 4) for name in chart.names], _lines(chart.x_name, 40, 3)
    left = round(10 + _LETTER * max(len(line) for lines in names for line in lines))
    low, high = chart.y_ticks[0][0], chart.y_ticks[-1][0]

    def right(rate: float) -> float:
        return round(left + (_VALUES_RIGHT - left) * (min(max(rate, low), high) - low) / (high - low), 1)

    top = y = 14 * len(x_label) + 6
    bars = []
    for place, lines in enumerate(names):
        size, rows = 7 + 13 * len(lines), int(chart.rows[place])
        bar = {"y": y + size / 2, "lines": lines, "right": right(chart.rates[place]), **_bin(chart, place)}
        shown_rows = f"{rows:,}" if rows < 10**6 else f"{rows / 10**6:,.{int(rows < 10**9)}f}M"
        bars.append(bar | {"rate": chart.measure.text(chart.rates[place]), "rows": shown_rows})
        y += size
    base_x = right(chart.measure.base)
    return {"x_label": x_label, "bars": bars, "left": left, "top": top, "base_x": base_x, "height": y + 24}


def _bin(chart: Along, place: int) -> dict[str, Any]:
    tip = f"{chart.names[place]}: {chart.measure.text(chart.rates[place])} of {chart.rows[place]:,} rows"
    return {"is_thin": chart.is_thin[place], "chosen": chart.is_chosen[place], "tip": tip}


def _along(chart: Along) -> dict[str, Any]:
    width, low, high = _BARS_WIDTH / len(chart.rates), chart.y_ticks[0][0], chart.y_ticks[-1][0]

    def height(rate: float) -> float:
        return round(_FLOOR - _BARS_HEIGHT * (min(max(rate, low), high) - low) / (high - low), 1)

    bins = [
        {
            "x": round(_LEFT + place * width, 1),
            "top": height(rate),
            "size": max(0.5, round(18 * rows / chart.rows.max(), 1)),
            **_bin(chart, place),
        }
        for place, (rate, rows) in enumerate(zip(chart.rates, chart.rows, strict=True))
    ]
    mark = None
    if chart.mark:
        left, right = (round(_LEFT + place * width, 1) for place in chart.mark[:2])
        mark = {"left": left, "right": right, "label": chart.mark[2], "x": _inside((left + right) / 2, chart.mark[2])}
    return {
        "bins": bins,
        "width": round(width - min(1, width / 8), 1),
        "mark": mark,
        "base_y": height(chart.measure.base),
        "y_ticks": [(height(rate), label) for rate, label in chart.y_ticks],
        "x_ticks": _placed(chart.x_ticks, _LEFT, width, 16),
        "x_label": _lines(chart.x_name, 42, 2),
        "height": _ALONG_HEIGHT,
    }


def _plane(chart: Plane) -> dict[str, Any]:
    (low, high), (columns, rows) = chart.limits, chart.rates.shape
    levels = np.rint(np.clip((chart.rates - low) / (high - low), 0, 1) * _SHADES)
    return {
        "x_label": _cut(chart.x_name, 42),
        "y_name": chart.y_name,
        "y_label": _cut(chart.y_name, 38),
        "scale": (_PLANE_SIZE / columns, -_PLANE_SIZE / rows),
        "shades": [
            (shade(level / _SHADES), "".join(f"M{x} {y}h1v1h-1z" for x, y in np.argwhere(levels == level).tolist()))
            for level in np.unique(levels[np.isfinite(levels)])
        ],
        "outline": "".join(f"M{x} {y}l{dx} {dy}" for x, y, dx, dy in chart.outline),
        "legend": [shade(step / 7) for step in range(8)],
        "limits": [chart.measure.text(low), chart.measure.text(high)],
        "x_ticks": _placed(chart.x_ticks, _PLANE_LEFT, _PLANE_SIZE / columns, 16),
        "y_ticks": [(round(_PLANE_FLOOR - at * _PLANE_SIZE / rows, 1), label[:10]) for at, label in chart.y_ticks],
    }


def _placed(ticks: Ticks, origin: float, width: float, letters: int) -> list[tuple[float, float, str]]:
    """Where each tick is, where the middle of its label is, and the label."""
    labels = [(round(origin + at * width, 1), _cut(label, letters)) for at, label in ticks]
    return [(x, _inside(x, label), label) for x, label in labels]


def _inside(middle: float, label: str) -> float:
    half = _LETTER * len(label) / 2
    return round(min(max(middle, half), _WIDTH - half), 1)


def _lines(text: str, letters: int, most: int) -> list[str]:
    return textwrap.wrap(text, letters, max_lines=most, placeholder="\N{HORIZONTAL ELLIPSIS}") or [""]


def _cut(text: str, letters: int) -> str:
    return text if len(text) <= letters else text[: letters - 1] + "\N{HORIZONTAL ELLIPSIS}"
