"""Charts on matplotlib's axes. Only their methods are used, so matplotlib is no dependency."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpimine.base.errors import InputError
from mpimine.output.charts import Along, Plane, Ticks

_CHOSEN, _OTHER, _BASE, _OUTLINE, _EMPTY = "#1f6fb2", "#b8cde0", "#c8442c", "#e8590c", "#b9b4aa"


def draw_on(axes: Any, charts: Sequence[Along | Plane]) -> None:
    """`axes` has one for each chart. A single one is divided among them."""
    given, count = np.ravel(axes).tolist(), len(charts)
    if len(given) == 1 < count:
        given[0].set_axis_off()
        given = [given[0].inset_axes([place / count, 0, 0.8 / count, 1]) for place in range(count)]
    if len(given) < count:
        raise InputError(f"this rule has {count} conditions to draw. Pass as many axes, or one.")
    for axis, chart in zip(given, charts, strict=False):
        if isinstance(chart, Plane):
            _plane(axis, chart)
        else:
            _along(axis, chart)
        axis.set_xlabel(_plain(chart.x_name))
        _set_ticks(axis.xaxis, chart.x_ticks)


def _along(axis: Any, chart: Along) -> None:
    colours = np.where(chart.is_chosen, _CHOSEN, _OTHER).tolist()
    axis.bar(
        np.arange(len(chart.rates)) + 0.5,
        chart.rates - chart.y_ticks[0][0],
        0.9,
        bottom=chart.y_ticks[0][0],
        color=colours,
    )
    axis.axhline(chart.measure.base, color=_BASE, linestyle="--", label=chart.measure.base_text)
    _set_ticks(axis.yaxis, chart.y_ticks)
    axis.set(ylim=(chart.y_ticks[0][0], chart.y_ticks[-1][0]), title=chart.mark[2] if chart.mark else "")
    axis.set_ylabel(_plain(f"{chart.measure.name} of {chart.measure.target}"))
    axis.tick_params("x", labelrotation=0 if chart.has_ranks else 60)
    axis.legend()


def _plane(axis: Any, chart: Plane) -> None:
    axis.set_facecolor(_EMPTY)
    cells = axis.pcolormesh(chart.rates.T, cmap="Blues", vmin=chart.limits[0], vmax=chart.limits[1])
    axis.figure.colorbar(cells, ax=axis, label=_plain(f"{chart.measure.name} of {chart.measure.target}"))
    for x, y, dx, dy in chart.outline:
        axis.plot([x, x + dx], [y, y + dy], color=_OUTLINE)
    axis.set_ylabel(_plain(chart.y_name))
    _set_ticks(axis.yaxis, chart.y_ticks)


def _set_ticks(side: Any, ticks: Ticks) -> None:
    side.set_ticks([at for at, _ in ticks], [_plain(label) for _, label in ticks])


def _plain(text: str) -> str:
    """Between dollar signs, matplotlib would read TeX."""
    return text.replace("$", r"\$")
