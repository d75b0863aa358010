"""What a table promises in every format: fair shares of its rows, and no rows from a damaged or changed file."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import mine, spans, write_hdf5

import mpimine
from mpimine.base.reading import Stamp
from mpimine.base.settings import Reading
from mpimine.tables.hdf5.finding import find_table
from mpimine.tables.parquet.part import ParquetPart
from mpimine.tables.table import Table

COLUMNS = {"x": np.arange(1000.0), "y": np.arange(1000) > 600}


def write_parquet(path, **options):
    pq.write_table(pa.table(COLUMNS), path, **options)
    return str(path)


def test_ranks_get_even_shares_of_whole_chunks_and_row_groups(tmp_path):
    write_hdf5(tmp_path / "t.h5", COLUMNS, chunks=(100,))
    parquet = write_parquet(tmp_path / "t.parquet", row_group_size=100)
    for part in (find_table(str(tmp_path / "t.h5"), Reading()), ParquetPart.of(parquet)):
        table = Table("t", [part], [])
        assert [table.share([(0, 1000)], rank, 3) for rank in range(3)] == [[(0, 300)], [(300, 700)], [(700, 1000)]]


def test_a_file_that_changes_during_a_pass_is_refused(tmp_path):
    path = write_parquet(tmp_path / "t.parquet")
    blocks = Table("t", [ParquetPart.of(path)], [], [Stamp.of(path)]).blocks(["x"], 0, 1000, 500)
    next(blocks)
    with open(path, "ab") as file:
        file.write(b"more")
    with pytest.raises(mpimine.InputError, match=r"t\.parquet changed"):
        list(blocks)


def test_a_parquet_page_that_fails_its_checksum_is_refused(tmp_path):
    path = tmp_path / "t.parquet"
    write_parquet(path, compression="none", write_page_checksum=True)
    path.write_bytes(path.read_bytes().replace(np.float64(777).tobytes(), np.float64(7).tobytes()))
    with pytest.raises(mpimine.InputError, match=r"t\.parquet"):
        mine(path)


def test_a_file_under_two_names_is_refused(tmp_path):
    (tmp_path / "link.parquet").symlink_to(write_parquet(tmp_path / "t.parquet"))
    with pytest.raises(mpimine.InputError, match="named twice"):
        mine(tmp_path)


def test_spaces_around_labels_do_not_count():
    clean = {"x": np.arange(1000), "y": ["low"] * 600 + ["high"] * 300 + ["NA"] * 100}
    padded = clean | {"y": [f" {label} " if row % 2 else label for row, label in enumerate(clean["y"])]}
    assert spans(mine(padded, targets=["y"])) == spans(mine(clean, targets=["y"]))
