"""A list as an if / else-if / else table, which the terminal, the notebook and the report all show."""

from dataclasses import replace
from typing import Any, NamedTuple

from mpimine.base.log import printable
from mpimine.model.lists import Line, RuleList
from mpimine.model.run import Run
from mpimine.model.wording import number_text, p_text, percent
from mpimine.output.remarks import family_heading


class ListTable(NamedTuple):
    heading: str
    spans: list[tuple[str, int]]  # a name above so many columns
    header: list[str]
    rows: list[list[str]]  # each begins with its step and its rule


def list_table(run: Run, rule_list: RuleList) -> ListTable:
    """Beside new data there is room for one other set of rows, and the held-out ones are the fairer to compare."""
    rules = run.table.rules(run.table.records[rule_list.indices])
    steps = [f"{rule.step} {'else if' if place else 'if'}" for place, rule in enumerate(rules)]
    premises = [printable(rule._conditions_text()) for rule in rules]
    columns = [("step", [*steps, "else"]), ("rule", [*premises, "all other rows"])]
    spans = [("", 2)]
    for name, lines in list(rule_list.lines.items())[-2:]:
        own = _figures(lines, rules[0].mean is not None, rule_list.has_shares)
        if name == "held out":
            own["verdict"] = [*(rule.holdout_verdict or "-" for rule in rules), ""]
        elif len(rule_list.lines) == 1 and rules[0].p_value is not None:
            own["p"] = [*(p_text(rule.p_value) for rule in rules), ""]
        columns += own.items()
        spans.append((name, len(own)))
    header, cells = zip(*columns, strict=True)
    heading = f"{family_heading(run, rule_list.family)}; the list by {rules[0].kind}"
    return ListTable(heading, spans, list(header), list(map(list, zip(*cells, strict=True))))


def list_legend(run: Run, lists: list[RuleList]) -> str:
    is_average = run.table.family_averages
    rates = dict.fromkeys("mean" if is_average[each.family] else "rate" for each in lists)
    wholes = dict.fromkeys("the total" if is_average[each.family] else "all hits" for each in lists if each.has_shares)
    caught = f"; caught = their share of {' or '.join(wholes)}" if wholes else ""
    return f"so far = the {' or '.join(rates)} of a step and those before it together{caught}."


def list_finding(rule_list: RuleList, rule: Any) -> list[str]:
    """What all steps reach together, in words. `rule` is any of them."""
    sentences = []
    for name, (*_, last, rest) in rule_list.lines.items():
        if last.reached_rate is None:
            continue
        text = f"a {'rate' if rule.mean is None else 'mean'} of {rule._rate_text(last.reached_rate)}"
        if last.reached_weight is not None:
            taken = f"{percent(last.reached_weight)} of the {'rows' if rule.weight is None else 'weight'}"
            if rule_list.has_shares and last.reached_total is not None:
                taken += f" and {percent(last.reached_total)} of the {'hits' if rule.mean is None else 'total'}"
            text = f"{taken}, at {text}"
        if rest.rate is not None:
            text += f" against {rule._rate_text(rest.rate)} in the rest"
        sentences.append(f"{name.capitalize()}: {text}.")
    return sentences


def list_sql(run: Run, rules: list[Any]) -> list[str]:
    """Returns the lines of an expression that gives each row its step, or 0, as `segment` does in the flags."""
    premises = (replace(rule, _earlier=()).sql(open_ends=run.open_ends, dialect=run.sql_dialect) for rule in rules)
    cases = (f"  WHEN {premise} THEN {rule.step}" for premise, rule in zip(premises, rules, strict=True))
    return ["CASE", *cases, "  ELSE 0", "END"]


def _figures(lines: list[Line], is_average: bool, has_shares: bool) -> dict[str, list[str]]:
    rate_text = number_text if is_average else percent
    figures = {
        "rows": ["-" if line.rows is None else f"{line.rows:,}" for line in lines],
        "mean" if is_average else "rate": [rate_text(line.rate) for line in lines],
        "so far": [rate_text(line.reached_rate) for line in lines],
    }
    if has_shares:
        figures["caught"] = [percent(line.reached_total) for line in lines]
    return figures
