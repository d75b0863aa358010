"""What a reader holds counts against --memory, as the budget that a refusal names shows."""

import re

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import mine, spans, write_hdf5

import mpimine
from mpimine.base.settings import Reading
from mpimine.tables.hdf5.finding import find_table
from mpimine.tables.parquet.part import ParquetPart
from mpimine.tables.parquet.sizes import footer_bytes
from mpimine.tables.text.streams.workbook_size import workbook_bytes

OPTIONS = {"targets": ["y"], "buckets": 50}


def table(rows):
    x = np.random.default_rng(0).random(rows)
    return {"x": x, "y": x > 0.7}


def megabytes_needed(data, memory="1M", cause=""):
    with pytest.raises(mpimine.InputError, match=f"{cause}.*needs at least") as refusal:
        mine(data, memory=memory, **OPTIONS)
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


def assert_refused_and_then_mined(path, memory, cause):
    needed = megabytes_needed(path, memory, cause)
    assert spans(mine(path, memory=f"{needed}M", **OPTIONS)) == spans(mine(path, **OPTIONS))


@pytest.mark.parametrize("layout", ["distinct", "repeated", "variable", "chunked", "fixed"])
def test_blocks_of_long_strings_are_short(tmp_path, layout):
    notes = [f"{row % (40 if layout == 'repeated' else 3000):08}" * 625 for row in range(3000)]
    if layout in ("distinct", "repeated"):
        part = ParquetPart.of(str(write_parquet(tmp_path / "t.parquet", {"note": notes})))
    else:
        stored = np.array(notes, "S5000" if layout == "fixed" else h5py.string_dtype())
        path = write_hdf5(tmp_path / "t.h5", {"note": stored}, chunks=(3000,) if layout == "chunked" else None)
        part = find_table(str(path), Reading())
    read = []
    for block in part.blocks(["note"], 0, 3000, 1 << 17):
        assert block.rows <= 512
        values = block["note"]
        read += [values.labels[code] for code in values.data]
    assert read == notes


def test_a_huge_parquet_page_counts(tmp_path):
    path = write_parquet(tmp_path / "t.parquet", {"note": [f"{row:08}" * 2500 for row in range(1000)]})
    part = ParquetPart.of(str(path))
    pq.write_table(pq.read_table(path), path, max_rows_per_page=10, use_dictionary=False)
    assert part.held_bytes(["note"]) > ParquetPart.of(str(path)).held_bytes(["note"]) + 20_000_000


def test_a_big_footer_is_refused_before_it_is_loaded(tmp_path):
    columns, path = table(300), tmp_path / "t.parquet"
    pq.write_table(pa.table(columns | {f"c{i}": columns["y"] for i in range(118)}), path, row_group_size=1)
    assert footer_bytes(str(path)) > 120 * 300 * 900
    assert_refused_and_then_mined(path, "220M", "the footer of")


def test_a_stray_cell_is_refused_before_the_sheet_is_loaded(tmp_path):
    workbook, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    for row in [("x", "y"), *((x, int(x > 60)) for x in range(100))]:
        workbook.active.append(row)
    workbook.active["Z1048576"].number_format = "0.0"  # a format alone takes no room
    workbook.create_sheet("Other")["Z1048576"] = " "
    workbook.save(path)
    assert workbook_bytes(str(path), "Sheet") < 1 << 20
    assert megabytes_needed(path, "256M", "the workbook") > 26 * 32
    assert len(mine(path, memory="256M", table="Sheet", **OPTIONS).rules) > 0


def test_pickled_columns_are_refused_before_they_are_loaded(tmp_path):
    notes = pd.Series([f"{row:08}" * 1000 for row in range(1000)], dtype=object)
    pd.DataFrame(table(1000) | {"note": notes}).to_hdf(tmp_path / "t.h5", key="t")
    assert_refused_and_then_mined(tmp_path / "t.h5", "128M", "the pickled columns")


def test_a_hopeless_budget_is_refused_before_text_is_parsed(tmp_path):
    pd.DataFrame(table(1000)).to_csv(tmp_path / "t.csv", index=False)
    assert_refused_and_then_mined(tmp_path / "t.csv", "1M", "parsing")


def test_columns_surveyed_in_groups_give_the_same_rules(tmp_path):
    columns = table(3000)
    columns |= {f"t{i}": (columns["x"] > i / 60).astype(np.int64) for i in range(1, 60)}
    columns["t1"][-1] = columns["t59"][-1] = 2
    path = write_parquet(tmp_path / "t.parquet", columns)
    tight = mine(path, numeric=["x"], buckets=50, memory="210M", checkpoint=tmp_path / "saves")
    assert spans(tight) == spans(mine(path, numeric=["x"], buckets=50))
    assert {rule.target for rule in tight.rules}.isdisjoint({"t1", "t59"})
