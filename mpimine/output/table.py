"""The table that an analyst reads: for each target, the leading rule of each pair. What chance explains is counted."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpimine.base.columns import Array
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

if TYPE_CHECKING:
    from mpimine.output.lists import ListTable

DEFAULT_TOP = 40
WIDTH = 120

_NARROWEST_RULE = 30
_DISPENSABLE = ("support", "alone", "p", "bound", "adds", "caught")  # in this order, where the rule would have no room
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
    for group in groups:
        lines += ["", *_wrapped(group.heading)]
        if not isinstance(group, Group):
            lines += _list_lines(group)
        elif group.rows:
            lines += _fitted([group.header, *group.rows])
    return "\n".join([*lines, "", *(line for note in notes for line in _wrapped(note)), ""])


def table_groups(run: Run, top: int | None = None) -> tuple[list[Group | ListTable], list[str]]:
    """The groups, strongest first, and the footnotes."""
    table = run.table
    if not len(table.records):
        return [], [NO_RULE]
    if table.form.is_list(table.records):
        from mpimine.model.lists import rule_lists
        from mpimine.output.lists import list_legend, list_table

        lists = rule_lists(table)
        groups: list[Group | ListTable] = [list_table(run, each) for each in lists]
        shown, all_exact, remarks = [each.family for each in lists], table.all_exact, [list_legend(run, lists)]
    else:
        ranking = rank(table)
        places = np.arange(len(ranking.indices))
        if top != 0 and not is_proof(run):
            places = leading_of_pairs(table, ranking)[: top or DEFAULT_TOP]
        by_family = _family_groups(run, ranking, places)
        groups, shown, remarks = list(by_family.values()), list(by_family), _not_shown(ranking, places)
        all_exact = bool(table.records["exact"][ranking.indices[places]].all())
    advice = threshold_advice(run, shown or range(len(table.space.families)))
    notes = [*footnotes(run, all_exact), f"Kinds: {kind_meanings(run)}."] if groups else []
    # A premise may have a lift of its own, and a target a base rate of 0, so their headings say something too.
    quiet = sorted(set(range(len(table.space.families))).difference(shown))
    if len(quiet) <= _FEW_FAMILIES and not top:
        groups += [Group(f"{family_heading(run, family)}; no rule stands out", [], []) for family in quiet]
    return groups, [*remarks, *advice, *notes]


def _family_groups(run: Run, ranking: Ranking, places: Array) -> dict[int, Group]:
    records = run.table.records[ranking.indices[places]]
    groups, all_exact = dict[int, Group](), bool(records["exact"].all())
    for place, family, rule in zip(places.tolist(), records["family"].tolist(), run.table.rules(records), strict=True):
        cells = _cells(rule, ranking.kind_names(place, rule.mean is not None), run, all_exact)
        groups.setdefault(family, Group(family_heading(run, family), list(cells), [])).rows.append(list(cells.values()))
    return groups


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
        mark = f"{rule.holdout_verdict}: " if is_doubtful(rule) else ""
        cells |= {"held out": mark + held_out_text(rule), "of rows": f"{rule.holdout_rows:,}"}
        if not run.table.family_averages.all() and rule.new_rows is None:
            cells["caught"] = percent(rule.holdout_recall)
    if rule.new_rows is not None:
        rate = rule._rate_text(rule.new_confidence if rule.mean is None else rule.new_mean)
        return cells | {"new rows": f"{rule.new_rows:,}", "new": rate, "new lift": _lift_text(rule.new_lift)}
    return cells | run.table.form.cells(rule, all_exact)


def is_doubtful(rule: Any) -> bool:
    return rule.holdout_verdict in ("fails", "fades")


def held_out_text(rule: Any) -> str:
    text = rule._rate_text(rule._holdout_rate)
    if rule.holdout_low is None:
        return str(text)
    digits = int(rule.holdout_high - rule.holdout_low < 0.02)  # or both ends might round to one number
    return f"{text} ({100 * rule.holdout_low:.{digits}f}-{100 * rule.holdout_high:.{digits}f})"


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
    """Drops columns until the rules have room."""
    for dispensable in (*_DISPENSABLE, None):
        room = WIDTH - 2 - max(map(len, aligned([row[1:] for row in rows], ["kind"])))
        if room >= min(_NARROWEST_RULE, max(len(row[0]) for row in rows)):
            break
        rows = [[cell for name, cell in zip(rows[0], row, strict=True) if name != dispensable] for row in rows]
    lines = []
    for rule, *figures in rows:
        first, *further = _rule_lines(rule, room)
        lines += [[first, *figures], *([part, *[""] * len(figures)] for part in further)]
    return aligned(lines, ("rule", "kind"))


def _list_lines(table: ListTable) -> list[str]:
    rows = [table.header, *table.rows]
    room = WIDTH - 2 - max(map(len, aligned([[step, *figures] for step, _, *figures in rows], ())))
    lines = []
    for step, rule, *figures in rows:
        first, *further = _rule_lines(rule, room)
        lines += [[step, first, *figures], *(["", part, *[""] * len(figures)] for part in further)]
    widths = (max(map(len, column)) + 2 for column in zip(*lines, strict=True))
    spans = [(name, sum(islice(widths, count)) - 2) for name, count in table.spans]
    above = "  ".join(f" {name} ".center(width, "-") if name else " " * width for name, width in spans)
    return [above] * (len(spans) > 2) + aligned(lines, ("step", "rule"))


def _rule_lines(rule: str, room: int) -> list[str]:
    """A rule that is too long goes on in the lines below its figures, from its next condition if it can."""
    room, parts = max(room, _NARROWEST_RULE // 2), [""]
    for condition in rule.replace(" and ", "\nand ").split("\n"):
        if len(f"{parts[-1]} {condition}".lstrip()) <= room - 2 * (len(parts) > 1):
            parts[-1] = f"{parts[-1]} {condition}".lstrip()
        else:
            parts = [*filter(None, parts), *textwrap.wrap(condition, room - 2, break_on_hyphens=False)]
    return [parts[0], *(f"  {part}" for part in parts[1:])]


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(printable(text), WIDTH, subsequent_indent="  ", break_on_hyphens=False)
