"""Pages that are decoded without Arrow must give what Arrow gives, also where they are damaged."""

import gc
import random

import duckdb
import numpy as np
import polars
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


def listed(values):
    valid = np.ones(len(values.data), bool) if values.valid is None else values.valid
    return [value if known else None for value, known in zip(values.data.tolist(), valid, strict=True)]


def cells(described, start, stop, rows):
    found = {column.name: [] for column in described.columns}
    for block in described.blocks(list(found), start, stop, rows):
        for name, own in found.items():
            own += listed(block[name])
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
    monkeypatch.setattr(pages, "values_of", None)
    start, stop = choose([0, 1234]), choose([2001, 3000])
    found = cells(ParquetPart.of(str(tmp_path / "t.parquet")), start, stop, choose([64, 999, 10_000]))
    assert found == table[start:stop].to_pydict()


@pytest.mark.parametrize("seed", range(30))
def test_blocks_may_be_skipped_sampled_and_read_again_also_once_arrow_takes_over(monkeypatch, tmp_path, seed):
    rng, table, by_pages = random.Random(seed), random_table(seed, 3000), pages.ChunkReader._by_pages
    options = {"data_page_size": 64, "write_batch_size": rng.choice([50, 700]), "row_group_size": 2000}
    options |= {"data_page_version": rng.choice(["1.0", "2.0"]), "use_dictionary": rng.random() < 0.7}
    pq.write_table(table, tmp_path / "t.parquet", **options)

    def failing(*arguments):
        if seed % 2 and rng.random() < 0.2:
            raise UnusualPage
        return by_pages(*arguments)

    monkeypatch.setattr(pages.ChunkReader, "_by_pages", failing)
    monkeypatch.setattr(part, "_FALLBACK_ROWS", 130)
    for block in ParquetPart.of(str(tmp_path / "t.parquet")).blocks(
        table.column_names, 10, 3000, rng.choice([64, 900])
    ):
        for name in rng.choices(table.column_names, k=rng.choice([0, 10])):
            offsets = rng.choice(
                [None, np.array(sorted(rng.choices(range(block.rows), k=rng.choice([0, 1, 4, 99]))), int)]
            )
            expected = table[name][block.start : block.start + block.rows]
            assert (
                listed(block.fetch(name, offsets))
                == (expected if offsets is None else expected.take(offsets)).to_pylist()
            )


def test_no_footer_outlives_its_use_even_in_a_block_or_a_cycle(tmp_path):
    def footers():
        return sum(type(each) is pq.FileMetaData for each in gc.get_objects())

    pq.write_table(random_table(0, 100), tmp_path / "t.parquet")
    gc.collect()
    gc.disable()
    try:
        before = footers()
        blocks = list(ParquetPart.of(str(tmp_path / "t.parquet")).blocks(["int32"], 0, 100, 64))
        assert len(blocks) == 2 and footers() == before
    finally:
        gc.enable()


def test_snappy_pages_with_few_matches_are_read_without_the_library(monkeypatch, tmp_path):
    values = np.random.default_rng(0).random(50_000)
    for at, back, count in ((40, 1, 9), (90, 30, 1), (400, 300, 20), (9000, 3, 1), (20_100, 80, 40)):
        values[at : at + count] = values[at - back] if back == 1 else values[at - back : at - back + count]
    pq.write_table(pa.table({"x": values}), tmp_path / "t.parquet", use_dictionary=False)
    monkeypatch.setattr(pages, "_decompress", lambda *_: pytest.fail("the library was called"))
    monkeypatch.setattr(pages, "values_of", None)
    described, offsets = ParquetPart.of(str(tmp_path / "t.parquet")), np.arange(0, 50_000, 7)
    assert cells(described, 0, 50_000, 30_000) == {"x": values.tolist()}
    for block in described.blocks(["x"], 0, 50_000, 50_000):
        assert listed(block.fetch("x", offsets)) == values[offsets].tolist()


def test_only_columns_that_are_costly_to_decode_are_worth_keeping(tmp_path):
    noise = np.random.default_rng(0).random(50_000)
    table = pa.table({"noise": noise, "flag": noise < 0.1, "packed": (noise * 1e4).astype(int), "zstd": noise})
    codecs = dict.fromkeys(table.column_names, "snappy") | {"zstd": "zstd"}
    pq.write_table(table, tmp_path / "t.parquet", compression=codecs, use_dictionary=False)
    assert set(filter(ParquetPart.of(str(tmp_path / "t.parquet")).is_compressed, codecs)) == {"packed", "zstd"}


def test_a_repeated_place_beyond_the_dictionary_is_refused(tmp_path):
    path = tmp_path / "t.parquet"
    pq.write_table(pa.table({"x": [5] * 30 + [7] * 30}), path, compression="none")
    runs = bytes([1, 60, 0, 60, 1])  # of 1 bit: 30 times place 0, and 30 times place 1
    assert path.read_bytes().count(runs) == 1
    path.write_bytes(path.read_bytes().replace(runs, bytes([1, 60, 255, 60, 1])))
    with pytest.raises((OSError, pa.ArrowException)):
        cells(ParquetPart.of(str(path)), 0, 60, 64)


@pytest.mark.parametrize("writer", ["polars", "duckdb"])
def test_other_writers_pages_are_read_without_arrow(monkeypatch, tmp_path, writer):
    table, path = random_table(1, 30_000), str(tmp_path / "t.parquet")
    if writer == "polars":
        polars.from_arrow(table).write_parquet(path)
    else:
        duckdb.from_arrow(table).write_parquet(path)
    monkeypatch.setattr(pages, "values_of", None)
    assert cells(ParquetPart.of(path), 0, 30_000, 7000) == table.to_pydict()


def test_a_damaged_page_is_refused_or_read_as_arrow_reads_it(tmp_path):
    path, rng, refused = tmp_path / "t.parquet", random.Random(0), 0
    for seed in range(600):
        if seed % 50 == 0:
            version, codec = rng.choice(["1.0", "2.0"]), rng.choice(["none", "snappy"])
            pq.write_table(random_table(seed, 60), path, compression=codec, data_page_version=version)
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
