"""A yes/no column for each rule, and a row for each input row, as Parquet or CSV."""

from collections.abc import Iterable

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import InputError
from mpimine.base.writing import replacing


def flag_names(count: int) -> list[str]:
    """By each rule's place among the saved rules."""
    return [f"rule_{number}" for number in range(1, count + 1)]


def check_flags_name(path: str) -> None:
    if not path.lower().endswith((".parquet", ".csv")):
        raise InputError(f"cannot tell which format {path} should have. End its name in .parquet or .csv.")


def write_flags(path: str, rules: int, blocks: Iterable[Array]) -> None:
    """Each block is rules x rows."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    schema = pa.schema([pa.field(name, pa.bool_(), nullable=False) for name in flag_names(rules)])
    writer_class = pyarrow.csv.CSVWriter if path.lower().endswith(".csv") else pyarrow.parquet.ParquetWriter
    with replacing(path) as temporary, writer_class(temporary, schema) as writer:
        for block in blocks:
            bitmaps = map(pa.py_buffer, np.packbits(block, axis=1, bitorder="little"))
            arrays = [pa.Array.from_buffers(pa.bool_(), block.shape[1], [None, bitmap]) for bitmap in bitmaps]
            writer.write_batch(pa.RecordBatch.from_arrays(arrays, schema=schema))
