"""The sentences that the table and the report share."""

import math
import shlex
from collections.abc import Iterable
from typing import Any

from mpimine.base.errors import listing, plural
from mpimine.base.kinds import CONFIDENCE, KINDS
from mpimine.base.log import printable
from mpimine.base.options import flag
from mpimine.base.settings import DEFAULT_BUCKETS, OPTIONS, Settings
from mpimine.model.run import Run
from mpimine.model.significance import CONFIRMED, FADES, FAILS, HOLDS, SIGNIFICANCE, VERDICT_NAMES
from mpimine.model.wording import average_thresholds_text, bound_text, number_text, percent, thresholds_text

NO_RULE = "No rule meets the thresholds. Try a lower --min-support or --min-confidence, or --min-lift 1.5."

_FAR = 4  # times the base rate


def summary(run: Run) -> str:
    table, space = run.table, run.table.space
    rows = plural(space.rows, "row")
    if table.has_holdout:
        rows += f" ({space.rows - table.mined_rows:,} held out)"
    if space.weight is not None:
        rows += f" weighted by {space.weight}"
    targets = plural(len({family.target for family in space.families}), "target")
    counts = f"{plural(len(space.attributes), 'attribute')} x {targets}, {plural(len(table.records), 'rule')}"
    mined = f"{space.source}: {rows}, {counts}"
    if table.new_data:
        return printable(f"{table.new_data.source}: {plural(table.new_data.rows, 'row')}, with the rules of {mined}")
    return printable(mined)


def family_name(run: Run, family: int) -> str:
    own = run.table.space.families[family]
    return "mean " * own.is_average + own.target + ("" if own.given is None else f" (given {own.given})")


def base_text(run: Run, family: int, rate: float | None = None) -> str:
    """The family's base rate or base mean, or else `rate` in the same form."""
    rate = float(run.table.family_rates[family]) if rate is None else rate
    return number_text(rate) if run.table.space.families[family].is_average else percent(rate)


def family_heading(run: Run, family: int) -> str:
    own = run.table.space.families[family]
    text = f"=> {family_name(run, family)}: base {'mean' if own.is_average else 'rate'} {base_text(run, family)}"
    if run.table.bases["rows"][family] and not run.table.bases["hits"][family]:
        text = f"=> {family_name(run, family)}: never true"
    if own.given is not None:
        text += f" within the premise's {plural(int(run.table.bases['rows'][family]), 'row')}"
    if own.overall is not None:
        text += f", {base_text(run, family, own.overall)} overall"
    if own.overall and own.overall > 0:
        text += f" (a lift of {run.table.family_rates[family] / own.overall:.2f})"
    _, weight, total = run.table.other_bases("holdout")[family]
    if weight > 0 and not run.table.new_data:
        text += f"; {base_text(run, family, total / weight)} held out"
    if run.table.new_data:
        rates = run.table.records["new_base"][run.table.records["family"] == family]
        if len(rates) and not math.isnan(rates[0]):
            text += f" as mined; {base_text(run, family, float(rates[0]))} in {run.table.new_data.source}"
    return text


def footnotes(run: Run, all_exact: bool) -> list[str]:
    """On new data no rule is known to be the best, and the columns that a legend explains are not shown."""
    if run.table.new_data:
        notes = [note for note in run.table.form.footnotes(False, run.settings) if " = " not in note]
        return [*notes, *holdout_legend(run)]
    return [*run.table.form.footnotes(all_exact, run.settings), *proven(run), *holdout_legend(run)]


def holdout_legend(run: Run) -> list[str]:
    """Explains the verdicts that these rules have."""
    if not run.table.has_holdout:
        return []
    found = run.table.verdicts(run.table.records)
    meanings = {FAILS: "no better than the base", FADES: "less than half of its lead over the base is left"}
    if is_list := run.table.form.is_list(run.table.records):
        meanings |= {HOLDS: "at least half of its lead is left", CONFIRMED: "its 95% interval is above the base"}
    said = [f"{VERDICT_NAMES[verdict]} = {meaning}" for verdict, meaning in meanings.items() if verdict in found]
    if not (is_list or run.table.new_data or run.table.family_averages.all()):
        said.insert(0, "caught = the rule's share of all hits")
    notes = [f"On held-out rows: {'; '.join(said)}."] if said else []
    if not is_list and (run.table.records["p_value"][found == CONFIRMED] >= SIGNIFICANCE).any():
        notes.append(
            "Whatever its p, a rule stands out if its held-out interval is above the base rate. One in 40 of those "
            "that are due to chance does so too."
        )
    return notes


def is_proof(run: Run) -> bool:
    return bool(run.settings.get("depth") and run.settings["exact"])


def proven(run: Run) -> list[str]:
    """What `subgroups --exact` has shown."""
    if not is_proof(run) or run.table.new_data or not len(run.table.records):
        return []
    no_rule = f"no rule of up to {plural(run.settings['depth'], 'condition')}"
    if run.table.all_exact:
        return [
            f"Proven: {no_rule} does better in its kind{', given the earlier steps' * bool(run.settings['cover'])}."
        ]
    sentences = []
    for rule in run.table.rules(run.table.records):
        subject = f"{rule._conclusion()}{f' given {rule.given}' if rule.given else ''}"
        subject += f", step {rule.step}" if rule.step else ""
        bound = bound_text(rule.kind, rule.bound, run.settings["lowest"])
        if rule.exact:
            sentences.append(f"Proven for {subject}, by {rule.kind}: {no_rule} does better.")
        elif rule.kind == CONFIDENCE.name and rule.bound >= 1:
            sentences.append(f"Stopped early for {subject}, by {rule.kind}: nothing is proven yet.")
        else:
            sentences.append(f"Stopped early for {subject}, by {rule.kind}: {no_rule} beats {bound}.")
    return sentences


def kind_meanings(run: Run) -> str:
    table, meanings = run.table, []
    is_average = table.family_averages[table.records["family"]]
    for words, records in (
        (thresholds_text, table.records[~is_average]),
        (average_thresholds_text, table.records[is_average]),
    ):
        if kinds := [kind.name for kind in KINDS if kind.code in records["kind"]]:
            meanings.append(words(run.settings, kinds))
    return "; ".join(meanings)


def threshold_advice(run: Run, families: Iterable[int]) -> list[str]:
    """Where one minimum confidence for all targets is far from some of their base rates."""
    table, theta = run.table, run.settings["min_confidence"]
    if theta is None or run.settings["kinds"] == [CONFIDENCE.name]:
        return []
    rates = {family: table.family_rates[family] for family in families if not table.space.families[family].is_average}
    sides = {
        "far above": ("have few rows", [family for family, rate in rates.items() if 0 < _FAR * rate < theta]),
        "below": ("take nearly all rows", [family for family, rate in rates.items() if theta < rate < 1]),
    }
    said = [
        f"{side} the base rate of {listing((family_name(run, family) for family in own), 3)}, whose support and gain "
        f"rules {outcome}"
        for side, (outcome, own) in sides.items()
        if own
    ]
    return [f"A confidence of {100 * theta:.6g}% is {'; and '.join(said)}. Try --min-lift 1.5."] if said else []


def command_line(run: Run) -> str:
    """The command that finds these rules, quoted for a shell."""
    settings, defaults = run.settings, Settings.parse({}).stored() | {"buckets": DEFAULT_BUCKETS}
    command = ["subgroups"] if settings.get("depth") else ["regions"] if settings["shape"] else []
    words = ["mpimine", *command, *(f"./{path}" if path.startswith("-") else path for path in run.paths or ["DATA"])]
    for name, value in settings.items():
        if value is not None and value != defaults.get(name) and name in OPTIONS:
            words += _option_words(name, value)
    return shlex.join(words)


def _option_words(name: str, value: Any) -> list[str]:
    if isinstance(value, bool):
        return [flag(name if value else f"no_{name}")]
    values = [",".join(value)] if name == "kinds" else value if isinstance(value, list) else [value]
    texts = map(str, values)
    return [
        word for text in texts for word in ([f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text])
    ]
