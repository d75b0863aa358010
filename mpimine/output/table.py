"""The table that an analyst reads: for each target, the leading rule of each pair. What chance explains is counted."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpimine.base.errors import plural
from mpimine.base.log import printable
from mpimine.model.ranking import CHANCE, SIGNIFICANT, TRIVIAL, Ranking, leading_of_pairs, rank
from mpimine.model.run import Run
from mpimine.model.wording import number_text, p_text, percent
from mpimine.output.remarks import (
    NO_RULE,
    family_heading,
    footnotes,
    is_proof,
    kind_meanings,
    summary,
    threshold_advice,
)

DEFAULT_TOP = 40
WIDTH = 120

_NARROWEST_RULE = 30
_DISPENSABLE = ("support", "alone", "p", "bound", "adds")  # in this order, where the rule would have no room
_FEW_FAMILIES = 8
_TIER_WORDS = {SIGNIFICANT: "more", CHANCE: "that chance could explain", TRIVIAL: "with no lift"}


class Group(NamedTuple):
    heading: str
    header: list[str]
    rows: list[list[str]]


def table_text(run: Run, top: int | None = None) -> str:
    """`top` 0 shows every rule."""
    groups, notes = table_groups(run, top)
    lines = _wrapped(summary(run))
    for heading, header, rows in groups:
        lines += ["", *_wrapped(heading), *(_fitted([header, *rows]) if rows else ())]
    return "\n".join([*lines, "", *(line for note in notes for line in _wrapped(note)), ""])


def table_groups(run: Run, top: int | None = None) -> tuple[list[Group], list[str]]:
    """The groups, strongest first, and the footnotes."""
    table = run.table
    if not len(table.records):
        return [], [NO_RULE]
    ranking, is_list = rank(table), table.form.is_list(table.records)
    places = np.arange(len(ranking.indices))
    if top != 0 and not is_list and not is_proof(run):
        places = leading_of_pairs(table, ranking)[: top or DEFAULT_TOP]
    records = table.records[ranking.indices[places]]
    rules, groups = table.rules(records), dict[tuple[int, int], Group]()
    all_exact = all(rule.exact for rule in rules)
    for place, record, rule in zip(places.tolist(), records, rules, strict=True):
        cells, family = _cells(rule, ranking.kind_names(place, rule.mean is not None), run, all_exact), record["family"]
        key = family, record["kind"] if is_list else 0
        groups.setdefault(key, Group(family_heading(run, family), list(cells), [])).rows.append(list(cells.values()))
    advice = threshold_advice(run, [family for family, _ in groups] or range(len(table.space.families)))
    notes = [*footnotes(run, all_exact), f"Kinds: {kind_meanings(run)}."] if groups else []
    # A premise may have a lift of its own, and a target a base rate of 0, so their headings say something too.
    quiet = sorted(set(range(len(table.space.families))).difference(family for family, _ in groups))
    if len(quiet) <= _FEW_FAMILIES and not top:
        groups |= {(family, 0): Group(f"{family_heading(run, family)}; no rule stands out", [], []) for family in quiet}
    return list(groups.values()), [*_not_shown(ranking, places), *advice, *notes]


def aligned(rows: Sequence[Sequence[str]], left: Sequence[str]) -> list[str]:
    """The columns whose header is in `left` are flush left."""
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    pads = [str.ljust if name in left else str.rjust for name in rows[0]]
    return [
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)).rstrip()
        for row in cells
    ]


def further_cells(rule: Any, run: Run, all_exact: bool) -> dict[str, str]:
    """The columns that only some runs have."""
    cells = {}
    if any(family.overall is not None for family in run.table.space.families):
        cells["lift overall"] = _lift_text(rule.overall_lift)
    if run.table.has_holdout:
        cells["held out"] = held_out_text(rule)
    if rule.new_rows is not None:
        rate = rule._rate_text(rule.new_confidence if rule.mean is None else rule.new_mean)
        if getattr(rule, "step", None):
            cells["step"] = str(rule.step)
        return cells | {"new rows": f"{rule.new_rows:,}", "new": rate, "new lift": _lift_text(rule.new_lift)}
    return cells | run.table.form.cells(rule, all_exact)


def held_out_text(rule: Any) -> str:
    text = rule._rate_text(rule.holdout_confidence if rule.mean is None else rule.holdout_mean)
    if rule.holdout_low is None:
        return str(text)
    return f"{text} ({100 * rule.holdout_low:.0f}-{100 * rule.holdout_high:.0f})"


def _cells(rule: Any, kinds: list[str], run: Run, all_exact: bool) -> dict[str, str]:
    cells = {"rule": printable(rule._conditions_text()), "rows": f"{rule.rows:,}", "support": percent(rule.support)}
    cells |= {"confidence": percent(rule.confidence)} if rule.mean is None else {"mean": number_text(rule.mean)}
    cells["lift" if rule.given is None else "lift within"] = _lift_text(rule.lift)
    if rule.p_value is not None and rule.new_rows is None:
        cells["p"] = p_text(rule.p_value)
    kinds = sorted(kinds, key=lambda kind: kind != rule.kind)
    return cells | further_cells(rule, run, all_exact) | {"kind": ", ".join(kinds)}


def _lift_text(lift: float | None) -> str:
    return "-" if lift is None else f"{lift:.2f}"


def _not_shown(ranking: Ranking, shown: Any) -> list[str]:
    counts = np.bincount(np.delete(ranking.tiers, shown), minlength=len(_TIER_WORDS)).tolist()
    parts = [f"{counts[tier]:,} {words}" for tier, words in _TIER_WORDS.items() if counts[tier]]
    if not len(shown):
        return [f"No rule stands out among {plural(sum(counts), 'rule')}: {', '.join(parts)}. See --top 0."]
    return [f"Not shown: {', '.join(parts)}. See --top 0, or -o FILE."] if parts else []


def _fitted(rows: list[list[str]]) -> list[str]:
    """A rule that is too long goes on in the lines below its figures, from its next condition if it can."""
    for dispensable in (*_DISPENSABLE, None):
        room = WIDTH - 2 - max(map(len, aligned([row[1:] for row in rows], ["kind"])))
        if room >= min(_NARROWEST_RULE, max(len(row[0]) for row in rows)):
            break
        rows = [[cell for name, cell in zip(rows[0], row, strict=True) if name != dispensable] for row in rows]
    room = max(room, _NARROWEST_RULE // 2)
    lines = []
    for rule, *figures in rows:
        parts = [""]
        for condition in rule.replace(" and ", "\nand ").split("\n"):
            if len(f"{parts[-1]} {condition}".lstrip()) <= room - 2 * (len(parts) > 1):
                parts[-1] = f"{parts[-1]} {condition}".lstrip()
            else:
                parts = [*filter(None, parts), *textwrap.wrap(condition, room - 2, break_on_hyphens=False)]
        lines += [[parts[0], *figures], *([f"  {part}", *[""] * len(figures)] for part in parts[1:])]
    return aligned(lines, ("rule", "kind"))


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(printable(text), WIDTH, subsequent_indent="  ", break_on_hyphens=False)
