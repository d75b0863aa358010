"""A rule's premise as an SQL predicate."""

from collections.abc import Sequence

from mpimine.conditions import sql
from mpimine.conditions.clauses import Clause
from mpimine.model.search_space import SearchSpace

Boxes = Sequence[Sequence[Clause]]


def premise_sql(space: SearchSpace, boxes: Boxes, excluded_boxes: Boxes, given: str | None, dialect: str | None) -> str:
    """Selects the rows that meet `given` and lie in any of the `boxes`, but in none of the excluded ones."""
    sql.check_dialect(dialect)

    def any_box(boxes: Boxes) -> str:
        return sql.any_of([" AND ".join(c.sql(space.codes(c.column.name), space.words) for c in box) for box in boxes])

    text = any_box(boxes)
    if excluded_boxes:
        text += f" AND ({any_box(excluded_boxes)}) IS NOT TRUE"
    given_sql = next(family.given_sql for family in space.families if family.given == given)
    return text if given_sql is None else f"{text} AND {given_sql}"
