"""What `mpimine inspect` prints."""

from collections import Counter

from mpimine.base.columns import Column
from mpimine.base.errors import plural
from mpimine.base.log import printable
from mpimine.output.table import aligned
from mpimine.query.roles import Roles
from mpimine.tables.table import Table


def inspection_text(table: Table, roles: Roles, missing: dict[str, int]) -> str:
    layouts = Counter(part.layout for part in table.parts)
    lines = [f"{table.name}: {plural(table.rows, 'row')}, {plural(len(table.columns), 'column')}"]
    lines += [layout + (f" ({count:,} files)" if count > 1 else "") for layout, count in layouts.most_common(5)]
    lines += [f"note: {note}" for note in table.notes]
    header = ["column", "type", "role", "missing", "note"]
    rows = [
        [name, _type(column), _role(name, roles), f"{missing[name]:,}" if name in missing else "-", _note(name, roles)]
        for name, column in roles.columns.items()
    ]
    pairs = f"{plural(len(roles.attributes), 'attribute')} x {plural(len(roles.default_targets), 'target')}"
    hint = "" if roles.default_targets else ". No column is yes/no: name a target with --target"
    body = aligned([header, *rows], left=("column", "type", "role", "note"))
    return "\n".join([*map(printable, lines), "", *body, "", f"{pairs}{hint}.", ""])


def _type(column: Column) -> str:
    if column.kind in ("integer", "float"):
        return column.dtype
    return "-" if column.kind == "unusable" else column.kind + " (UTC)" * column.utc


def _role(name: str, roles: Roles) -> str:
    """Text has no ranges, but subgroups take sets of its values."""
    is_category = roles.columns[name].kind == "text" and name not in roles.excluded
    return "category" if is_category and roles.role(name) == "left out" else roles.role(name)


def _note(name: str, roles: Roles) -> str:
    if roles.role(name) == "left out":
        return roles.why_left_out(name)
    is_spelled = name in roles.booleans and name in roles.seen
    return " / ".join(map(str, roles.seen[name].values[:6])) if is_spelled else roles.columns[name].remark
