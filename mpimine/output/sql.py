"""Rules as SQL: for each, a comment on one line and its predicate on the next."""

from typing import TextIO

from mpimine.model.run import Run
from mpimine.output.flags import flag_names
from mpimine.tables.parts import steps

_CHUNK = 4096


def write_sql(run: Run, file: TextIO) -> None:
    records = run.table.records
    names = iter(flag_names(len(records)))
    for start, count in steps(0, len(records), _CHUNK):
        for rule in run.table.rules(records[start : start + count]):
            # The text of a rule has no line breaks, so no name can end the comment.
            file.write(f"-- {next(names)}, {rule.kind}: {rule} ({rule.rows:,} rows at {rule._rate_text(rule._rate)})\n")
            file.write(rule.sql(open_ends=run.open_ends) + "\n")
