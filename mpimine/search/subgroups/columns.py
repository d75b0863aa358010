"""The buckets of each column that conditions may use. Identifiers and free text get none."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial

from mpimine.base.columns import Array, Column
from mpimine.base.errors import InputError, listing
from mpimine.base.memory import PROCESS_BYTES, longest_runs
from mpimine.base.settings import DEFAULT_BUCKETS, Settings
from mpimine.conditions.binding import bind
from mpimine.conditions.syntax import Comparison
from mpimine.model.search_space import SearchSpace
from mpimine.query.building import Query
from mpimine.scan.coding import MAX_BUCKETS, Coding
from mpimine.scan.labels import MAX_LABEL_LENGTH, MAX_LABELS, LabelCounts
from mpimine.scan.sampling import UnevenWeight, sample_edges
from mpimine.scan.scanner import Scanner
from mpimine.search.planning import SMALL_TABLE_ROWS

_SMALL_TABLE_BUCKETS = 40_000  # for all numeric columns together
_MAX_VALUES = 500  # of a text column, that have a bucket each
_MAX_POOL = 200  # a condition lists all values of its pool
_SAMPLE_KEY_BYTES = 72
_LABELS_BYTES = MAX_LABELS * 1000
_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(id|index|row|key|no|nr|number)$|^column1$|^unnamed: 0$)|[a-z]I[Dd]$")


def code_columns(scanner: Scanner, query: Query, settings: Settings) -> dict[int, Coding]:
    """Collective. By the index of the attribute. The target is not looked at."""
    space = query.space
    flags = [column for column in space.attributes if column.name in space.words]
    texts = [column for column in space.attributes if column.kind == "text" and column not in flags]
    numbers = [column for column in space.attributes if column.is_numeric and column not in flags]
    found = [_flag_coding(column, space) for column in flags]
    found += _text_codings(scanner, texts, settings) + _number_codings(scanner, numbers, query.uneven_weight, settings)
    codings = {space.index_of[coding.column.name]: coding for coding in found}
    if left_out := [column.name for index, column in enumerate(space.attributes) if index not in codings]:
        scanner.log.note(f"not searched: {listing(left_out, 8)} (identifiers or free text)")
    if not codings:
        raise InputError(f"{space.source} has no column for conditions to use. `mpimine inspect` shows its columns.")
    return dict(sorted(codings.items()))


def _flag_coding(column: Column, space: SearchSpace) -> Coding:
    is_yes = bind(Comparison(column.name, "flag"), lambda _: column, space.words)
    return Coding(column, values=[(False,), (True,)], is_yes=is_yes, lists_every_value=True)


def _text_codings(scanner: Scanner, columns: Sequence[Column], settings: Settings) -> list[Coding]:
    table, codings = scanner.table, []
    room = settings.running.memory - PROCESS_BYTES

    def fits(some: Sequence[Column]) -> bool:
        return len(some) * _LABELS_BYTES + table.held_bytes([column.name for column in some]) <= room

    for group in longest_runs(columns, fits):
        labels = LabelCounts([column.name for column in group])
        scanner.scan(labels, "survey")
        for column in group:
            coding = scanner.world.from_root(partial(_text_coding, column, labels.rows[column.name], table.rows))
            if coding:
                codings.append(coding)
            elif column.name in settings.search.using:
                raise InputError(
                    f"--using {column.name!r}: its values are too many ({MAX_LABELS:,} at most), too long "
                    f"({MAX_LABEL_LENGTH} characters) or too rare for conditions. Leave it out."
                )
    return codings


def _text_coding(column: Column, rows: Counter[str] | None, table_rows: int) -> Coding | None:
    """A bucket for each common value, and one for the rare ones together, which then cannot be picked for luck."""
    if rows is None:
        return None
    enough = max(5, min(20, table_rows // 200))
    by_rows = sorted(rows, key=lambda label: (-rows[label], label))
    common = [label for label in by_rows[:_MAX_VALUES] if rows[label] >= enough]
    rare = sorted(by_rows[len(common) :])
    if not common or (len(rare) > 20 and 2 * len(rows) > rows.total()):
        return None
    buckets: list[tuple[str | bool, ...]] = [(label,) for label in sorted(common)]
    if len(rare) <= _MAX_POOL and sum(rows[label] for label in rare) >= enough:
        buckets.append(tuple(rare))
    return Coding(column, values=buckets, lists_every_value=len(buckets) == len(rows), labels=by_rows)


def _number_codings(
    scanner: Scanner, columns: Sequence[Column], weight: UnevenWeight | None, settings: Settings
) -> list[Coding]:
    table, search, codings = scanner.table, settings.search, []
    buckets = search.buckets or DEFAULT_BUCKETS
    if search.buckets is None and table.rows <= SMALL_TABLE_ROWS:
        buckets = max(buckets, min(MAX_BUCKETS, _SMALL_TABLE_BUCKETS // max(1, len(columns))))
    buckets = min(buckets, table.rows)
    size = min(buckets * search.sample_ratio, table.rows)

    def fits(some: Sequence[Column]) -> bool:
        held = scanner.threads * table.held_bytes([column.name for column in some])
        return PROCESS_BYTES + held + len(some) * size * _SAMPLE_KEY_BYTES <= settings.running.memory

    for group in longest_runs(columns, fits):
        for column, edges in zip(group, sample_edges(scanner, group, buckets, size, search.seed, weight), strict=True):
            if column.name in (*search.using, *search.numeric) or not _is_identifier(column, edges, table.rows):
                codings.append(Coding(column, edges))
    return codings


def _is_identifier(column: Column, edges: Array, rows: int) -> bool:
    """Whole numbers with such a name, spread widely enough to differ in every row."""
    if column.kind != "integer" or not _IDENTIFIER.search(column.name) or len(edges) < min(rows, 500) * 0.9:
        return False
    return int(edges[-1]) - int(edges[0]) >= 0.9 * rows - 1
