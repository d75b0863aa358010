"""A yes/no column for each rule, a segment for each list, and a row for each input row, as Parquet or CSV."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from mpimine.base.columns import TIME_KINDS, Array, Column, Values
from mpimine.base.errors import InputError, MpimineError
from mpimine.base.log import Log
from mpimine.base.writing import replacing
from mpimine.model.forms.subgroups import SubgroupRule
from mpimine.model.rule import AnyRule
from mpimine.output.part_folders import replacing_folder
from mpimine.output.shared_files import Piece, pieces_from, write_together
from mpimine.parallel.world import World
from mpimine.scan.flags import FlagBlock, FlagStore

_MANY_RANKS = 8  # from which on they may well contend for one file
_GROUP_ROWS, _GROUP_BYTES = 1 << 20, 8 << 20  # either ends a row group
_CSV_CELLS, _MIN_CSV_ROWS = 1 << 20, 1024  # that are spelled at a time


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
    if path is not None and not path.lower().endswith((".parquet", ".csv")) and not is_folder(path):
        raise InputError(
            f"cannot tell which format {path} should have. End its name in .parquet or .csv, or in / for a folder."
        )
    for name in set(kept).intersection([*flag_names(len(rules)), *segment_steps(rules)]):
        raise InputError(f"--keep {name!r}: the flags have a column of that name. Rename it in the data.")


def is_folder(path: str) -> bool:
    """Whether the flags are to be a folder of parts."""
    return path.endswith("/")


def write_flags(path: str, rules: Sequence[AnyRule], world: World, log: Log, store: FlagStore) -> None:
    """Collective. Every rank encodes and writes the flags of its own rows."""
    import pyarrow.parquet

    segments, is_csv = segment_steps(rules), path.lower().endswith(".csv")

    def batches() -> Iterator[Any]:
        for block in store.blocks():
            world.check()
            yield _batch(block, segments)

    def write_parquet(to: str) -> None:
        with open(to, "wb") as file, pyarrow.parquet.ParquetWriter(file, schema) as writer:
            for table in _row_groups(batches()):
                writer.write_table(table, row_group_size=table.num_rows)

    if world.size >= _MANY_RANKS and not is_folder(path):
        log.say(f"{world.size:,} ranks write to one file. --flags FOLDER/ gives each a part of its own, and is faster.")
    own_schema = next((batch.schema for batch in batches()), None)  # a rank may have no rows
    schema = world.fold_all(own_schema, lambda one, other: other if one is None else one)
    with log.phase("write"):
        if is_folder(path):
            with replacing_folder(world, path) as part:
                write_parquet(part)
        elif is_csv:
            _write_csv(path, batches, schema, world, log)
        elif world.size == 1:
            with replacing(path) as temporary:
                write_parquet(temporary)
        else:
            from mpimine.output.joined_parquet import joined_pieces

            write_together(world, path, *joined_pieces(world, _row_groups(batches()), schema), log.say)


def _row_groups(batches: Iterator[Any]) -> Iterator[Any]:
    """Joins batches into larger tables, which keeps the footer short."""
    import pyarrow as pa

    held, rows, size = [], 0, 0
    for batch in batches:
        held.append(batch)
        rows, size = rows + batch.num_rows, size + batch.get_total_buffer_size()
        if rows >= _GROUP_ROWS or size >= _GROUP_BYTES:
            yield pa.Table.from_batches(held)
            held, rows, size = [], 0, 0
    if held:
        yield pa.Table.from_batches(held)


def _write_csv(path: str, batches: Callable[[], Iterator[Any]], schema: Any, world: World, log: Log) -> None:
    """A rank's offset follows from the length of the text before it, so no text is held back."""
    import pyarrow as pa

    header = [_csv(pa.Table.from_batches([], schema), has_header=True)] if world.is_root else []
    texts = chain(header, (_csv(some) for batch in batches() for some in _csv_slices(batch)))
    if world.size == 1:
        with replacing(path) as temporary, open(temporary, "wb") as file:
            file.writelines(texts)
        return
    own_size = sum(map(len, header)) + sum(map(_csv_bytes, batches()))
    start, size = world.offsets(own_size)

    def pieces() -> Iterator[Piece]:
        stop = start
        for offset, text in pieces_from(start, texts):
            yield offset, text
            stop += len(text)
        if stop != start + own_size:
            raise MpimineError(f"cannot write {path}: pyarrow spells flags in an unknown way. Write them as Parquet.")

    write_together(world, path, size, pieces(), log.say)


def _csv_slices(batch: Any) -> Iterator[Any]:
    """As text, a flag takes some 44 times the room."""
    rows = max(_MIN_CSV_ROWS, _CSV_CELLS // batch.num_columns)
    return (batch.slice(start, rows) for start in range(0, batch.num_rows, rows))


def _csv(rows: Any, has_header: bool = False) -> memoryview:
    import pyarrow as pa
    import pyarrow.csv

    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(rows, sink, pyarrow.csv.WriteOptions(include_header=has_header))
    return memoryview(sink.getvalue())


def _csv_bytes(batch: Any) -> int:
    """The length of a batch as CSV. Each cell has one separator after it, and Booleans are counted unspelled."""
    import pyarrow as pa

    flags = {place: array for place, array in enumerate(batch.columns) if pa.types.is_boolean(array.type)}
    size = sum(len("true,") * a.true_count + len("false,") * a.false_count + a.null_count for a in flags.values())
    others = [place for place in range(batch.num_columns) if place not in flags]
    return size + (len(_csv(batch.select(others))) if others else 0)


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
