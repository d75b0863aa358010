"""Hints and --categorical, in every format."""

import gzip
import json
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import run, write_hdf5

from mpimine.base.errors import InputError
from mpimine.base.log import Log
from mpimine.base.reading import Stamp
from mpimine.base.settings import Reading
from mpimine.parallel.world import World
from mpimine.tables.hints import NO_HINTS, Hints
from mpimine.tables.opening import open_files, open_memory
from mpimine.tables.text.loading import pieces
from mpimine.tables.text.streams import source

KEEPING = Hints(keeps_empty_rows=True)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def opened(data, hints=NO_HINTS, **options):
    """Of the text of a file, a list of paths, or a table in memory."""
    if isinstance(data, str | bytes):
        with open("t.csv", "wb") as file:
            file.write(data.encode() if isinstance(data, str) else data)
        data = ["t.csv"]
    if not isinstance(data, list):
        return open_memory(data, Reading(**options), World(), hints)
    stamps = list(map(Stamp.of, data))
    return open_files(stamps, Reading(**options), World(), Log(verbose=False), None, 1 << 30, hints=hints)


def cells(table, name):
    found = []
    for block in table.blocks([name], 0, table.rows, 64):
        values, known = block[name], block[name].known()
        for row, value in enumerate(values.data.tolist()):
            is_missing = known is not None and not known[row]
            found.append(None if is_missing else values.labels[value] if values.labels else value)
    return found


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("t.xlsx")
    return ["t.xlsx"]


def spelled(format, values):
    """A column `a` of these strings."""
    if format == "frame":
        return {"a": values}
    if format == "sheet":
        return workbook([("a", "n"), *((value, 1) for value in values)])
    quote = '"' * (format == "quoted")
    return "a;n\n" + "".join(f"{quote}{value}{quote};1\n" for value in values)


FORMATS = pytest.mark.parametrize("format", ["plain", "quoted", "sheet", "frame"])


@FORMATS
@pytest.mark.parametrize("how", [{"hints": Hints({"a", "absent"})}, {"categorical": ("[a]",)}])
def test_text_keeps_its_spelling_and_its_missing_codes(format, how):
    table = opened(spelled(format, ["00017", "1.50", "99", "NA", "17"]), missing=("99",), **how)
    assert cells(table, "a") == ["00017", "1.50", None, None, "17"]
    assert (table.columns["a"].remark, table.columns["a"].stored) == ("", "")


@pytest.mark.parametrize("format", ["frame", "parquet", "hdf5"])
def test_typed_columns_become_labels(format):
    data = {
        "i": np.array([17, -1, 99]),
        "f": np.array([17, np.nan, 0.1], "float32"),
        "b": np.array([True, False, True]),
    }
    pq.write_table(pa.table(data), "t.parquet")
    write_hdf5("t.h5", data)
    data = {"frame": data, "parquet": ["t.parquet"], "hdf5": ["t.h5"]}[format]
    table = opened(data, Hints(["i", "f", "b"]), missing=("99",))
    assert [cells(table, name) for name in "ifb"] == [
        ["17", "-1", None],
        ["17", None, "0.1"],
        ["True", "False", "True"],
    ]
    columns = opened(data, categorical=("*",)).columns
    assert [(columns[name].kind, columns[name].stored) for name in "ifb"] == [
        *[("text", "number")] * 2,
        ("boolean", ""),
    ]


@pytest.mark.parametrize("unit", ["ms", "ns"])
def test_the_labels_of_times_do_not_depend_on_their_unit(unit):
    times = np.array(["2024-03-10T10:00:00", "2024-03-10T10:00:00.5", "NaT"], f"datetime64[{unit}]")
    table = opened({"t": times, "d": times.astype("datetime64[D]")}, categorical=("t", "d"))
    assert cells(table, "t") == ["2024-03-10 10:00:00", "2024-03-10 10:00:00.5", None]
    assert cells(table, "d") == ["2024-03-10", "2024-03-10", None]


def test_files_of_numbers_and_of_strings_join_as_labels():
    pq.write_table(pa.table({"a": [1, 2]}), "1.parquet")
    pq.write_table(pa.table({"a": ["2", "x"]}), "2.parquet")
    table = opened(["1.parquet", "2.parquet"], categorical=("a",))
    assert (cells(table, "a"), table.columns["a"].stored) == (["1", "2", "2", "x"], "")


@pytest.mark.parametrize("data", ["code,y\n1,2\n", {"code": [1]}])
def test_a_categorical_column_must_exist(data):
    with pytest.raises(InputError, match="'cod'"):
        opened(data, categorical=("cod",))


def test_a_frames_categories_of_strings_are_text_unless_they_were_mined_as_numbers():
    codes = ["10", "20", "10"]
    for array in (pd.Categorical(codes), pl.Series(codes, dtype=pl.Categorical), pa.array(codes).dictionary_encode()):
        assert cells(opened({"a": array}), "a") == codes
        assert cells(opened({"a": array}, Hints(styles={"a": ""})), "a") == [10, 20, 10]


def test_a_converted_table_keeps_categorical_columns_as_text():
    opened("a,b,x\n007,0,1\n8,1,2\n")
    assert run("convert", "t.csv", "-o", "t.h5", "--categorical", "[ab]").returncode == 0
    assert [cells(opened(["t.h5"]), name) for name in "abx"] == [["007", "8"], ["0", "1"], [1, 2]]


def test_the_stored_type_is_told():
    prices = [Decimal("1.5"), None]
    frame = {
        "s": ["1", "2"],
        "d": ["2024-01-01", None],
        "p": prices,
        "m": [Decimal(1), 2],
        "n": [1, 2],
        "t": ["a", "b"],
    }
    assert [column.stored for column in opened(frame).columns.values()] == ["string"] * 2 + ["decimal"] * 2 + [""] * 2
    pq.write_table(pa.table({"p": prices}), "t.parquet")
    assert opened(["t.parquet"] * 2).columns["p"].stored == "decimal"
    columns = opened("a,b,c\n1,01,1\n,2,2\n-2.5,3,3\n", categorical=("a", "b")).columns
    assert [column.stored for column in columns.values()] == ["number", "", ""]


@FORMATS
@pytest.mark.parametrize(
    ("value", "mined", "options", "expected", "style"),
    [
        ("1.234", ",", {}, 1234, ","),
        ("1.234", ".", {}, 1.234, "."),
        ("1,234", ",", {}, 1.234, ","),
        ("1,234", ".", {}, 1234, "."),
        ("1,5", ".", {}, 1.5, ","),
        ("1.5", ",", {}, 1.5, "."),
        ("1.234", ",", {"decimal": "."}, 1.234, "."),
        ("1.234", ".", {"decimal": ","}, 1234, ","),
        ("12", None, {}, 12, ""),
        ("12", None, {"decimal": ","}, 12, ","),
        ("02/01/1970", "dmy", {}, 1, "dmy"),
        ("02/01/1970", "mdy", {}, 31, "mdy"),
        ("14/01/1970", "mdy", {}, 13, "dmy"),
        ("02/01/1970", "dmy", {"date_order": "mdy"}, 31, "mdy"),
        ("1970-01-02", None, {}, 1, ""),
    ],
)
def test_the_mined_style_settles_only_what_is_in_doubt(format, value, mined, options, expected, style):
    table = opened(spelled(format, [value] * 3), Hints(styles={"a": mined} if mined else {}), **options)
    assert (cells(table, "a"), table.columns["a"].style) == ([expected] * 3, style)


def test_a_style_that_another_column_has_given_up_settles_nothing():
    text = "a;b\n1,234;1,5\n2,345;2,5\n"
    assert cells(opened(text, Hints(styles={"a": ".", "b": "."})), "a") == [1.234, 2.345]
    assert "--decimal ," in opened(text, Hints(styles={"a": "."})).columns["a"].remark


@pytest.mark.parametrize(
    ("city", "written", "mined", "given", "told"),
    [
        ("Łódź", "cp1250", "cp1250", None, "cp1250"),
        ("Łódź", "utf-8", "cp1250", None, None),
        ("Łódź", "utf-16", "cp1250", None, "utf-16"),
        ("Łódź", "iso8859-2", "cp1250", "iso8859-2", "iso8859-2"),
        ("東京表", "shift_jis", "shift_jis", None, "shift_jis"),
        ("Köln", "cp1252", "utf-16", None, "cp1252"),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_mined_encoding_replaces_the_guess(city, written, mined, given, told, pack):
    text = "city,n\n" + "Opole,1\n" * 1000 + f"{city},2\n"
    table = opened(pack(text.encode(written)), Hints(encoding=mined), encoding=given)
    assert (cells(table, "city")[-1], table.encoding) == (city, told)


@pytest.mark.parametrize(
    "text",
    [
        "x,z\n1,2\n,\n3,4\n",
        "x,z\n,\n\n,\n1,2\n\n  \n3,4\n,\n,",
        '"x","z"\r\n"",""\r\n1,a\r\n,\r\n\r\n3,b\r\n',
        'x,z\n1,"a\n,\n""b"\n,\n2,5" pipe\n,\n3,c\n',
        "x\tz\n1\t2\n\t\n3\t4\n",
        'x\n""\n1\n""\n\n3\n',
        "x,z\n" + "1,2\n" * 700 + ",\n" * 1500 + "3,4\n" * 700,
    ],
    ids=range(7),
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_empty_rows_are_numbered_as_by_pandas(text, pack, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 1000)
    monkeypatch.setattr(pieces, "CHUNK_BYTES", 1000)
    table = opened(pack(text.encode()), KEEPING._replace(verbatim=["x"]))
    read = pd.read_csv("t.csv", sep="\t" if "\t" in text else ",", compression=None if pack is bytes else "gzip").x
    expected = [None if np.isnan(x) else int(x) for x in read]
    assert cells(table, "x") == expected
    assert cells(table, table.verbatim_name("x")) == [x and str(x) for x in expected]
    assert not any("passed over" in note for note in table.notes)
    assert opened(["t.csv"]).rows == read.count()


def test_empty_rows_of_a_sheet_and_of_a_text_without_header():
    assert cells(opened(workbook([("x", "z"), (), (1, 2), (), (3, 4)]), KEEPING), "x") == [None, 1, None, 3]
    assert cells(opened("\ufeff,\n1,2\n3,4\n", KEEPING), "column1") == [None, 1, 3]


@FORMATS
def test_verbatim_text_is_neither_parsed_nor_missing(format):
    table = opened(spelled(format, ["1.50", "NA", "", "99", "+2"]), Hints(verbatim=["a", "absent"]), missing=("99",))
    name = table.verbatim_name("a")
    assert (cells(table, name), table.column(name).kind) == (["1.50", "NA", None, "99", "+2"], "text")
    assert cells(table, "a") == [1.5, None, None, None, 2]
    assert name not in table.columns
    with pytest.raises(InputError, match="'absent'"):
        table.verbatim_name("absent")


def test_verbatim_values_keep_their_type():
    pq.write_table(pa.table({"a": [1, 99], "b": ["NA", " x"], "c": [[1], [2]]}), "t.parquet")
    table = opened(["t.parquet"], Hints(["a"], verbatim=["a", "b", "c"]), missing=("99",))
    assert [cells(table, table.verbatim_name(name)) for name in "ab"] == [[1, 99], ["NA", " x"]]
    with pytest.raises(InputError, match=r"'c'.*nested"):
        table.verbatim_name("c")


def test_strings_that_pandas_pickled_keep_their_spelling():
    pd.DataFrame({"a": ["1.50", "2"], "b": ["1.50", "2"]}, dtype=object).to_hdf("t.h5", key="t")
    table = opened(["t.h5"], Hints(verbatim=["b"]), categorical=("a",))
    assert cells(table, "a") == cells(table, table.verbatim_name("b")) == ["1.50", "2"]
    assert (cells(table, "b"), table.columns["b"].stored) == ([1.5, 2], "string")


ON_RANKS = """
import json
from mpimine.base.log import Log
from mpimine.base.reading import Stamp
from mpimine.base.settings import Reading
from mpimine.parallel.world import launched_world
from mpimine.tables.hints import Hints
from mpimine.tables.opening import open_files
from mpimine.tables.text.loading import pieces

pieces.CHUNK_BYTES, world = 1000, launched_world()
hints = Hints(styles={"pay": ","}, encoding="cp1250", keeps_empty_rows=True, verbatim=["pay"])
options = Reading(categorical=("code", "city"))
table = open_files([Stamp.of("t.csv")], options, world, Log(verbose=False), None, 1 << 30, hints=hints)
names, rows = [*table.columns, table.verbatim_name("pay")], []
for block in table.blocks(names, *table.parts[0].owned, 1):
    values = [block[name] for name in names]
    rows.append([v.labels[v.data[0]] if v.labels else v.data[0].item() for v in values if len(v.present())])
shares = world.fold([rows], list.__add__)
if world.is_root:
    print(json.dumps([shares, [column.stored for column in table.columns.values()]]))
"""


def test_hints_hold_on_several_ranks():
    rows = [[] if i % 97 == 0 else [str(i), 1000 + i, "Łódź" if i > 590 else "7", f"1.{i:03}"] for i in range(600)]
    lines = [f"{row[0]},{row[3]},{row[2]}" if row else ",," for row in rows]
    with open("t.csv", "w", encoding="cp1250") as file:
        file.write("\n".join(["code,pay,city", *lines]))
    done = run(ranks=3, program=("-c", ON_RANKS))
    assert done.returncode == 0, done.stderr
    shares, stored = json.loads(done.stdout)
    assert all(shares) and [row for share in shares for row in share] == rows
    assert stored == ["number", "", ""]
