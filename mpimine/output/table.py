"""The table that an analyst reads: best first, each range once, and what chance explains set apart."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpimine.base.errors import plural
from mpimine.base.log import printable
from mpimine.model.ranking import CHANCE, SIGNIFICANT, TRIVIAL, Ranking, rank
from mpimine.model.run import Run
from mpimine.model.significance import SIGNIFICANCE
from mpimine.model.wording import p_text, percent, thresholds_text

DEFAULT_TOP = 40
HEADINGS = {CHANCE: f"Chance could explain these (p >= {SIGNIFICANCE}):", TRIVIAL: "No better than the base rate:"}
NO_RULE = "No rule meets the thresholds. Try a lower --min-support or --min-confidence, or --min-lift 1.5."

_TIER_WORDS = ("more", "that chance could explain", "with no lift")


def table_text(run: Run, top: int | None = None) -> str:
    """`top` 0 shows everything."""
    lines = [summary(run), ""]
    if not len(run.table.records):
        return "\n".join([*lines, NO_RULE, ""])
    ranking = rank(run.table)
    header, rows = leading_rows(run, ranking, top)
    printed = aligned([header, *rows], left=("rule", "kind"))
    lines.append(printed[0])
    for place, line in enumerate(printed[1:]):
        tier = int(ranking.tiers[place])
        if tier != (ranking.tiers[place - 1] if place else SIGNIFICANT):
            lines += ["", HEADINGS[tier]] if place else [HEADINGS[tier]]
        lines.append(line)
    return "\n".join([*lines, "", *footnotes(run, ranking, len(rows)), ""])


def summary(run: Run) -> str:
    table, space = run.table, run.table.space
    rows = plural(space.rows, "row")
    if table.has_holdout:
        rows += f" ({space.rows - table.mined_rows:,} held out)"
    targets = plural(len({family.target for family in space.families}), "target")
    counts = f"{plural(len(space.attributes), 'attribute')} x {targets}, {plural(len(table.records), 'rule')}"
    return f"{printable(space.source)}: {rows}, {counts}"


def leading_rows(run: Run, ranking: Ranking, top: int | None) -> tuple[list[str], list[list[str]]]:
    """(the header, the cells). Unless more are asked for, rules with no lift show only if there are no others."""
    if top is None:
        top = min(int(np.count_nonzero(ranking.tiers != TRIVIAL)) or DEFAULT_TOP, DEFAULT_TOP)
    count = top or len(ranking.indices)
    table = run.table
    rules = table.rules(table.records[ranking.indices[:count]])
    all_exact = all(rule.exact for rule in rules)
    rows = [
        _cells(rule, ranking.kind_names(place, rule.mean is not None), run, all_exact)
        for place, rule in enumerate(rules)
    ]
    return list(rows[0]), [list(row.values()) for row in rows]


def footnotes(run: Run, ranking: Ranking, shown: int) -> list[str]:
    table, hidden = run.table, ranking.tiers[shown:]
    notes = [f"Kinds: {thresholds_text(run.settings, run.settings['kinds'])}."]
    notes += table.form.footnotes(table.all_exact, run.settings)
    if len(hidden):
        counts = np.bincount(hidden, minlength=len(_TIER_WORDS)).tolist()
        parts = [f"{count:,} {words}" for count, words in zip(counts, _TIER_WORDS, strict=True) if count]
        notes.append(f"Not shown: {', '.join(parts)}. See --top 0, or -o FILE.")
    return notes


def aligned(rows: Sequence[Sequence[str]], left: Sequence[str]) -> list[str]:
    """The columns whose header is in `left` are flush left."""
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    pads = [str.ljust if name in left else str.rjust for name in rows[0]]
    return [
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)).rstrip()
        for row in cells
    ]


def _cells(rule: Any, kinds: list[str], run: Run, all_exact: bool) -> dict[str, str]:
    cells = {
        "rule": str(rule),
        "rows": f"{rule.rows:,}",
        "support": percent(rule.support),
        "confidence": rule._rate_text(rule._rate),
        "lift": "-" if rule.lift is None else f"{rule.lift:.2f}",
        "p": p_text(rule.p_value),
    }
    cells |= further_cells(rule, run, all_exact)
    return cells | {"kind": ", ".join(sorted(kinds, key=lambda kind: kind != rule.kind))}


def further_cells(rule: Any, run: Run, all_exact: bool) -> dict[str, str]:
    """The columns that only some runs have."""
    cells = {}
    if run.table.has_holdout:
        interval = f" ({rule.holdout_low:.1%} to {rule.holdout_high:.1%})" if rule.holdout_low is not None else ""
        cells["held out (95%)"] = percent(rule.holdout_confidence) + interval
    return cells | run.table.form.cells(rule, all_exact)
