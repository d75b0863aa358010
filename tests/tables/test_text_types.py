"""The types of text columns: what each spelling means, and that a cell's place has no say."""

import random

import numpy as np
import pytest

from mpimine.base.log import Log
from mpimine.base.reading import Stamp
from mpimine.base.settings import Reading
from mpimine.parallel.world import World
from mpimine.tables.missing import MissingCodes
from mpimine.tables.opening import open_files
from mpimine.tables.text.loading import pieces
from mpimine.tables.text.parsing.inference import TypeEvidence
from mpimine.tables.text.parsing.parser import PieceParser
from mpimine.tables.text.streams import source as text_source

ODD_NUMBERS = [
    "0xFF", "0X1", "-0x1", "nan(1)", "+nan", "-NaN", "nAn", "1d3", "1e3", "1E+3", "1e", "+1", "+-1", "007", "-0",
    "-0.0", "1.", ".5", "1_0", "inf", "+inf", "-Infinity", "1e999", "1.234", "-1.234", "1,234", "1,5", "1.234.567",
    "5%", "(5)", "5-", "oops", "#REF!", "-1", "\uff12", "2024-01-01", "", " 1",
    *(str(n) for n in (2**53 + 1, 2**63 - 1, 2**63, -(2**63), 2**64, 10**30)),
]  # fmt: skip
ODD_DATES = [
    "2024-01", "2024-02-30", "9999-12-31", "20240101", "NaT",
    *("2024-01-01" + time for time in ("", " 10", "T10", "T1030", " 24:00", " 10:30:00.", " 10:30:00.1234567")),
]  # fmt: skip
USUAL = {
    "integers": lambda rng: str(rng.randrange(5000)),
    "floats": lambda rng: f"{rng.randrange(99)}.5",
    "three decimals": lambda rng: f"{rng.uniform(1, 99):.3f}",
    "dates": lambda rng: f"2023-05-{rng.randint(10, 28)}",
    "timestamps": lambda rng: f"2023-05-01 10:{rng.randint(10, 59)}:00",
}


def table_of(path, **options):
    return open_files([Stamp.of(str(path))], Reading(**options), World(), Log(verbose=False), None, 1 << 30)


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Gives (column x, its values with None for missing) of a file that is read in many pieces."""
    monkeypatch.setattr(text_source, "CHUNK_BYTES", 1500)
    monkeypatch.setattr(pieces, "CHUNK_BYTES", 1500)

    def read(cells, other="1", delimiter=";", name="x", **options):
        quote = '"' * (delimiter == ",")
        rows = "".join(f"{quote}{cell}{quote}{delimiter}{quote}{other}{quote}\n" for cell in cells)
        (tmp_path / "t.csv").write_text(f"x{delimiter}z\n{rows}")
        table = table_of(tmp_path / "t.csv", header=True, skip_rows=0, skip_footer=0, delimiter=delimiter, **options)
        column, found = table.columns[name], []
        for block in table.blocks([name], 0, table.rows, 1000):
            values = block[name]
            known = np.ones(block.rows, bool) if values.known() is None else values.known()
            for value, is_known in zip(values.data, known, strict=True):
                if not is_known:
                    found.append(None)
                elif column.kind == "text":
                    found.append(values.labels[value])
                else:
                    found.append(str(value.view(column.dtype)) if "64[" in column.dtype else value.item())
        return column, found

    return read


def outcome(parsed):
    """All that follows for the column."""
    evidence = parsed.evidence
    best = max(evidence.tallies.values(), key=lambda tally: tally.fitting)
    return evidence.spellings, evidence.present, best[:2], parsed.spelling, parsed.values.present().tobytes()


@pytest.mark.sampled(2)
@pytest.mark.parametrize("usual", USUAL)
def test_arrow_and_the_spellings_agree_on_every_cell(usual):
    rng, parser, anything = (
        random.Random(usual),
        PieceParser(";", ["x", "z"], MissingCodes()),
        TypeEvidence.initial(Reading()),
    )

    def parse(cells, known, *, as_strings=False):
        text = "".join(f"{cell};1\n" for cell in cells).encode()
        planned = TypeEvidence(()) if as_strings else known
        return parser.parse(parser.split(text, {"x": planned, "z": TypeEvidence(())})[0]["x"], known)

    known = anything + parse([USUAL[usual](rng) for _ in range(20)], anything).evidence
    assert "dictionary" not in str(parser.split(b";1\n", {"x": known, "z": known.only("none")})[0]["x"].array.type)
    for odd in ODD_NUMBERS if known.spellings[0].is_number else ODD_DATES:
        others = [USUAL[usual](rng) for _ in range(2)]
        for cells in ([odd, *others], [*others, odd], [odd]):
            assert outcome(parse(cells, known)) == outcome(parse(cells, known, as_strings=True)), cells


@pytest.mark.parametrize(
    ("usual", "odd"),
    [("5", "0xFF"), ("5.5", "nan(1)"), ("5", "2024-01-01"), ("2024-01-01", "5"), ("1.234", "1.234.567"),
     ("1.234", "2.5"), ("2024-01-01 10:30", "2024-01-01 10"), ("1,5", "2.5"), ("3 days", "soon")],
)  # fmt: skip
@pytest.mark.parametrize("delimiter", ",;")
def test_an_odd_cell_first_or_last_gives_the_same_column(read, usual, odd, delimiter):
    first, values = read([odd] * 300 + [usual] * 400, delimiter=delimiter)
    last, backwards = read([usual] * 400 + [odd] * 300, delimiter=delimiter)
    assert values == backwards[::-1]
    assert first._replace(remark=first.remark.replace("row 1 ", "row 401 ")) == last
    assert first.kind != "text" or f"300 values unlike the other 400, first {odd!r}" in first.remark


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["2024-01", "2024/02", "Mar 2024", "April-2024", "05/2024"], [f"2024-0{m}-01" for m in range(1, 6)]),
        (["2024Q1", "2024-Q2", "Q4 2024"], ["2024-01-01", "2024-04-01", "2024-10-01"]),
        (["Jan  5 2024  1:05  PM", "2024-01-05   13:05", "2024-01-05T13"],
         ["2024-01-05T13:05:00.000000"] * 2 + ["2024-01-05T13:00:00.000000"]),
        (["3 days", "-1 days +23:00:00.5", "1 day, 0:00:01"],
         [f"{n} microseconds" for n in (259_200_000_000, -3_599_500_000, 86_401_000_000)]),
        (["0 days 00:00:00.000000001", "1 days"], ["1 nanoseconds", "86400000000000 nanoseconds"]),
        (["#DIV/0!", "4", "#name?"], [None, 4, None]),
        (["4711-03", "2024-13"], ["4711-03", "2024-13"]),
    ],
)  # fmt: skip
def test_spellings(read, cells, values):
    assert read(cells)[1] == values


@pytest.mark.parametrize(
    ("cells", "code", "values"),
    [
        (["5", "unknown", "UnKnown"], "unknown", [5, None, None]),
        (["2024-01-01", "0", "2024-01-02"], "0", ["2024-01-01", None, "2024-01-02"]),
        (["0", "2024-01-01", "0"], "0", [None, "2024-01-01", None]),
        (["1,5", "-9,99", "-9,990"], "-9,99", [1.5, None, None]),
        (["2,000,000", "1,000", "1"], "1,000", [2_000_000, None, 1]),
        (["-1", "5", str(2**64 - 1)], "-1", [None, 5, 2**64 - 1]),
        (["13/01/2024", "31/12/9999", "14/01/2024"], "31/12/9999", ["2024-01-13", None, "2024-01-14"]),
    ],
)
def test_codes_are_missing_among_numbers_and_dates(read, cells, code, values):
    found = read([cell for cell in cells for _ in range(250)], missing=(code,))[1]
    assert found == [value for value in values for _ in range(250)]


def test_a_code_of_one_column_is_a_value_of_another(read):
    cells = ["5", "unknown"] * 300
    assert read(cells, "unknown", name="z", missing=("x=unknown",))[1] == ["unknown"] * 600
    assert read(cells, missing=("z=unknown",))[1] == cells


def test_text_keeps_its_codes_for_the_table_to_spare(tmp_path, read):
    read(["1", "none"] + ["none"] * 600 + ["a"] * 600)
    table = table_of(tmp_path / "t.csv", missing=("none",), header=True, skip_footer=0)
    table.spare({"x": ["none"]})
    assert sum(len(block["x"].present()) for block in table.blocks(["x"], 0, table.rows, 1000)) == 1202


@pytest.mark.parametrize(
    ("cell", "other", "delimiter", "value", "words"),
    [
        ("$1,300", "1,3", ",", 1300, "thousands separator"),
        ("1,300", "1", ",", 1300, "usual with this delimiter"),
        ("1,300", "1,3", ";", 1.3, "other columns have decimal commas"),
        ("1.300", "1,3", ";", 1300, "other columns have decimal commas"),
        ("01.02.2024", "1", ";", "2024-02-01", "day.month.year"),
        ("2024-02", "1", ";", "2024-02-01", "first day"),
    ],
)
def test_a_guess_that_changes_values_is_remarked(read, cell, other, delimiter, value, words):
    column, values = read([cell] * 3, other, delimiter)
    assert values == [value] * 3 and words in column.remark


@pytest.mark.parametrize(("cell", "delimiter"), [("1,300", ","), ("$1,300", ";"), ("$1,300", "\t")])
def test_what_may_be_a_list_settles_no_mark(read, cell, delimiter):
    column = read([cell] * 3, "1,3", delimiter)[0]
    assert column.kind == "ambiguous" and "--decimal" in column.remark


def test_evidence_of_the_first_release_is_restored():
    assert TypeEvidence.from_json([[["int64", "."]], 3, "", [], 3, None]).present == 3
