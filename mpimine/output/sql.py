"""Rules as SQL: for each, a comment on one line and its predicate on the next."""

from typing import TextIO

from mpimine.base.errors import plural
from mpimine.conditions.sql import DIALECTS
from mpimine.model.rule import AnyRule
from mpimine.model.run import Run
from mpimine.output.flags import flag_names
from mpimine.tables.parts import steps

_CHUNK = 4096


def write_sql(run: Run, file: TextIO) -> None:
    records = run.table.records
    names = iter(flag_names(len(records)))
    hint = "" if run.sql_dialect else f". Standard SQL; --sql-dialect writes {', '.join(DIALECTS)}"
    for start, count in steps(0, len(records), _CHUNK):
        lines = []  # gathered first, as a dialect may refuse a rule
        for rule in run.table.rules(records[start : start + count]):
            # The text of a rule has no line breaks, so no name can end the comment.
            lines.append(f"-- {next(names)}, {rule.kind}: {rule} ({_counts(rule)}){hint}\n")
            lines.append(rule.sql(open_ends=run.open_ends, dialect=run.sql_dialect) + "\n")
            hint = ""
        file.writelines(lines)


def _counts(rule: AnyRule) -> str:
    """Of the table that was mined. The predicate selects its held-out rows too."""
    text = f"{plural(rule.rows, 'row')} at {rule._rate_text(rule._rate)}"
    if rule.weight is not None:
        text += " by weight"
    if rule.holdout_rows is not None:
        text += f", and {rule.holdout_rows:,} held out"
    return text if rule.new_rows is None else f"when mined, {text}"
