"""Totals, notes and counts below a table, and last rows of data that only resemble them."""

import gzip
import random

import openpyxl
import pytest
from helpers import cli_rules, mine, spans

import mpimine
from mpimine.tables.text.loading import loader, pieces
from mpimine.tables.text.streams import source as text_source

rng = random.Random(1)
ROWS = [
    [f"s{i}", i, rng.randint(100, 99_999) / 100, rng.randint(-500, 500), "yes" if i >= 60 else "no"] for i in range(100)
]
NAMES = ["shop", "x", "sales", "change", "y"]
TABLE = "".join(",".join(map(str, row)) + "\n" for row in [NAMES, *ROWS])
CLEAN = mine(dict(zip(NAMES, map(list, zip(*ROWS, strict=True)), strict=True))).rules
X, SALES, CHANGE = (round(sum(row[at] for row in ROWS), 2) for at in (1, 2, 3))
TOTAL = f"Total,{X},{SALES},{CHANGE},\n"
FOOTERS = {
    "total": TOTAL,
    "in another language": f"合計,{X},{SALES},{CHANGE},40\n",
    "no label": f",{X},{SALES},{CHANGE},\n",
    "one sum": f",,{SALES},,\n",
    "short total": f"Summe,{X},{SALES}\n",
    "label among the numbers": f",All,{SALES},,\n",
    "formatted": f'Total,"{X:,}","${SALES:,.2f}",,\n',
    "rounded": f"Total,,{SALES:.0f},,\n",
    "with a mean": f"All,49.5,{SALES},{CHANGE / 100:.1f},\n",
    "means alone": f"Mean,49.5,{SALES / 100:.2f},{CHANGE / 100:.2f},\n",
    "several summaries": f"Min,0,,,\nMax,99,,,\n{TOTAL}Mean,49.5,,,\nSD,29.01,3,4,\n",
    "ruled off": f"-----\n{TOTAL}=====\n",
    "ruled in each column": f"----,----,----,----,----\n{TOTAL}",
    "total and note": f"{TOTAL}\nSource: the books\nProvisional\n",
    "note and total": f"Figures are net of tax\n{TOTAL}",
    "note": "Source: the books",
    "notes": "\nNotes\n" + "1) Some shops, not all, were shut.\n" * 30,
    "padded note": ",,,,\nSource: the books,,,,\n",
    "note as wide as a row": "Source: books, tills, banks, staff, guesses\n",
    "note with a year": "Source: the books, 2024\n",
    "quoted note": '"Source: the books,\nand tills"\n',
    "comment": "# end\n",
    "psql": "(100 rows)\n\n",
    "count": "Rows,100\n",
    "padded count": "Count,100,,,\n",
    "date of export": "\nExported,2024-01-05\n",
}


def save(folder, content, name="t.csv"):
    (folder / name).write_bytes(gzip.compress(content.encode()) if name.endswith(".gz") else content.encode())
    return folder / name


def cut_every(monkeypatch, size):
    monkeypatch.setattr(text_source, "CHUNK_BYTES", size)
    monkeypatch.setattr(pieces, "CHUNK_BYTES", size)


@pytest.mark.parametrize("footer", FOOTERS)
def test_a_footer_is_passed_over_with_a_note(tmp_path, footer):
    result = mine(save(tmp_path, TABLE + FOOTERS[footer]))
    assert (result.rows, result.rules) == (100, CLEAN)
    assert sum("--skip-footer" in note for note in result.notes) == 1


@pytest.mark.parametrize("name", ["t.csv", "t.gz"])
@pytest.mark.parametrize("size", [17, 333])
@pytest.mark.parametrize("skip", [None, 3])
def test_a_footer_across_pieces(tmp_path, monkeypatch, name, size, skip):
    cut_every(monkeypatch, size)
    path = save(tmp_path, (TABLE + FOOTERS["total and note"]).replace("\n", "\r\n"), name)
    assert mine(path, skip_footer=skip).rules == CLEAN


def test_each_file_has_its_own_total_on_any_ranks(tmp_path):
    rows = 350_000  # two pieces
    big = "".join(f"{i},{i % 7}.25,{int(i < 9)}\n" for i in range(rows))
    save(tmp_path, f"x,z,y\n{big},{3.25 * rows},\n", "a.csv")
    save(tmp_path, "x,z,y\n" + "11,2.5,0\n12,3.5,0\n" * 9 + "Total,54,\nSource: us\n", "b.gz")
    one, three = (cli_rules(tmp_path, "--numeric", "x", ranks=ranks) for ranks in (None, 3))
    assert one == three != []
    assert mine(tmp_path).rows == rows + 18


def test_no_row_is_parsed_twice_also_with_a_checkpoint(tmp_path, monkeypatch):
    cut_every(monkeypatch, 500)
    parsed, parse = [], loader.Loader._parse_piece
    monkeypatch.setattr(loader.Loader, "_parse_piece", lambda *a: parsed.append(a[3]) or parse(*a))
    path = save(tmp_path, TABLE + FOOTERS["label among the numbers"])
    assert mine(path, checkpoint=tmp_path / "c").rules == CLEAN
    assert b"".join(parsed).decode() == TABLE.partition("\n")[2]
    parsed.clear()
    assert mine(path, checkpoint=tmp_path / "c").rules == CLEAN
    assert len(parsed) == 1


@pytest.mark.parametrize(
    "ending",
    [
        *FOOTERS.values(),
        f"s99,{X},{SALES},{CHANGE},yes\n",
        f"s99,{X + 400},{SALES + 4000},3,yes\n",
        f"Mean,49.5,{SALES / 100:.2f},{CHANGE / 100:.0f},\n",
        "Total,7,5.5,3,yes\n",
        TOTAL + "s100,100,5.5,3,yes\n" * 7,
        "Anna Maria Lopez,,,,\n",
    ],
    ids=lambda ending: ending[:20],
)
def test_a_file_ends_in_a_folder_as_it_does_alone(tmp_path, ending):
    alone = mine(save(tmp_path, TABLE + ending, "b.csv"))
    save(tmp_path, TABLE, "a.csv")
    both = mine(tmp_path)
    assert both.rows == 100 + alone.rows
    assert [note for note in both.notes if "footer" in note] == [note for note in alone.notes if "footer" in note]


def test_small_files_that_end_in_data_are_parsed_once_also_with_a_checkpoint(tmp_path, monkeypatch):
    parsed, parse = [], loader.Loader._parse_piece
    monkeypatch.setattr(loader.Loader, "_parse_piece", lambda *a, **k: parsed.append(a[3]) or parse(*a, **k))
    paths = [save(tmp_path, TABLE, name) for name in ("a.csv", "b.csv")]
    for _ in range(2):
        assert mine(paths, checkpoint=tmp_path / "c").rows == 200
        assert parsed == [TABLE.partition("\n")[2].encode()] * 2


def test_a_small_file_is_parsed_again_without_its_total(tmp_path):
    save(tmp_path, TABLE + TOTAL, "a.csv")
    save(tmp_path, TABLE.replace("s7,7,", "s7,seven,"), "b.csv")  # makes text of a column that a.csv has as numbers
    assert mine(tmp_path).rows == 200


def test_a_total_in_a_small_file_is_read_with_the_decimal_mark_of_all_columns(tmp_path):
    rows = "x;z;y\n" + "".join(f"{900 + i};0,5;{i % 2}\n" for i in range(20)) + "1.810;0,5;1\n"
    save(tmp_path, rows + "1.200;0,5;1\n" * 9, "a.csv")
    save(tmp_path, rows + "20.000;;1\n", "b.csv")
    assert mine(tmp_path).rows == 51


def test_a_footer_in_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    for row in [NAMES, *ROWS, ["Total", X, SALES, CHANGE], [], ["Source: the books"]]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert mine(tmp_path / "t.xlsx").rules == CLEAN


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        (" x | y\n---+---\n 1 | t\n 2 | f\n 3 | f\n(3 rows)\n", 3),
        (
            "n;x;y\n" + "a;1.200,50;ja\nb;900,25;nein\n".replace("ja", "1").replace("nein", "0") * 3 + "Σ;6.302,25;3\n",
            6,
        ),
        ("x y\n5 1\n6 0\n7 1\nData as of May 2024\n", 3),
        ("x,z,y\n5,2,1\n6,3,0\n\nNotes\nSource: us\nAll rights reserved\nPage one\nEnd\n", 2),
        ("n,x,y\nann,120,1\nbob,340,0\ncy,275,1\ndi,410,0\nTotal,1145,2\n", 4),
    ],
)
def test_short_tables(tmp_path, content, rows):
    assert mine(save(tmp_path, content)).rows == rows


@pytest.mark.parametrize(
    "content",
    [
        TABLE + "Total,100,5.5,3,yes\n",
        TABLE + f"s100,{X},5.5,3,yes\n",
        TABLE + f"s100,100,5.5,{CHANGE},yes\n",
        TABLE + f"s100,49.5,{SALES / 100},{CHANGE / 100},yes\n",
        TABLE + "Note: call back,7,,,yes\n",
        TABLE + "s100,,,,\n",
        TABLE + "Anna Maria Lopez,,,,\n",
        TABLE + "\ns100,100,5.5,3,yes\n",
        TABLE + "Corner Shop Ltd,100,,,yes\n",
        "x,y\n1,1\n" + "".join(f"{2**i},0\n" for i in range(30)),
        "x,y\n5,1\n" + "0,0\n" * 50 + "5,1\n",
        "x,y\n" + "".join(f"{i},{i % 3 // 2}\n" for i in range(99)) + "4851,0\n",
        "x,y\n1,0\n2,1\n3,1\n",
    ],
    ids=lambda content: content[-25:],
)
def test_a_last_row_of_data_is_kept(tmp_path, content):
    assert mine(save(tmp_path, content)).rows == len(content.replace(" ", "").split()) - 1


def test_random_tables_lose_no_row(tmp_path):
    rng = random.Random(2)
    draws = [lambda: rng.randint(0, 3), lambda: rng.randint(-9, 9), lambda: int(rng.paretovariate(0.7)), lambda: ""]
    for _ in range(60):
        columns, rows = (
            [lambda: rng.randint(2, 6), *rng.choices(draws, k=rng.randint(0, 2))],
            rng.choice([2, 3, 4, 6, 12, 40]),
        )
        lines = [[f"c{at}" for at in range(len(columns))] + ["y"]]
        lines += [[draw() for draw in columns] + [row % 2] for row in range(rows)]
        assert mine(save(tmp_path, "".join(",".join(map(str, line)) + "\n" for line in lines))).rows == rows, lines


def test_a_total_above_more_data_is_kept_with_a_warning(tmp_path):
    result = mine(save(tmp_path, TABLE + TOTAL + "s100,100,5.5,3,yes\n"))
    assert result.rows == 102
    assert any("--skip-footer 2" in note for note in result.notes)


def test_a_total_that_does_not_add_up_is_kept_with_a_warning(tmp_path):
    result = mine(save(tmp_path, TABLE + f"Total,{X + 400},{SALES + 4000},,\n"))
    assert result.rows == 101
    assert any("--skip-footer 1" in note for note in result.notes)


def test_three_decimals_are_not_taken_for_the_thousands_of_a_total(tmp_path):
    rows = "".join(f"{1 + i % 7}.125,{1 + i % 5}.375,{i % 2}\n" for i in range(1000))
    assert mine(save(tmp_path, f"a,b,y\n{rows}4.501,3.502,1\n")).notes == []


@pytest.mark.parametrize("last", ["s100,100,5.", "s100,100", "s10", "s", "s100,100\nSource: the books\n"])
def test_a_row_that_is_cut_short_is_refused(tmp_path, last):
    with pytest.raises(mpimine.InputError, match=r"line 102: this row has \d field"):
        mine(save(tmp_path, TABLE + last))


@pytest.mark.parametrize("name", ["t.csv", "t.gz"])
def test_skip_footer_is_exact(tmp_path, monkeypatch, name):
    cut_every(monkeypatch, 300)
    path = save(tmp_path, TABLE + TOTAL + "\n", name)
    assert [mine(path, skip_footer=skip).rows for skip in (0, 1, 2, 31)] == [101, 100, 99, 70]
    assert spans(mine(path, skip_footer=31))["x", "y", "gain"] == (60, 69, 10, 10)
    with pytest.raises(mpimine.InputError, match="no rows"):
        mine(path, skip_footer=500)
    with pytest.raises(mpimine.InputError, match="line 102"):
        mine(save(tmp_path, TABLE + "Source: the books\n", name), skip_footer=0)
