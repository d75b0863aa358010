"""The report: one file that works offline. And a result's table in a notebook."""

import json
import math
import os
from itertools import zip_longest
from typing import Any, TextIO

import numpy as np

from mpimine.base.errors import plural
from mpimine.base.version import VERSION
from mpimine.model.condition_records import UNUSED
from mpimine.model.ranking import CHANCE, SIGNIFICANT, Ranking, leading_of_pairs, rank
from mpimine.model.rule_table import subjects_of
from mpimine.model.run import Run
from mpimine.model.significance import SIGNIFICANCE
from mpimine.model.wording import p_text, percent, premise_text
from mpimine.output.charts import can_draw, charts_of
from mpimine.output.plots import svg_of
from mpimine.output.remarks import (
    NO_RULE,
    base_text,
    command_line,
    family_heading,
    family_name,
    footnotes,
    holdout_legend,
    kind_meanings,
    proven,
    summary,
    threshold_advice,
)
from mpimine.output.table import further_cells, held_out_text, is_doubtful, table_groups
from mpimine.output.templating import render, shade

_FINDINGS = 5
_SHOWN_CARDS = 6
_CARD_BYTES = 1_100_000
_TABLE_BYTES = 3_000_000
_MAX_HEAT = 100  # rows, and columns
_CHUNK = 2048


def write_report(run: Run, file: TextIO) -> None:
    table, ranking = run.table, rank(run.table)
    subjects, subject_of = _subjects(run, ranking)
    families = [family_name(run, family) for family in range(len(table.space.families))]
    lists = _list_sections(run, ranking, subject_of) if table.form.is_list(table.records) else []
    proofs = proven(run)
    extras, rows = ([], []) if lists else _table_rows(run, ranking, subject_of)
    leading = [] if lists else leading_of_pairs(table, ranking).tolist()
    remarks = footnotes(run, table.all_exact) if len(table.records) else []
    page = render(
        "report.html",
        version=VERSION,
        space=table.space,
        title=_file_name(table.space.source),
        new_title=table.new_data and _file_name(table.new_data.source),
        lists=lists,
        proofs=proofs,
        new_data=table.new_data,
        summary=summary(run),
        findings=_findings(run, ranking, leading),
        significant=int(np.count_nonzero(ranking.tiers == SIGNIFICANT)),
        chance=int(np.count_nonzero(ranking.tiers == CHANCE)),
        distinct=len(ranking.indices),
        significance=SIGNIFICANCE,
        meanings=[each.split(" = ", 1) for each in kind_meanings(run).split("; ") if each],
        footnotes=[remark for remark in remarks if remark not in proofs],
        command=command_line(run),
        advice=threshold_advice(run, range(len(families))) if len(table.records) else [NO_RULE],
        notes=run.notes,
        subject=table.form.subject,
        has_pairs=table.form.has_pairs,
        is_plane=table.form.has_pairs and subjects_of(table.records).shape[1] > 1,
        heat=_heat_map(run, ranking, leading, subjects, subject_of),
        cards=_cards(run, ranking, leading, subject_of, _CARD_BYTES),
        shown_cards=_SHOWN_CARDS,
        extras=extras,
        rate_name="confidence or mean" if table.family_averages.any() else "confidence",
        data={"rows": rows, "families": families, "averages": table.family_averages.tolist()},
    )
    file.write(page + "\n")


def notebook_table(run: Run) -> str:
    groups, notes = table_groups(run)
    return render("notebook.html", summary=summary(run), groups=groups, notes=notes)


def _file_name(source: str) -> str:
    return os.path.basename(source.rstrip(os.sep)) or source


def _list_sections(run: Run, ranking: Ranking, subject_of: list[int]) -> list[dict[str, Any]]:
    """The ranking of steps is their stored order, so their indices are also their places in it."""
    from mpimine.model.lists import rule_lists
    from mpimine.output.gains import gains_svg
    from mpimine.output.lists import list_finding, list_legend, list_sql, list_table

    lists, sections = rule_lists(run.table), []
    for each in lists:
        rules = run.table.rules(run.table.records[each.indices])
        section = {
            "name": f"{family_name(run, each.family)}, by {rules[0].kind}",
            "heading": family_heading(run, each.family).removeprefix("=> "),
            "length": plural(len(rules), "step"),
            "finding": list_finding(each, rules[0]),
            "steps": [_sentence(rule) for rule in rules],
            "table": list_table(run, each),
            "legend": " ".join([list_legend(run, [each]), *holdout_legend(run)]),
            "gains": gains_svg(run, each),
            "sql": list_sql(run, rules),
            "cards": _cards(run, ranking, each.indices.tolist(), subject_of, _CARD_BYTES // len(lists)),
        }
        sections.append(section)
    return sections


def _rule_at(run: Run, ranking: Ranking, place: int) -> Any:
    return run.table.rules(run.table.records[ranking.indices[place : place + 1]])[0]


def _findings(run: Run, ranking: Ranking, leading: list[int]) -> list[dict[str, Any]]:
    """The best of each target first, and then the next best."""
    if not run.table.form.has_pairs:
        leading = _unlike(run, ranking, leading)
    families = run.table.records["family"][ranking.indices[leading]].tolist()
    firsts = [leading[at] for at in np.sort(np.unique(families, return_index=True)[1]).tolist()]
    places = sorted(list(dict.fromkeys([*firsts, *leading]))[:_FINDINGS])
    return [_sentence(_rule_at(run, ranking, place)) for place in places]


def _sentence(rule: Any) -> dict[str, Any]:
    return {
        "lead": "Among the rows that earlier steps left, where" if rule._excluded_boxes() else "Where",
        "where": premise_text(rule._conditions_text(), rule.given),
        "target": rule.target,
        "outcome": f"{'holds in' if rule.mean is None else 'averages'} {_facts(rule)}",
        "mark": rule.holdout_verdict if is_doubtful(rule) else None,
    }


def _unlike(run: Run, ranking: Ranking, places: list[int]) -> list[int]:
    """Less those that share two columns with an earlier rule of their target: they tell much the same."""
    kept: dict[int, tuple[int, set[int]]] = {}
    for place in places:
        record = run.table.records[ranking.indices[place]]
        columns = set(record["conditions"]["attribute"].tolist()) - {UNUSED}
        if not any(family == record["family"] and len(columns & others) > 1 for family, others in kept.values()):
            kept[place] = record["family"], columns
    return list(kept)


def _facts(rule: Any) -> str:
    of = "over" if rule.mean is not None else "of" if rule.weight is None else "of the weight of"
    among = "overall" if rule.given is None else "in all of the premise"
    text = f"{rule._rate_text(rule._rate)} {of} {rule.rows:,} rows, against {rule._rate_text(rule._base)} {among}."
    if rule.recall is not None:
        text += f" That is {percent(rule.recall)} of the hits."
    if rule.holdout_rows is not None:
        text += f" Held out: {held_out_text(rule)} {of} {plural(rule.holdout_rows, 'row')}"
        text += "." if rule.holdout_base_rate is None else f", against {rule._rate_text(rule.holdout_base_rate)}."
    if rule.new_rows is not None:
        rate = rule.new_confidence if rule.mean is None else rule.new_mean
        text += f" In the new data: {plural(rule.new_rows, 'row')}"
        text += "." if rate is None else f" at {rule._rate_text(rate)}."
    return text


def _subjects(run: Run, ranking: Ranking) -> tuple[list[str], list[int]]:
    """The attributes, or pairs of them, in the order in which the ranking meets them; and each entry's."""
    records, attributes = run.table.records[ranking.indices], run.table.space.attributes
    places: dict[tuple[int, ...], int] = {}
    own = [places.setdefault(tuple(subject), len(places)) for subject in subjects_of(records).tolist()]
    return [" \N{MULTIPLICATION SIGN} ".join(attributes[a].name for a in each if a != UNUSED) for each in places], own


def _table_rows(run: Run, ranking: Ranking, subject_of: list[int]) -> tuple[list[str], list[list[Any]]]:
    """(the names of the further columns, the best rows that fit the page), compact for the page's script."""
    table, rows, size, extras = run.table, [], 0, []
    all_exact = table.all_exact
    for start in range(0, len(ranking.indices), _CHUNK):
        records = table.records[ranking.indices[start : start + _CHUNK]]
        for place, rule in enumerate(table.rules(records), start):
            further = further_cells(rule, run, all_exact)
            ids = [subject_of[place], int(records["family"][place - start])]
            figures = [
                _rounded(rule.support, 5),
                _rounded(rule._rate, 6),
                _rounded(rule.lift, 5),
                _rounded(rule.p_value, 2),
            ]
            marks = [int(ranking.kinds[place]), int(ranking.tiers[place])]
            rows.append([*ids, rule._conditions_text(), rule.rows, *figures, *marks, *further.values()])
            extras, size = list(further), size + len(json.dumps(rows[-1], separators=(",", ":")))
            if size > _TABLE_BYTES:
                return extras, rows
    return extras, rows


def _rounded(number: float | None, digits: int) -> float | None:
    return None if number is None else float(f"{number:.{digits}g}")


def _heat_map(
    run: Run, ranking: Ranking, leading: list[int], subjects: list[str], subject_of: list[int]
) -> dict[str, Any]:
    """Each cell has the lift of its pair's leading rule. The strongest subjects and targets come first."""
    table, records = run.table, run.table.records[ranking.indices]
    (weights, totals), base_rates, family_of = (
        table.sums_of(records),
        table.base_rates(records),
        records["family"].tolist(),
    )
    lifts = {
        (subject_of[p], family_of[p]): totals[p] / weights[p] / base_rates[p] for p in leading if base_rates[p] > 0
    }
    columns = list(dict.fromkeys(family for _, family in lifts))[:_MAX_HEAT]
    distances = {pair: abs(math.log(max(lift, 0.01))) for pair, lift in lifts.items()}
    most = max([*distances.values(), 1e-9])

    def cell(pair: tuple[int, int]) -> dict[str, Any] | None:
        if pair not in lifts:
            return None
        share = distances[pair] / most
        return {"colour": shade(0.1 + 0.9 * share), "dark": share > 0.5, "lift": f"{lifts[pair]:.{1 + (most < 0.5)}f}"}

    shown = sorted({subject for subject, _ in lifts})
    return {
        "columns": [(family, family_name(run, family), base_text(run, family)) for family in columns],
        "rows": [(s, subjects[s], [cell((s, family)) for family in columns]) for s in shown[:_MAX_HEAT]],
        "is_dense": len(columns) > 14,
        "is_cut": len(shown) > _MAX_HEAT or len(columns) == _MAX_HEAT,
    }


def _cards(run: Run, ranking: Ranking, leading: list[int], subject_of: list[int], room: int) -> list[dict[str, Any]]:
    """The pictures of the leading rules, as many as fit in `room` bytes."""
    cards, size = [], 0
    for place in leading:
        index = int(ranking.indices[place])
        if size > room:
            break
        if can_draw(run, index):
            rule = _rule_at(run, ranking, place)
            panels = list(zip_longest(map(svg_of, charts_of(run, index)), rule._contributions(), fillvalue=""))
            facts = _facts(rule) + ("" if rule.p_value is None else f" p: {p_text(rule.p_value)}")
            pair = f"{subject_of[place]}-{run.table.records['family'][index]}"
            sql = rule.sql(open_ends=run.open_ends, dialect=run.sql_dialect)
            cards.append({"rule": rule, "facts": facts, "panels": panels, "pair": pair, "sql": sql} | _sentence(rule))
            size += sum(len(svg) for svg, _ in panels) + len(sql)
    return cards
