"""Workbooks and archives."""

import bz2
import gzip
import io
import lzma
import random
import struct
import zipfile
from datetime import date, timedelta

import openpyxl
import pyarrow as pa
import pytest
from helpers import mine, spans

import mpimine
from mpimine.tables.text.spellings import as_shown, without_mark

TEXT = b"x,y\n" + b"".join(b"%d,%d\n" % (i, i >= 60) for i in range(100))
RIGHT = (60, 99, 40, 40)


def book_of(*columns):
    book = openpyxl.Workbook()
    for row in zip(*columns, ["y", *(i >= 60 for i in range(100))], strict=True):
        book.active.append(row)
    return book


def mined(book, folder, **options):
    book.save(folder / "t.xlsx")
    return mine(folder / "t.xlsx", **options)


def best(result, name="x"):
    return spans(result)[name, "y", "gain"]


def zipped(members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_number_cells_keep_their_value_beside_text_with_commas(tmp_path, options):
    mixed = [f"{i},5" if i % 2 else i + 0.125 for i in range(100)]
    result = mined(book_of(["x", *(i + 0.125 for i in range(100))], ["z", *mixed]), tmp_path, **options)
    assert (best(result), best(result, "z")) == ((60.125, 99.125, 40, 40), (60.125, 99.5, 40, 40))


def test_date_cells_keep_their_value_beside_text(tmp_path):
    days = [date(2000 + i, 2, 1) if i % 2 else f"01/02/{2000 + i}" for i in range(100)]
    assert best(mined(book_of(["x", *days]), tmp_path, date_order="dmy"))[:2] == ("2060-02-01", "2099-02-01")


def test_duration_cells(tmp_path):
    assert best(mined(book_of(["x", *(timedelta(hours=i) for i in range(100))]), tmp_path))[2:] == (40, 40)


def test_numbers_as_names_and_labels_read_naturally(tmp_path):
    book = book_of([0.5, *range(100)], ["size", *(1.5 if i >= 60 else "big" for i in range(100))])
    found = spans(mined(book, tmp_path, targets="size"))
    assert [span for (x, y, kind), span in found.items() if (x, kind) == ("0.5", "gain") and "1.5" in y] == [RIGHT]


def test_a_number_without_its_mark_is_the_same_number():
    rng = random.Random(0)
    for value in (rng.uniform(-1, 1) * 10.0 ** rng.randint(-30, 30) for _ in range(2000)):
        text = without_mark(value)
        assert ("." in text, float(text), as_shown(text)) == (False, value, repr(value))


def test_error_values_are_missing(tmp_path):
    assert best(mined(book_of(["x", "#DIV/0!", "#REF!", *range(2, 100)]), tmp_path)) == RIGHT
    (tmp_path / "t.csv").write_bytes(b"#DIV/0!,0\n" + TEXT[4:])
    assert mine(tmp_path / "t.csv").rows == 101


def test_hidden_sheets_and_merged_cells(tmp_path):
    book = book_of(["x", *range(100)])
    hidden = book.copy_worksheet(book.active)
    hidden.title, hidden.sheet_state, hidden["A101"] = "Old", "hidden", 500
    book.active.merge_cells("A2:A4")
    result = mined(book, tmp_path)
    assert best(result) == RIGHT
    assert "A2:A4" in str(result.notes) and "hidden sheets Old" in str(result.notes)
    assert best(mined(book, tmp_path, table="Old")) == (60, 500, 40, 40)


def test_zip_headers_that_disagree_on_a_time(tmp_path):
    path = tmp_path / "t.xlsx"
    book_of(["x", *range(100)]).save(path)
    content = bytearray(path.read_bytes())
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            content[entry.header_offset + 10] ^= 1
    path.write_bytes(content)
    assert best(mine(path)) == RIGHT


PACKED = {
    "t.zip": zipped({"d/t.csv": TEXT, "__MACOSX/d/._t.csv": "\0", "README.txt": "hi", ".DS_Store": "", "a.pdf": ""}),
    "t.csv.xz": lzma.compress(TEXT),
    "t.csv.bz2": bz2.compress(TEXT[:99], 1) + bz2.compress(TEXT[99:]),
    "t.csv.zst": struct.pack("<III", 0x184D2A50, 4, 0) + pa.compress(TEXT, "zstd", asbytes=True),
}


@pytest.mark.parametrize("name", PACKED)
def test_compressed_text_is_read_unless_cut_short(tmp_path, name):
    (tmp_path / name).write_bytes(PACKED[name])
    assert best(mine(tmp_path / name)) == RIGHT
    for lost in (3, 60):
        (tmp_path / name).write_bytes(PACKED[name][:-lost])
        with pytest.raises(mpimine.InputError, match="cut short"):
            mine(tmp_path / name)


def test_table_chooses_a_file_of_an_archive(tmp_path):
    (tmp_path / "t.zip").write_bytes(zipped({"d/a.csv": TEXT, "d/b.csv": TEXT + b"100,1\n"}))
    with pytest.raises(mpimine.InputError, match=r"several files: d/a\.csv, d/b\.csv.*--table"):
        mine(tmp_path / "t.zip")
    assert [mine(tmp_path / "t.zip", table=name).rows for name in ("d/a.csv", "b.csv", "b")] == [100, 101, 101]


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"t": content})])
@pytest.mark.parametrize(("content", "word"), [(b"\x89HDF\r\n\x1a\n", "HDF5"), (b"PAR1\x15\x04", "Parquet")])
def test_other_formats_must_be_unpacked(tmp_path, pack, content, word):
    (tmp_path / "t").write_bytes(pack(content))
    with pytest.raises(mpimine.InputError, match=f"holds an? {word} file.*Unpack"):
        mine(tmp_path / "t")
