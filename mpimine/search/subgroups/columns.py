"""The buckets of each column that conditions may use. Identifiers and free text get none."""

import re
from collections import Counter
from collections.abc import Mapping

from mpimine.base.columns import Column
from mpimine.base.errors import InputError, listing
from mpimine.base.settings import Search
from mpimine.conditions.binding import bind
from mpimine.conditions.syntax import Comparison
from mpimine.model.search_space import SearchSpace
from mpimine.query.building import Query
from mpimine.scan.binning import Binning
from mpimine.scan.labels import MAX_LABEL_LENGTH, MAX_LABELS, MISSING, WeightUnit, count_labels
from mpimine.search.passes import Coordinator
from mpimine.search.subgroups.planning import MAX_VALUES, SubgroupPlan
from mpimine.search.subgroups.round_cuts import round_binning

_MAX_POOL = 200  # a condition lists all values of its pool
_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(id|index|row|key|no|nr|number)$|^column1$|^unnamed: 0$)|[a-z]I[Dd]$")


def bin_columns(
    coordinator: Coordinator, query: Query, search: Search, plan: SubgroupPlan
) -> tuple[dict[int, Binning], dict[str, list[str]]]:
    """Returns the buckets of each attribute, and all values of each text column. The target is not looked at."""
    space, labels = query.space, {}
    found = [_flag_binning(column, space) for column in space.attributes if column.name in space.words]
    unit = query.weights.weight_unit() if query.weights else None
    for columns in plan.surveys:
        counted = coordinator.run(count_labels, [column.name for column in columns], unit)
        for column in columns:
            rows, table_rows = _as_rows(counted[column.name] or Counter(), unit, space.rows)
            if binning := _text_binning(column, rows, table_rows):
                found.append(binning)
                labels[column.name] = list(rows)
            elif column.name in search.using:
                raise InputError(
                    f"--using {column.name!r}: its values are too many ({MAX_LABELS:,} at most), too long "
                    f"({MAX_LABEL_LENGTH} characters) or too rare for conditions. Leave it out."
                )
    for columns, threads in plan.samples:
        size, weight = plan.sample_size, query.uneven_weight
        for binning in coordinator.sample_binnings(columns, plan.buckets, size, search.seed, weight, threads):
            if binning.column.name in (*search.using, *search.numeric) or not _is_identifier(
                binning, space.rows, plan.buckets if search.simple else space.rows
            ):
                found.append(round_binning(binning) if search.simple else binning)
    binnings = {space.index_of[binning.column.name]: binning for binning in found}
    if left_out := [column.name for index, column in enumerate(space.attributes) if index not in binnings]:
        coordinator.log.note(f"not searched: {listing(left_out, 8)} (identifiers or free text)")
    if not binnings:
        raise InputError(f"{space.source} has no column for conditions to use. `mpimine inspect` shows its columns.")
    return dict(sorted(binnings.items())), labels


def _flag_binning(column: Column, space: SearchSpace) -> Binning:
    is_yes = bind(Comparison(column.name, "flag"), lambda _: column, space.words)
    return Binning(column, values=[(False,), (True,)], is_yes=is_yes, lists_every_value=True)


def _as_rows(counted: Counter[str], unit: WeightUnit | None, table_rows: int) -> tuple[dict[str, float], int]:
    """Returns how many rows each value stands for, the most first, and how many the table does.

    In a table of counts a row stands for as many as its weight. Otherwise a row of the mean weight stands for one.
    """
    scale = 1.0
    if unit and unit.is_one_row:
        table_rows = counted.total()
    elif unit:
        scale = table_rows / max(1, counted.total())
    labels = sorted(counted.keys() - ({MISSING} if unit else set()), key=lambda label: (-counted[label], label))
    return {label: counted[label] * scale for label in labels}, table_rows


def _text_binning(column: Column, rows: Mapping[str, float], table_rows: int) -> Binning | None:
    """Gives a bucket to each common value, and one to the rare ones together, which then cannot be picked for luck."""
    enough = max(5, min(20, table_rows // 200))
    by_rows = [label for label in rows if rows[label]]
    common = [label for label in by_rows[:MAX_VALUES] if rows[label] >= enough]
    rare = sorted(by_rows[len(common) :])
    if not common or (len(rare) > 20 and 2 * len(by_rows) > sum(rows.values())):
        return None
    buckets: list[tuple[str | bool, ...]] = [(label,) for label in sorted(common)]
    if len(rare) <= _MAX_POOL and sum(rows[label] for label in rare) >= enough:
        buckets.append(tuple(rare))
    return Binning(column, values=buckets, lists_every_value=len(buckets) == len(by_rows))


def _is_identifier(binning: Binning, rows: int, buckets: int) -> bool:
    """Whole numbers with such a name are one if they are spread widely enough to differ in every row."""
    column, edges = binning.column, binning.edges
    assert edges is not None
    if column.kind != "integer" or not _IDENTIFIER.search(column.name) or len(edges) < min(rows, buckets, 500) * 0.9:
        return False
    return int(edges[-1]) - int(edges[0]) >= 0.9 * rows - 1
