"""A rule's premise as an SQL predicate."""

import re
from collections.abc import Sequence

from mpimine.conditions import sql
from mpimine.conditions.binding import bind
from mpimine.conditions.clauses import Clause
from mpimine.conditions.dialects import NAMED, STANDARD
from mpimine.conditions.syntax import comparisons, parse
from mpimine.model.search_space import SearchSpace

Boxes = Sequence[Sequence[Clause]]

_NAME, _STRING = r'"(?:[^"]|"")*"', r"'(?:[^']|'')*'"
# A column within the calls that null its missing values, and whether words follow it; or else a string.
_STORED_TOKEN = re.compile(
    rf"(?P<calls>(?:NULLIF\()*)(?P<name>{_NAME})(?P<codes>(?:, (?:{_STRING}|[^')]+)\))*)"
    rf"(?P<words>(?= (?:= |IN \()'(?![0-9]{{4}}-)))?|{_STRING}"
)


def premise_sql(space: SearchSpace, boxes: Boxes, excluded_boxes: Boxes, given: str | None, dialect: str | None) -> str:
    """Selects the rows that meet `given` and lie in any of the `boxes`, but in none of the excluded ones."""
    sql.check_dialect(dialect)
    writer = sql.Writer(STANDARD if dialect is None else NAMED[dialect], space.columns)

    def box_sql(box: Sequence[Clause]) -> str:
        return " AND ".join(clause.sql(space.codes(clause.column.name), space.words, writer) for clause in box)

    tests = [writer.any_of([*map(box_sql, boxes)])]
    if excluded_boxes:
        tests.append(writer.dialect.not_true.format(writer.any_of([*map(box_sql, excluded_boxes)])))
    if given is not None:
        tests.append(_given_sql(space, given, writer))
    return " AND ".join(tests)


def _given_sql(space: SearchSpace, given: str, writer: sql.Writer) -> str:
    if space.condition_columns is None:
        stored = next(family.given_sql for family in space.families if family.given == given)
        return _STORED_TOKEN.sub(lambda token: _translated(token, space, writer), stored or "")
    node = parse(given, space.columns)
    codes = {leaf.column: space.codes(leaf.column) for leaf in comparisons(node)}
    return bind(node, space.columns.__getitem__, space.given_booleans).sql(codes, writer)


def _translated(token: re.Match[str], space: SearchSpace, writer: sql.Writer) -> str:
    """Files of earlier releases hold a given's standard SQL, but not the types of its columns."""
    dialect = writer.dialect
    if token["name"] is None:
        return dialect.string(token[0][1:-1].replace("''", "'"))
    name = token["name"][1:-1].replace('""', '"')
    if dialect.name is not None and (token["words"] is not None or name in space.texts):
        return writer.text(name, space.codes(name), negated=True)
    codes = re.sub(_STRING, lambda string: dialect.string(string[0][1:-1].replace("''", "'")), token["codes"])
    value = token["calls"] + dialect.identifier(name) + codes
    if value.endswith(", 'NaN')") and name not in space.texts:
        return writer.without_nan(value.removeprefix("NULLIF(").removesuffix(", 'NaN')"))
    return value
