"""Pages that are decoded without Arrow must give what Arrow gives, also where they are damaged."""

import random

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mpimine.kernels.pages import UnusualPage
from mpimine.tables.parquet import pages, part
from mpimine.tables.parquet.part import ParquetPart


def random_table(seed, rows):
    rng, columns = np.random.default_rng(seed), {}
    for dtype in ("bool", "int32", "int64", "float32", "float64"):
        distinct = rng.choice([1, 2, 200, 10**6])
        values = np.repeat(rng.integers(0, distinct, rows), rng.choice([1, 30]))[:rows]
        gaps = np.repeat(rng.random(rows) < rng.choice([0, 0.1, 0.9]), rng.choice([1, 300]))[:rows]
        gaps[0] = False
        columns[dtype] = pa.array((values % 2 if dtype == "bool" else values - 7).astype(dtype), mask=gaps)
    fields = [pa.field(name, array.type, array.null_count > 0 or seed % 2) for name, array in columns.items()]
    return pa.table(columns, pa.schema(fields))


def cells(described, start, stop, rows):
    found = {column.name: [] for column in described.columns}
    for block in described.blocks(list(found), start, stop, rows):
        for name, own in found.items():
            values = block[name]
            valid = np.ones(block.rows, bool) if values.valid is None else values.valid
            own += [value if known else None for value, known in zip(values.data.tolist(), valid, strict=True)]
    return found


@pytest.mark.parametrize("seed", range(40))
def test_pages_of_every_plain_kind_are_read_without_arrow(monkeypatch, tmp_path, seed):
    choose, table = random.Random(seed).choice, random_table(seed, 3000)
    pq.write_table(
        table,
        tmp_path / "t.parquet",
        compression=choose(["none", "snappy", "zstd", "gzip"]),
        data_page_version=choose(["1.0", "2.0"]),
        data_page_size=choose([64, 1 << 20]),
        write_batch_size=choose([77, 1024]),
        dictionary_pagesize_limit=choose([500, 1 << 20]),
        use_dictionary=choose([True, False]),
        write_page_checksum=choose([True, False]),
        row_group_size=choose([1100, 5000]),
    )
    monkeypatch.setattr(part, "values_of", None)
    start, stop = choose([0, 1234]), choose([2001, 3000])
    found = cells(ParquetPart.of(str(tmp_path / "t.parquet")), start, stop, choose([64, 999, 10_000]))
    assert found == table[start:stop].to_pydict()


def test_arrow_takes_over_in_the_middle_of_a_row_group(monkeypatch, tmp_path):
    table, takes, take = random_table(0, 3000), iter(range(12, -1, -1)), pages.ChunkReader.take
    pq.write_table(table, tmp_path / "t.parquet")

    def failing(self, rows):
        if not next(takes):
            raise UnusualPage
        return take(self, rows)

    monkeypatch.setattr(pages.ChunkReader, "take", failing)
    assert cells(ParquetPart.of(str(tmp_path / "t.parquet")), 0, 3000, 500) == table.to_pydict()
    assert next(takes, None) is None


def test_a_damaged_page_is_refused_or_read_as_arrow_reads_it(tmp_path):
    path, rng, refused = tmp_path / "t.parquet", random.Random(0), 0
    for seed in range(600):
        if seed % 50 == 0:
            version = rng.choice(["1.0", "2.0"])
            pq.write_table(random_table(seed, 60), path, compression="none", data_page_version=version)
            whole, described = path.read_bytes(), ParquetPart.of(str(path))
        damaged = bytearray(whole)
        damaged[rng.randrange(4, len(whole) - 8 - pq.read_metadata(pa.py_buffer(whole)).serialized_size)] ^= (
            1 << seed % 8
        )
        path.write_bytes(damaged)
        try:
            found, expected = cells(described, 0, 60, 64), pq.ParquetFile(path).read().to_pydict()
        except (OSError, EOFError, pa.ArrowException):
            refused += 1
        else:
            assert repr(found) == repr(expected)
    assert 0 < refused < 600
