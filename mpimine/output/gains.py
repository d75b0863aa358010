"""The cumulative gains chart of a list, as SVG."""

from mpimine.model.lists import RuleList
from mpimine.model.run import Run
from mpimine.output.charts import Measure, Ticks, rate_ticks
from mpimine.output.templating import render

_LEFT, _FLOOR, _WIDTH, _HEIGHT = 46, 228, 286, 196
_MARGIN = 1.15  # the axes end past the last step, and not at 100%, where small steps would crowd into a corner
_LABEL_SIZE = 11

Point = tuple[float, float]


def gains_svg(run: Run, rule_list: RuleList) -> str:
    """Draws the share of the hits against that of the rows. Where a share means nothing, the mean so far stands in."""
    family, curves = run.table.space.families[rule_list.family], _curves(rule_list)
    taken = max(points[-2][0] for points in curves.values())
    x_ticks = _share_ticks(_MARGIN * taken if rule_list.has_shares else 1)
    right = x_ticks[-1][0]
    lines = {name: [*points[:-1], _cut_at(right, *points[-2:])] for name, points in curves.items()}
    heights = [y for points in lines.values() for _, y in points]
    if rule_list.has_shares:
        y_name = f"share of the {'total' if family.is_average else 'hits'} caught"
        y_ticks, random = _share_ticks(max(right, *heights)), [(0.0, 0.0), (right, right)]
    else:
        base = float(run.table.family_rates[rule_list.family])
        y_ticks = rate_ticks(Measure(family.target, True, base), min(base, *heights), max(base, *heights))
        y_name, random = "mean so far", [(0.0, base), (right, base)]
    low, high = y_ticks[0][0], y_ticks[-1][0]

    def placed(points: list[Point]) -> list[Point]:
        return [
            (round(_LEFT + _WIDTH * x / right, 1), round(_FLOOR - _HEIGHT * (y - low) / (high - low), 1))
            for x, y in points
        ]

    drawn = []
    for name, points in lines.items():
        start = (0, 0 if rule_list.has_shares else points[0][1])
        drawn.append({"name": name, "line": placed([start, *points]), "steps": placed(points[:-1])})
    return render(
        "gains.svg",
        x_name=f"share of the {'rows' if run.table.space.weight is None else 'weight'} taken",
        y_name=y_name,
        curves=[*drawn, {"name": "random", "line": placed(random), "steps": []}],
        numbers=_step_numbers(placed(lines["mined"][:-1])),
        x_ticks=[(placed([(share, low)])[0][0], label) for share, label in x_ticks],
        y_ticks=[(placed([(0, value)])[0][1], label) for value, label in y_ticks],
    )


def _curves(rule_list: RuleList) -> dict[str, list[Point]]:
    """Returns a point for each step and one for the else, for each set of rows on which all are known."""
    curves = {}
    for name, lines in rule_list.lines.items():
        points = [
            (each.reached_weight, each.reached_total if rule_list.has_shares else each.reached_rate) for each in lines
        ]
        known = [(x, y) for x, y in points if x is not None and y is not None]
        if len(known) == len(lines):
            curves[name] = known
    return curves


def _share_ticks(most: float) -> Ticks:
    return rate_ticks(Measure("", False, 0), 0, min(most, 1))


def _cut_at(right: float, last_step: Point, end: Point) -> Point:
    """Returns where the line of the else leaves the chart."""
    (x, y), (end_x, end_y) = last_step, end
    return end if end_x <= right else (right, y + (end_y - y) * (right - x) / (end_x - x))


def _step_numbers(points: list[Point]) -> list[tuple[float, float, int]]:
    """Leaves out a number that would cover the one before it."""
    numbers: list[tuple[float, float, int]] = []
    for step, (x, y) in enumerate(points, 1):
        if not numbers or max(x - numbers[-1][0], abs(y - numbers[-1][1])) > _LABEL_SIZE:
            numbers.append((x, y, step))
    return numbers
