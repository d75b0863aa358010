"""The report: one file that works offline. And a result's table in a notebook."""

import json
from itertools import zip_longest
from typing import Any, TextIO

import numpy as np

from mpimine.base.options import flag
from mpimine.base.version import VERSION
from mpimine.model.ranking import SIGNIFICANT, TRIVIAL, Ranking, rank
from mpimine.model.rule_table import subjects_of
from mpimine.model.run import Run
from mpimine.model.significance import SIGNIFICANCE
from mpimine.model.wording import p_text, percent, thresholds_text
from mpimine.output.plots import can_draw, draw
from mpimine.output.table import HEADINGS, NO_RULE, footnotes, further_cells, leading_rows, summary
from mpimine.output.templating import render, shade

_MAX_PLOTS = 8
_PLOT_BYTES = 900_000
_TABLE_BYTES = 3_200_000
_MAX_HEAT = 100  # rows, and columns
_CHUNK = 2048


def write_report(run: Run, file: TextIO) -> None:
    table, ranking = run.table, rank(run.table)
    subjects, subject_of = _subjects(run, ranking)
    families = [f.target if f.given is None else f"{f.target} (given {f.given})" for f in table.space.families]
    extras, rows = _table_rows(run, ranking, subject_of)
    shown = {"rows": rows, "families": families}
    hidden: tuple[str, ...] = ("kinds", "min_support", "min_rows", "min_confidence", "min_lift")
    hidden += ("buckets", "sample_ratio") if table.all_exact else ()
    settings = {flag(k): v for k, v in run.settings.items() if v not in (None, [], False) and k not in hidden}
    page = render(
        "report.html",
        version=VERSION,
        space=table.space,
        summary=summary(run),
        significant=int(np.count_nonzero(ranking.tiers == SIGNIFICANT)),
        distinct=len(ranking.indices),
        significance=SIGNIFICANCE,
        thresholds=thresholds_text(run.settings, run.settings["kinds"]),
        settings={name: ", ".join(value) if isinstance(value, list) else value for name, value in settings.items()},
        notes=run.notes if len(table.records) else [NO_RULE, *run.notes],
        all_exact=table.all_exact,
        subject=table.form.subject,
        has_pairs=table.form.has_pairs,
        is_plane=table.form.has_pairs and subjects_of(table.records).shape[1] > 1,
        heat=_heat_map(run, ranking, subjects, subject_of, families),
        plots=_plots(run, ranking),
        extras=extras,
        data=shown | {"baseRates": table.family_rates.tolist(), "minedRows": table.mined_rows},
    )
    file.write(page + "\n")


def notebook_table(run: Run) -> str:
    if not len(run.table.records):
        return render("notebook.html", summary=summary(run), header=[], rows=[], notes=[NO_RULE], headings={})
    ranking = rank(run.table)
    header, rows = leading_rows(run, ranking, None)
    headings = {int(np.searchsorted(ranking.tiers, t)): text for t, text in HEADINGS.items() if t in ranking.tiers}
    notes = footnotes(run, ranking, len(rows))
    return render("notebook.html", summary=summary(run), header=header, rows=rows, notes=notes, headings=headings)


def _subjects(run: Run, ranking: Ranking) -> tuple[list[str], list[int]]:
    """The attributes, or pairs of them, in the order in which the ranking meets them; and each entry's."""
    records = run.table.records[ranking.indices]
    places: dict[tuple[int, ...], int] = {}
    own = [places.setdefault(tuple(subject), len(places)) for subject in subjects_of(records).tolist()]
    return [
        " \N{MULTIPLICATION SIGN} ".join(run.table.space.attributes[a].name for a in s if a >= 0) for s in places
    ], own


def _table_rows(run: Run, ranking: Ranking, subject_of: list[int]) -> tuple[list[str], list[list[Any]]]:
    """(the names of the further columns, the best rows that fit the page), compact for the page's script."""
    table, rows, size, extras = run.table, [], 0, []
    all_exact = table.all_exact
    for start in range(0, len(ranking.indices), _CHUNK):
        records = table.records[ranking.indices[start : start + _CHUNK]]
        for place, rule in enumerate(table.rules(records), start):
            further = further_cells(rule, run, all_exact)
            ids = [subject_of[place], int(records["family"][place - start])]
            marks = [float(f"{rule.p_value or 0:.2g}"), int(ranking.kinds[place]), int(ranking.tiers[place])]
            rows.append([*ids, rule._conditions_text(), rule.rows, rule.hits, *marks, *further.values()])
            extras, size = list(further), size + len(json.dumps(rows[-1], separators=(",", ":")))
            if size > _TABLE_BYTES:
                return extras, rows
    return extras, rows


def _heat_map(
    run: Run, ranking: Ranking, subjects: list[str], subject_of: list[int], families: list[str]
) -> dict[str, Any]:
    """Each cell stands for the leading rule of its pair. The strongest subjects and targets come first."""
    records, rates = run.table.records[ranking.indices], run.table.family_rates
    family_of = records["family"].tolist()
    leading: dict[tuple[int, int], int] = {}
    columns = list(dict.fromkeys(family_of))[:_MAX_HEAT]
    for place, pair in enumerate(zip(subject_of, family_of, strict=True)):
        leading.setdefault(pair, place)
    most = float(ranking.strengths.max(initial=1e-300))

    def cell(subject: int, family: int) -> dict[str, Any] | None:
        place = leading.get((subject, family))
        if place is None or ranking.tiers[place] != SIGNIFICANT:
            return None
        share = (ranking.strengths[place] / most) ** 0.7
        lift = records["hits"][place] / records["rows"][place] / rates[family]
        return {"colour": shade(0.08 + 0.92 * share), "dark": share > 0.5, "lift": f"{lift:.1f}"}

    return {
        "columns": [(family, families[family], percent(rates[family])) for family in columns],
        "rows": [
            (name, [cell(index, family) for family in columns]) for index, name in enumerate(subjects[:_MAX_HEAT])
        ],
        "is_dense": len(columns) > 14,
        "is_cut": len(subjects) > _MAX_HEAT or len(set(family_of)) > _MAX_HEAT,
    }


def _plots(run: Run, ranking: Ranking) -> list[dict[str, Any]]:
    table, seen, size = run.table, set(), 0
    plots: list[dict[str, Any]] = []
    wanted = ranking.tiers == (ranking.tiers[0] if len(ranking.tiers) else TRIVIAL)
    for index in ranking.indices[wanted][: 3 * _MAX_PLOTS].tolist():
        keys = tuple(table.form.profile_keys(table.records, index))
        if can_draw(run, index) and keys not in seen and len(plots) < _MAX_PLOTS and size < _PLOT_BYTES:
            seen.add(keys)
            (rule,) = table.rules(table.records[index : index + 1])
            facts = f"{percent(rule.confidence)} of {rule.rows:,} rows, against {percent(rule.base_rate)} overall"
            panels = list(zip_longest(draw(run, index), rule._contributions(), fillvalue=""))
            plots.append({"rule": rule, "facts": facts, "p": p_text(rule.p_value), "panels": panels})
            size += sum(len(svg) for svg, _ in panels) + len(rule.sql())
    return plots
