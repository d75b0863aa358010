"""What a reader holds counts against --memory, as the budget that a refusal names shows."""

import re

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import mine, spans, write_hdf5

import mpimine

OPTIONS = {"targets": ["y"], "buckets": 50}


def table(rows):
    x = np.random.default_rng(0).random(rows)
    return {"x": x, "y": x > 0.7}


def megabytes_needed(data):
    with pytest.raises(mpimine.InputError, match="needs at least") as refusal:
        mine(data, memory="1M", **OPTIONS)
    return int(re.search(r"at least --memory (\d+)M", str(refusal.value))[1])


def write_parquet(path, columns):
    path.parent.mkdir(exist_ok=True)
    pq.write_table(pa.table(columns), path)
    return path


@pytest.mark.parametrize("folder", ["plain", "year=2024"])
def test_parquet_needs_room_for_its_reader_and_the_named_budget_suffices(tmp_path, folder):
    columns = table(1000)
    path = write_parquet(tmp_path / folder / "t.parquet", columns)
    needed = megabytes_needed(path)
    assert needed >= megabytes_needed(columns) + 50
    assert spans(mine(path, memory=f"{needed}M", **OPTIONS)) == spans(mine(path, **OPTIONS))


def test_full_parquet_pages_need_more_room_than_short_ones(tmp_path):
    def extra(rows):
        return megabytes_needed(write_parquet(tmp_path / f"{rows}.parquet", table(rows))) - megabytes_needed(
            table(rows)
        )

    assert extra(300_000) >= extra(1000) + 2  # a dictionary and a page of 1 MB each


def test_hdf5_needs_room_for_the_largest_chunk_of_any_file(tmp_path):
    columns = table(1000)
    write_hdf5(tmp_path / "1.h5", columns)
    with h5py.File(tmp_path / "2.h5", "w") as file:
        file.create_dataset("x", data=columns["x"], chunks=(2 << 20,), maxshape=(None,), compression="lzf")  # 16 MB
        file["y"] = columns["y"]
    needed = megabytes_needed(tmp_path)
    assert needed >= megabytes_needed([tmp_path / "1.h5"]) + 15
    assert spans(mine(tmp_path, memory=f"{needed}M", **OPTIONS)) == spans(mine(tmp_path, **OPTIONS))
