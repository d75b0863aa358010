"""Decoding once, reading ahead and gathering give what a plain read gives."""

import os
import time

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from helpers import mine, mixed_table

from mpimine.base.columns import Values
from mpimine.kernels.files import gather
from mpimine.tables import decoded, read_ahead
from mpimine.tables.parquet.part import ParquetPart


@pytest.mark.parametrize("memory", [0, 3000, 1 << 20])
def test_kept_columns_come_back_from_memory_and_from_scratch_space(monkeypatch, memory):
    monkeypatch.setattr(decoded, "_DISK_RESERVE", 0)
    rng = np.random.default_rng(0)
    data, valid = rng.random(1000), (rng.random(1000) < 0.5) | (np.arange(1000) < 300)
    kept = decoded.DecodedColumns(memory)
    for start, stop in ((600, 900), (0, 300), (300, 600)):
        kept.add("x", start, Values(data[start:stop], valid[start:stop] if start else None))
    assert not kept.has("x", 850, 901) and not kept.has("y", 0, 1)
    for start, stop in ((0, 900), (250, 350), (601, 602)):
        found = kept.fetch("x", start, stop)
        assert found.data.tolist() == data[start:stop].tolist()
        assert found.valid.tolist() == valid[start:stop].tolist()


def test_parquet_is_decoded_once_where_there_is_room_and_else_twice(monkeypatch, tmp_path):
    columns, path = mixed_table(250_000), tmp_path / "t.parquet"
    pyarrow.parquet.write_table(pa.table(columns), path, row_group_size=50_000, compression="zstd")
    rows, blocks = [], ParquetPart.blocks

    def counted(self, names, *arguments):
        for block in blocks(self, names, *arguments):
            rows.append(block.rows * ("normal" in names))
            yield block

    monkeypatch.setattr(ParquetPart, "blocks", counted)
    expected = mine(columns).rules
    assert mine(path).rules == expected and sum(rows) // 250_000 == 1
    rows.clear()
    monkeypatch.setattr(decoded, "_MAX_CHUNKS", 0)
    assert mine(path).rules == expected and sum(rows) // 250_000 == 2


@pytest.fixture
def numbers(tmp_path):
    np.arange(300_000).tofile(tmp_path / "n")
    descriptor = os.open(tmp_path / "n", os.O_RDONLY)
    yield descriptor
    os.close(descriptor)


def test_slow_storage_is_read_ahead(monkeypatch, numbers):
    offsets, read = [], read_ahead.read_array

    def slowly(descriptor, offset, *rest):
        time.sleep(0.003)
        offsets.append(offset)
        return read(descriptor, offset, *rest)

    monkeypatch.setattr(read_ahead, "read_array", slowly)
    ahead = read_ahead.ReadAhead()
    for start in range(0, 1000, 100):
        assert ahead.read(numbers, 8 * start, np.dtype("i8"), 100, 100).tolist() == list(range(start, start + 100))
    time.sleep(0.2)
    ahead.close()
    assert sorted(offsets) == list(range(0, 8001, 800))  # each block once, and one that was never asked for


@pytest.mark.parametrize("count", [1, 40, 50_000])
def test_gathering_scattered_values(numbers, count):
    indices, out = np.sort(np.random.default_rng(count).integers(0, 299_999, count)), np.empty(count, np.int64)
    gather(numbers, 8, 8, indices, out.view(np.uint8))
    assert out.tolist() == (indices + 1).tolist()
    with pytest.raises(EOFError):
        gather(numbers, 8 * 300_000, 8, indices, out.view(np.uint8))
