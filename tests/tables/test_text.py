"""One small table, saved in the ways that people save text."""

import csv
import gzip
import io
import random
from datetime import date, timedelta

import openpyxl
import pyarrow as pa
import pytest
from helpers import assert_one_message, mine, run, spans

import mpimine
from mpimine.tables.text.loading import pieces
from mpimine.tables.text.streams import source as text_source

NAMES = ["age", "net worth", "income", "opened", "city", "loan"]
rng = random.Random(0)
ROWS = [
    [
        rng.randint(18, 80) if row != 7 else None,
        rng.randint(-300_000, 900_000) / 100,
        rng.randint(900, 2_000_000),
        date(2020, 1, 1) + timedelta(rng.randint(0, 900)),
        rng.choice(["Zürich", "Lyon, FR", 'the "Big Apple"', "a;b|c"]),
        rng.choice(["yes", "no"]),
    ]
    for row in range(60)
]
OPTIONS = {"targets": ["loan", "city"]}
CLEAN = mine(dict(zip(NAMES, map(list, zip(*ROWS, strict=True)), strict=True)), **OPTIONS).rules


def text(delimiter=",", spell=None, names=NAMES, end="\n", **dialect):
    """`spell` maps a column's place to how its values are written."""
    out, spell = io.StringIO(), spell or {}
    writer = csv.writer(out, delimiter=delimiter, lineterminator=end, **dialect)
    writer.writerows([names] if names else [])
    writer.writerows([spell.get(place, lambda v: v)(value) for place, value in enumerate(row)] for row in ROWS)
    return out.getvalue()


def lines(change, **how):
    return "".join(change(line) + "\n" for line in text(**how).splitlines())


def german(number, digits=2):
    return f"{number:,.{digits}f}".translate(str.maketrans(",.", ".,"))


def missing_as(word):
    return text(spell={0: lambda age: word if age is None else age})


def dated(pattern):
    return text(spell={3: lambda day: day.strftime(pattern)})


PLAIN = text()
SPACED = text("\x01", {0: lambda age: age or "NA"}, quoting=csv.QUOTE_NONNUMERIC)
FORMS = {
    **{f"delimiter {mark!r}": text(mark) for mark in ",;\t|"},
    "one space": SPACED.replace("\x01", " "),
    "runs of blanks": "  " + SPACED.replace("\x01", "  \t ").replace("\n", " \n "),
    "spaces after commas": SPACED.replace("\x01", ", "),
    "spaces around bars": SPACED.replace("\x01", " | "),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "decimal comma": text(";", {1: lambda n: str(n).replace(".", ",")}),
    "quoted decimal comma": text(",", {1: lambda n: str(n).replace(".", ",")}),
    "thousands": text(spell={1: "{:,}".format, 2: "{:,}".format}),
    "German thousands": text(";", {1: german, 2: lambda n: german(n, 0)}),
    "Swiss thousands": text(";", {2: lambda n: f"{n:,}".replace(",", "'")}),
    "French thousands": text(";", {1: lambda n: german(n).replace(".", "\u202f")}),
    "dollars": text(spell={1: lambda n: f"${n:,}".replace("$-", "-$"), 2: "${}".format}),
    "euros": text(";", {1: lambda n: german(n) + "\xa0€"}),
    "brackets for minus": text(spell={1: lambda n: f"({-n})" if n < 0 else n}),
    "trailing minus": text(spell={1: lambda n: f"{-n}-" if n < 0 else n}),
    "signs": text(spell={1: lambda n: f"{n:+}".replace("-", "\u2212"), 2: "{:+}".format}),
    "exponents": text(spell={1: "{:.8E}".format}),
    "percent": text(spell={1: "{}%".format}),
    "UTF-8 with a BOM": PLAIN.encode("utf-8-sig"),
    **{name: PLAIN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "CRLF": text(end="\r\n"),
    "CR": text(end="\r"),
    "no last line end": PLAIN.rstrip(),
    "title": "Loans of 2020, as exported\n\n" + PLAIN,
    "padded title": "Loans,,,,,\nYear,2020,,,,\n,,,,,\n" + PLAIN,
    "comments": '# a "quote, unclosed\n# 1,2,3,4,5,6\n' + PLAIN,
    "long preamble": "# remark\n" * 700 + PLAIN,
    "header in a comment": "# " + PLAIN,
    "sep line": "sep=;\n" + text(";"),
    "labels above": "X1,X2,X3,X4,X5,Y\n" + PLAIN,
    "groups above": "person,money,,,place,\n" + PLAIN,
    "units below": PLAIN.replace("\n", "\n[years],[EUR],[EUR],,,\n", 1),
    "padded names": text(names=[f" {name} " for name in NAMES]),
    "blank lines": PLAIN.replace("no\n", "no\n\n  \n"),
    "empty rows": PLAIN.replace("yes\n", "yes\n,,,,,\n"),
    "empty columns": lines(lambda line: line + ",,"),
    "separator after data rows": lines(lambda line: line + "," * (not line.startswith("age"))),
    "separator after the header": PLAIN.replace("\n", ",\n", 1),
    "gzip": gzip.compress(PLAIN.encode()),
    "gzip in two members": gzip.compress(PLAIN[:999].encode()) + gzip.compress(PLAIN[999:].encode()),
    "zstd of UTF-16": pa.compress(PLAIN.encode("utf-16"), "zstd", asbytes=True),
    **{f"missing as {word!r}": missing_as(word) for word in (" ", "NA", "N/A", "NaN", "null", "?", "#N/A", " n/A ")},
    "TRUE and FALSE": text(spell={5: lambda word: str(word == "yes").upper()}),
    "0 and 1": text(spell={5: lambda word: int(word == "yes")}),
    **{f"dates {p}": dated(p) for p in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%d-%b-%Y", "%B %d, %Y")},
}


def save(folder, content, name="t.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


@pytest.fixture
def tiny_pieces(monkeypatch):
    monkeypatch.setattr(text_source, "CHUNK_BYTES", 700)
    monkeypatch.setattr(pieces, "CHUNK_BYTES", 700)


@pytest.mark.sampled(40)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("in_pieces", [False, True])
def test_every_form_gives_the_clean_rules(tmp_path, request, form, in_pieces):
    if in_pieces:
        request.getfixturevalue("tiny_pieces")
    assert mine(save(tmp_path, FORMS[form]), **OPTIONS).rules == CLEAN


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (missing_as("-200.0"), {"missing": -200}),
        (missing_as("unknown"), {"missing": "unknown"}),
        (PLAIN.encode("mac-roman"), {"encoding": "mac-roman"}),
        (PLAIN.encode("gb18030"), {"encoding": "gb18030"}),
        (text(":"), {"delimiter": ":"}),
        ("1,2,3,2020-01-01,x,no\n" + PLAIN, {"skip_rows": 1}),
    ],
    ids=lambda value: str(value)[:20] if isinstance(value, dict) else "",
)
def test_options_override_detection(tmp_path, content, options):
    assert spans(mine(save(tmp_path, content), **OPTIONS, **options)) == spans(mine(save(tmp_path, PLAIN), **OPTIONS))


@pytest.mark.parametrize(
    ("content", "options", "attributes", "rows"),
    [
        ("5,2.5,yes\n6,1,no\n7,3,no\n", {}, {"column1", "column2"}, 3),
        ("NA,2.5,yes\n6,1,no\n7,3,no\n", {}, {"column1", "column2"}, 3),
        ("a,a,,y\n5,2,3,t\n6,1,4,f\n", {}, {"a", "a_2", "column3"}, 2),
        ("x,y\n5,y\n6,n\n", {}, {"x"}, 2),
        ("x,y\n5,true\n", {}, {"x"}, 1),
        ("2019,2020,paid\n5,6,yes\n7,8,no\n", {}, {"2019", "2020"}, 2),
        ("0,1,2\n5,6,1\n7,8,0\n", {}, {"0", "1"}, 2),
        ("7,8\n5,1\n7,0\n", {"header": True}, {"7"}, 2),
        ("a,b\n5,1\n7,0\n", {"header": False, "missing": ["a", "b"]}, {"column1"}, 3),
        ('"x" "y"\n"a" 5 TRUE\n"b" 6 FALSE\n"c" 7 TRUE\n', {}, {"x"}, 3),
        ('size,x,y\n5" disk,5,0\n3" disk,6,1\n', {}, {"x"}, 2),
        ("Title,,\n5,6,1\n6,7,0\n", {}, {"column1", "column2"}, 2),
        (",y\n5,true\n6,false\n", {}, {"column1"}, 2),
        ("# of kids,y\n5,1\n6,0\n", {}, {"# of kids"}, 2),
        ("# Source: lab, 2024, final\n5,6,1\n6,7,0\n", {}, {"column1", "column2"}, 2),
        ("land,2019,2020,2021\na,5,6,1\nb,6,7,0\n", {}, {"2019", "2020"}, 2),
        ("2024-01-05\nx,z,y\n5,6,1\n6,7,0\n\x1a", {}, {"x", "z"}, 2),
        ("name,x,z,y\nann,,,\nbob,5,6,1\ncy,6,7,0\n", {}, {"x", "z"}, 3),
        ("ann,,,\nbob,5,6,1\ncy,6,7,0\ndi,6,7,0\n", {}, {"column2", "column3"}, 4),
    ],
)
def test_headers(tmp_path, content, options, attributes, rows):
    result = mine(save(tmp_path, content), **options)
    assert ({rule.attribute for rule in result}, result.rows) == (attributes, rows)


@pytest.mark.parametrize(
    ("first", "row", "is_header"),
    [
        ("0,1,label", "{0}.5,{1}.5,{2}", True),
        ("0,label", "{0}.5,{2}", True),
        ("0,1,2,label", "{0},{1},{0},{2}", True),
        ("1,2,3,label", "{0},{1},{0},{2}", True),
        ("Title\n0,1,2,label", "{0},{1},{0},{2}", True),
        ("label,2019,2020", "{2},{0},{1}", True),
        ("label,2020,2010,2000", "{2},{0},{1},{0}", True),
        ("label,2024-01,2024-02", "{2},{0},{1}", True),
        ("label,2024-01-31,2024-02-29", "{2},{0},{1}", True),
        ("label,Jan 2024,Feb 2024", "{2},{0},{1}", True),
        ("400,410,420,label", "{0}.5,{1}.5,{0}.5,{2}", True),
        ("0,1,2,cat", "{0},{1},{0},{2}", False),
        ("3,5,emu", "{0},{1},{2}", False),
        ("2000,2001,cat", "200{1},200{1},{2}", False),
        ("2024-01,5,cat", "2023-0{1},{0},{2}", False),
    ],
)
def test_headers_of_numbers(tmp_path, first, row, is_header):
    rows = [row.format(i, 1 + i % 7, "cat" if i % 3 else "dog") for i in range(30)]
    label = "label" if is_header else f"column{first.count(',') + 1}"
    assert mine(save(tmp_path, "\n".join([first, *rows])), targets=f"{label} = cat").rows == 31 - is_header


@pytest.mark.parametrize("order", [1, -1])
def test_a_file_may_lack_an_excluded_column(tmp_path, order):
    paths = [save(tmp_path, "x,y\n3,yes\n4,no\n"), save(tmp_path, "note,x,y\nlate,2,yes\n", "other.csv")][::order]
    assert spans(mine(paths, exclude="no*"))["x", "y", "gain"] == (2, 3, 2, 2)


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
def test_quoted_line_breaks_across_the_edges_of_pieces(tmp_path, tiny_pieces, compress):
    notes = ['"' + '7,8,""x""\n' * (row * 7 % 200) + '"' for row in range(80)]
    content = "x,note,y\n" + "".join(f"{row},{note},{int(row < 9)}\n" for row, note in enumerate(notes))
    result = mine(save(tmp_path, compress(content.encode())))
    assert (result.rows, spans(result)["x", "y", "gain"]) == (80, (0, 8, 9, 9))


def long_text(last_row):
    return "x,z,y\n" + "".join(f"{row},{row},{'no' if row < 2000 else 'yes'}\n" for row in range(2999)) + last_row


@pytest.mark.parametrize(
    ("last", "high"), [("2999.5", 2999.5), (str(2**64 - 1), 2**64 - 1), ('"1,000,000"', 10**6), ("inf", float("inf"))]
)
def test_the_last_row_can_widen_a_type(tmp_path, tiny_pieces, last, high):
    assert spans(mine(save(tmp_path, long_text(f"{last},0,yes"))))["x", "y", "gain"] == (2000, high, 1000, 1000)


def test_strays_are_reported_with_their_row(tmp_path, tiny_pieces):
    path = save(tmp_path, long_text("oops,0,yes"))
    (note,) = (note for note in mine(path).notes if "oops" in note)
    assert "'x'" in note and "'oops' in data row 3000" in note and "--missing=oops" in note
    with pytest.raises(mpimine.InputError, match="'oops' in data row 3000"):
        mine(path, numeric="x")
    assert mine(path, targets="x in (5, oops)", kinds="support", min_confidence=0).rules[0].hits == 2
    done = run(save(tmp_path, long_text("1,0,maybe")))
    assert_one_message(done, 2, "no yes/no column")
    assert "'maybe' in data row 3000" in done.stderr


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (long_text("1,2\n3,4,no\n"), "line 3001: this row has 2 fields, not 3"),
        (long_text("1,2,no,4").replace("\n", "\r\n"), "line 3001: this row has 4 fields"),
        (gzip.compress(long_text("\n\n1").encode()), "line 3003: this row has 1 field,"),
        ("x,z,y\n1,2\n" + "3,4,no\n" * 9, "line 2: this row has 2 fields"),
        ("1,2\n" + "3,4,no\n" * 9, "line 1: this row has 2 fields"),
        (long_text('1,"2,no\n3,4,no\n'), "line 3001: a quote is opened and never closed"),
        (gzip.compress(long_text("").encode())[:-99], "cannot read"),
        ("x;y\n1,234;0\n12,500;1\n", "--decimal"),
        ("x;y\n1.234;0\n12.500;1\n", "--decimal"),
        ("x,y\n01/02/2024,0\n03/04/2024,1\n", "day and month cannot be told apart in '01/02/2024'"),
        ("é,y\n".encode() + b"\xe9,1\n", "--encoding"),
        ("x,y\n", "no rows"),
        ("", "no rows"),
        (bytes(range(256)), "NUL bytes"),
        ("x" * (9 << 20), "more than 8 MiB"),
        (",".join(["a"] * 20_001) + "\n" + ",".join(["1"] * 20_001), "limit is 20,000"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and len(value) < 70 else "",
)
def test_what_cannot_be_read_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(mpimine.InputError, match=message) as refusal:
        mine(save(tmp_path, content))
    assert "t.csv" in str(refusal.value)


@pytest.mark.parametrize(
    ("cells", "options", "ends"),
    [
        (["1,234", "12,500"], {"decimal": ","}, (1.234, 12.5)),
        (["1,234", "12,500"], {"decimal": "."}, (1234, 12500)),
        (["1.234"] * 500 + ["1.234.567"], {}, (1234, 1234567)),
        (["1,234"] * 500 + ["2,5"], {}, (1.234, 2.5)),
        (["01/02/2024"], {"date_order": "dmy"}, ("2024-02-01", "2024-02-01")),
        (["01/02/2024"] * 500 + ["01/13/2024"], {}, ("2024-01-02", "2024-01-13")),
        (["2024-01-01"] * 500 + ["2024-01-01 10:30"], {}, ("2024-01-01T00:00:00", "2024-01-01T10:30:00")),
        (["2024-01-01T10:00:00+02:00", "2024-01-01T09:00:00Z"], {}, ("2024-01-01T08:00:00Z", "2024-01-01T09:00:00Z")),
        (["2024-01-01 00:00:00.000000001"], {}, ("2024-01-01T00:00:00.000000001",) * 2),
        (["12/31/1999 12:05 AM", "12/31/1999 1:00 PM"], {}, ("1999-12-31T00:05:00", "1999-12-31T13:00:00")),
        ([""] * 500 + ["5", "6"], {}, (5, 6)),
    ],
)
def test_doubts_are_settled_by_the_whole_column_or_an_option(tmp_path, tiny_pieces, cells, options, ends):
    path = save(tmp_path, "x;y\n" + "".join(f"{cell};yes\n" for cell in cells))
    assert spans(mine(path, **options))["x", "y", "support"][:2] == ends


@pytest.mark.parametrize(
    ("content", "rows", "words"),
    [
        ("name,age,x\nbob,unknown,<1\nann,31,5\ncy,45,6\n", 3, "'unknown' in data row 1"),
        ("id,x,z\nA1,-,-\nA2,5,6\nA3,6,7\nA4,7,8\n", 4, "'-' in data row 1"),
        ("-,1.5\n" + "2,2.5\n" * 9, 9, "'-', '1.5' is taken as the header"),
        ('a\tx\n"Weird Al\t1\nb\t2\n12"\t3\n' + "c\t4\n" * 9, 10, "spans lines that look like rows"),
        ("x,z\n14/07/62,5\n", 1, "two digits"),
        ("x,z\n" + "ND,5\n" * 500 + "7,5\n" * 600, 1100, "'ND' in data row 1"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_doubtful_reading_is_never_silent(tmp_path, content, rows, words):
    output = run("inspect", save(tmp_path, content)).stdout
    assert f": {rows:,} row" in output and words in output


def test_one_columns_commas_never_multiply_another(tmp_path):
    with pytest.raises(mpimine.InputError, match=r"'1\.125' may hold a decimal mark"):
        mine(save(tmp_path, 'x,picks,y\n1.125,"1,2",yes\n2.250,3,yes\n'))
    book = openpyxl.Workbook()
    for row in [["x", "picks", "y"], [1.125, "1,2", "yes"], [2.251, "3", "yes"]]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    address = save(tmp_path, "x,host,y\n1.125,192.168.100.101,yes\n2.251,192.168.100.102,yes\n")
    for path in (tmp_path / "t.xlsx", address):
        assert spans(mine(path))["x", "y", "gain"][:2] == (1.125, 2.251)
    with pytest.raises(mpimine.InputError, match="differ in their decimal marks"):
        mine([address, save(tmp_path, "x;host;y\n1,5;;no\n", "other.csv")], numeric="x")


def test_files_are_matched_by_name(tmp_path):
    save(tmp_path, "x,y\n3,yes\n4,yes\n", "part-2.csv")
    save(tmp_path, "y;x\nno;1,5\nyes;5\n", "part-10.csv")
    save(tmp_path, "x,y\n", "part-11.csv")
    assert spans(mine(tmp_path))["x", "y", "gain"] == (3, 5, 3, 3)
    save(tmp_path, "x,w\n1,0\n", "part-12.csv")
    with pytest.raises(mpimine.InputError, match=r"part-12\.csv has no column 'y'"):
        mine(tmp_path / "part-*")


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Loans")
    for row in [["Loans of 2020"], [], NAMES, *ROWS]:
        sheet.append([None, *row])
    book.save(tmp_path / "t.xlsx")
    assert mine(tmp_path / "t.xlsx", **OPTIONS).rules == CLEAN
    book.copy_worksheet(sheet)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(mpimine.InputError, match="several sheets: Loans, Loans Copy"):
        mine(tmp_path / "t.xlsx")
    assert mine(tmp_path / "t.xlsx", table="Loans", **OPTIONS).rules == CLEAN


def test_scratch_space_is_never_left_behind(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    assert mine(save(tmp_path, PLAIN)).rows == 60
    assert list((tmp_path / "scratch").iterdir()) == []


@pytest.mark.sampled(1)
@pytest.mark.parametrize("seed", range(4))
def test_fuzzed_text_gives_a_result_or_a_clear_error(tmp_path, seed):
    rng, results = random.Random(seed), 0
    forms = [form if isinstance(form, bytes) else form.encode() for form in FORMS.values()]
    scraps = [
        b'"',
        b",",
        b";",
        b"\n",
        b"\r",
        b" ",
        b"\t",
        b"#",
        b"\xff",
        b"\0",
        b"1e999",
        b"9" * 25,
        b"sep=",
        b"-",
        b".",
    ]
    for _ in range(150):
        data = rng.choice(forms)[: rng.choice([12, 60, 200, 600, 5000])]
        data = data[: data.rfind(b"\n") + 1] if rng.random() < 0.8 else data
        for _ in range(rng.randint(0, 3)):
            at = rng.randrange(len(data) + 1)
            data = data[:at] + rng.choice(scraps) + data[at + rng.choice([0, 1, 9]) :]
        try:
            results += mine(save(tmp_path, data)).rows > 0
        except mpimine.InputError as error:
            # An unforeseen exception inside a reader would be passed on as "cannot read".
            assert "cannot read" not in str(error) or data.startswith((b"\x1f\x8b", b"\x28\xb5")), data
    assert results > 20
