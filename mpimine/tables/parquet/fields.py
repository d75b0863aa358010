"""The columns of a Parquet file: its fields, what their statistics tell, and pandas' index."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from mpimine.base.columns import Column, unique_names
from mpimine.tables.arrow import column_of, fits_int64, may_pass_int64, period_frequency, rounded_column, values_of
from mpimine.tables.pandas_conventions import period_column, with_stored_index

_PROBE_ROWS = 1024


@dataclass(frozen=True)
class Leaf:
    """A stored column, by its index among the leaves of the file's schema."""

    index: int
    frequency: str | None = None  # of periods


def describe_columns(file: Any, *, has_encryption: bool) -> tuple[list[Column], dict[str, Leaf | range]]:
    """The columns of a ParquetFile, and where each is stored. A RangeIndex is stored as nothing but its range.

    Rows are read only from columns whose statistics are absent.
    """
    schema, metadata = file.schema_arrow, file.metadata
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    groups = [group for group in groups if group.num_rows]
    names = schema.names
    if len(set(names)) < len(names):
        names = unique_names(names)
    found: dict[str, tuple[Column, Leaf | range]] = {}
    index = 0
    for name, field in zip(names, schema, strict=True):
        leaf = Leaf(index, period_frequency(field))
        column = column_of(name, field.type) if leaf.frequency is None else period_column(name, leaf.frequency)
        if has_encryption and _is_encrypted(file, index):
            column = Column.unusable(name, "it is encrypted. Save a decrypted copy to use it")
        if column.kind not in ("unusable", "empty"):
            column = _with_statistics(column, field, file, index, groups)
        found[name] = column, leaf
        index += _count_leaves(field.type)
    found = with_stored_index(found, schema.metadata, metadata.num_rows)
    return [column for column, _ in found.values()], {column.name: place for column, place in found.values()}


def _is_encrypted(file: Any, leaf: int) -> bool:
    """Tries to read a row, since pyarrow aborts the process if it is asked for such a column's metadata."""
    try:
        next(file.reader.iter_batches(1, range(file.num_row_groups), [leaf], use_threads=False), None)
    except (pa.ArrowException, OSError) as error:
        return "crypt" in str(error)
    return False


def _count_leaves(arrow_type: Any) -> int:
    arrow_type = getattr(arrow_type, "storage_type", arrow_type)
    return sum(_count_leaves(arrow_type.field(index).type) for index in range(arrow_type.num_fields)) or 1


def _with_statistics(column: Column, field: Any, file: Any, leaf: int, groups: list[Any]) -> Column:
    """Settles what the type leaves open: whether there is any value, any null, or any decimal beyond int64."""

    def arrays() -> Iterator[Any]:
        for batch in file.reader.iter_batches(_PROBE_ROWS, range(file.num_row_groups), [leaf], use_threads=False):
            yield batch.column(0)

    def statistics() -> Iterator[Any]:
        return (group.column(leaf).statistics for group in groups)

    def nulls() -> Iterator[int | None]:
        return (each.null_count if each is not None and each.has_null_count else None for each in statistics())

    # A column that cannot be decoded is reported when a run reads it, which it may never do.
    with suppress(pa.ArrowException, OSError):
        if may_pass_int64(field.type):
            if all(each is not None and each.has_min_max for each in statistics()):
                fits = all(each.min >= -(2**63) and each.max < 2**63 for each in statistics())
            else:
                fits = all(map(fits_int64, arrays()))
            column = column if fits else rounded_column(column.name)
        if all(count == group.num_rows for count, group in zip(nulls(), groups, strict=True)):
            return _empty(column)
        has_bounds = any(each is not None and each.has_min_max for each in statistics())
        if not has_bounds and not any(_holds_values(array, column) for array in arrays()):
            return _empty(column)
    if column.kind == "boolean":
        return column._replace(nullable=field.nullable and any(count != 0 for count in nulls()))
    return column


def _holds_values(array: Any, column: Column) -> bool:
    if column.kind != "float":
        return bool(array.null_count < len(array))
    return len(values_of(array, column).present()) > 0


def _empty(column: Column) -> Column:
    """Writers guess a type for a column of nulls. It counts only if no other file has a value."""
    return Column(column.name, "empty", "str" if column.kind == "text" else column.dtype, utc=column.utc)
