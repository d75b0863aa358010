"""A yes/no column for each rule, a segment for each list, and a row for each input row, as Parquet or CSV."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from mpimine.base.columns import TIME_KINDS, Array, Column, Values
from mpimine.base.errors import InputError
from mpimine.base.writing import replacing
from mpimine.model.forms.subgroups import SubgroupRule
from mpimine.model.rule import AnyRule
from mpimine.scan.flags import FlagBlock


def flag_names(count: int) -> list[str]:
    """By each rule's place among the saved rules."""
    return [f"rule_{number}" for number in range(1, count + 1)]


def segment_steps(rules: Sequence[AnyRule]) -> dict[str, list[int]]:
    """Returns the name of each list's column, and the places of its steps among the rules."""
    lists: list[list[int]] = []
    for place, rule in enumerate(rules):
        if isinstance(rule, SubgroupRule) and rule.step:
            if rule.step == 1:
                lists.append([])
            lists[-1].append(place)
    return {"segment" if len(lists) == 1 else f"segment_{number}": own for number, own in enumerate(lists, 1)}


def segment_of(steps: Array) -> Array:
    """Returns the step that takes each row, or 0, from one list's flags of the shape steps x rows."""
    return np.where(steps.any(axis=0), steps.argmax(axis=0) + 1, 0)


def check_flags(path: str | None, kept: Sequence[str], rules: Sequence[AnyRule]) -> None:
    """Refuses a file name, or columns to keep, that flags cannot have."""
    if path is None and kept:
        raise InputError("--keep copies columns into the flags. Add --flags OUT.parquet or --flags OUT.csv.")
    if path is not None and not path.lower().endswith((".parquet", ".csv")):
        raise InputError(f"cannot tell which format {path} should have. End its name in .parquet or .csv.")
    for name in set(kept).intersection([*flag_names(len(rules)), *segment_steps(rules)]):
        raise InputError(f"--keep {name!r}: the flags have a column of that name. Rename it in the data.")


def write_flags(path: str, blocks: Iterator[FlagBlock], rules: Sequence[AnyRule]) -> None:
    """There must be at least one block."""
    import pyarrow.csv
    import pyarrow.parquet

    segments = segment_steps(rules)
    batches = (_batch(block, segments) for block in blocks)
    first = next(batches)
    writer_class = pyarrow.csv.CSVWriter if path.lower().endswith(".csv") else pyarrow.parquet.ParquetWriter
    with replacing(path) as temporary, writer_class(temporary, first.schema) as writer:
        for batch in chain([first], batches):
            writer.write_batch(batch)


def _batch(block: FlagBlock, segments: Mapping[str, list[int]]) -> Any:
    import pyarrow as pa

    arrays = [_arrow_array(column, values) for column, values in block.copied]
    fields = [pa.field(column.name, array.type) for (column, _), array in zip(block.copied, arrays, strict=True)]
    arrays += [pa.Array.from_buffers(pa.bool_(), block.rows, [None, pa.py_buffer(bits)]) for bits in block.bitmaps]
    fields += [pa.field(name, pa.bool_(), nullable=False) for name in flag_names(len(block.bitmaps))]
    for name, places in segments.items():
        arrays.append(pa.array(segment_of(block._replace(bitmaps=block.bitmaps[places]).flags()), pa.int64()))
        fields.append(pa.field(name, pa.int64(), nullable=False))
    return pa.RecordBatch.from_arrays(arrays, schema=pa.schema(fields))


def _arrow_array(column: Column, values: Values) -> Any:
    import pyarrow as pa

    known = values.known()
    missing = None if known is None else ~known
    if values.labels is not None:
        return pa.array(values.labels, pa.string()).take(pa.array(values.data, mask=missing))
    array = pa.array(values.data.view(column.dtype) if column.kind in TIME_KINDS else values.data, mask=missing)
    return array.cast(pa.timestamp(array.type.unit, "UTC")) if column.utc and column.kind == "timestamp" else array
