"""The compiled pass over plain cells must give what Python does, and what the general way through Arrow does."""

import random
import struct
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest
from helpers import mine

from mpimine.base.errors import InputError
from mpimine.base.log import Log
from mpimine.base.reading import Stamp
from mpimine.base.settings import Reading
from mpimine.parallel.world import World
from mpimine.tables.text import opening
from mpimine.tables.text.loading import loader, pieces
from mpimine.tables.text.parsing import parser
from mpimine.tables.text.parsing.inference import TypeEvidence
from mpimine.tables.text.parsing.plain import parse_plain
from mpimine.tables.text.streams import source

ANYTHING = TypeEvidence.initial(Reading())
PLAIN = [
    lambda r: str(r.randrange(-50, 50)),
    lambda r: str(r.randrange(10 ** r.randrange(1, 19))),
    lambda r: repr(r.gauss(0, 1) * 10 ** r.randrange(-9, 9)),
    lambda r: f"{r.uniform(1, 900):.3f}",
    lambda r: f"{r.uniform(1, 900):.3f}".replace(".", ","),
    lambda r: f"{r.uniform(-9, 9):.2f}".replace(".", ","),
    lambda r: f"{r.randrange(1900, 2100)}-{r.randrange(1, 13):02}-{r.randrange(1, 29):02}",
    lambda r: f"2024-02-{r.randrange(1, 30):02}{r.choice('T ')}{r.randrange(24):02}:59:{r.randrange(60):02}",
    lambda r: r.choice(["True", "false"]),
    lambda r: r.choice(["May", "a, b", "a long label one", "a long label two", f"id{r.randrange(99)}"]),
    lambda r: "",
]
ODD = [
    *["NA", "null", "#N/A", "-nan", "-0", "-0.0", "007", "+1", "1.", ".5", "1e5", "1e999", "1e", "-", "inf", "0x1F"],
    *[" 1", "1 ", "x ", "5%", "$5", "1.234", "1,234", "9" * 19, "2023-02-29", "1500-01-01", "2024-01", "May 2020"],
    *["é", 'a"b', "a\nb", "3 days", "word", "13/01/2020", "2024-01-01 24:00:00", "2024-01-01", "1.5", "Q1 2020"],
]


def load(paths, **options):
    """Everything that the table shows of itself, or its error. It trims labels."""
    sources = [(Stamp.of(str(path)), "text") for path in paths]
    try:
        part = opening.load_text("t", sources, Reading(**options), World(), Log(verbose=False), None)
    except InputError as error:
        return str(error)
    names = [column.name for column in part.columns if column.is_numeric or column.kind == "text"]
    cells = {name: [] for name in names}
    for block in part.blocks(names, 0, part.rows, 1000):
        for name in names:
            values = block[name]
            for row, value in enumerate(values.data.tolist()):
                if values.valid is not None and not values.valid[row]:
                    cells[name].append(None)
                else:
                    cells[name].append(repr(value) if values.labels is None else values.labels[value].strip())
    return part.columns, part.notes, cells


def write_random(rng, folder):
    delimiter, end, quoting = rng.choice(",;\t|"), rng.choice(["\n", "\r\n"]), rng.choice([0, 0, 0.3])
    makers = [PLAIN[0], *rng.choices(PLAIN, k=3)]
    odd = [[], *(rng.sample(ODD, rng.choice([0, 1, 1])) + [""] * rng.randrange(2) for _ in range(3))]

    def cell(make, strays):
        text = rng.choice(strays) if strays and rng.random() < 0.05 else make(rng)
        if set(text) & {delimiter, '"', "\n"} or rng.random() < quoting:
            return '"' + text.replace('"', '""') + '"'
        return text

    paths = [folder / f"{index}.csv" for index in range(rng.choice([1, 2]))]
    for path in paths:
        rows = [delimiter.join(map(cell, makers, odd)) for _ in range(rng.randrange(20, 50))]
        if rng.random() < 0.2:
            rows.insert(rng.randrange(len(rows)), rng.choice(["", delimiter * 3, "1"]))
        path.write_bytes((end.join([delimiter.join("abcd"), *rows]) + rng.choice(["", end])).encode())
    return paths


@pytest.mark.sampled(20)
@pytest.mark.parametrize("seed", range(60))
def test_the_short_cuts_change_nothing(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    paths, options = write_random(rng, tmp_path), rng.choice([{}, {}, {}, {"decimal": ","}, {"decimal": "."}])
    size = rng.choice([700, 1 << 20])
    monkeypatch.setattr(source, "CHUNK_BYTES", size)
    monkeypatch.setattr(pieces, "CHUNK_BYTES", size)
    quick = load(paths, **options)
    monkeypatch.setattr(parser, "parse_plain", lambda *given: None)
    monkeypatch.setattr(opening, "begins_alike", lambda *given: False)
    monkeypatch.setattr(loader, "ends_in_data", lambda *given: False)
    assert quick == load(paths, **options)


def test_floats_are_rounded_correctly():
    rng, cells = random.Random(0), ["0.0", "0e9", "9007199254740993.0", "1e23", "0.000000000000000000000000012"]
    for _ in range(20_000):
        value = struct.unpack("d", struct.pack("Q", rng.randrange(300 << 52, 1800 << 52)))[0]
        near = rng.uniform(1, 2) * 2.0 ** rng.randrange(40, 64)
        halfway = (Decimal(near) + Decimal(np.nextafter(near, np.inf))) / 2
        cells += [repr(-value), f"{value:.{rng.randrange(25)}e}", f"{halfway:.{rng.randrange(1, 5)}f}"]
        cells += [
            f"{rng.random():.{rng.randrange(1, 22)}f}",
            f"{2.0 ** rng.randrange(-99, 99):.{rng.randrange(14, 19)}e}",
        ]
    _, (column,) = parse_plain("\n".join(cells).encode(), ",", [ANYTHING])
    assert column.values.data.tolist() == list(map(float, cells))


def test_every_day_is_read():
    days = np.arange("1700-01-01", "2201-01-01", dtype="datetime64[D]")
    _, (column,) = parse_plain("\n".join(days.astype(str)).encode(), ",", [ANYTHING])
    assert (column.values.data == days.view(np.int64)).all()


def test_a_row_of_units_in_a_later_file_is_no_data(tmp_path):
    rows = "".join(f"{row},{row % 2}\n" for row in range(30))
    (tmp_path / "a.csv").write_text("x,y\n" + rows)
    (tmp_path / "b.csv").write_text("x,y\n[m],(1)\n" + rows)
    assert mine(tmp_path).rows == 60


def test_a_plain_file_needs_no_arrow_functions(tmp_path):
    rows = "".join(f'{row / 7},NA,2024-01-{row + 1:02},"north",{row > 9}\r\n' for row in range(30))
    (tmp_path / "t.csv").write_text("a,b,c,d,e\r\n" + rows)
    code = "import sys, mpimine; mpimine.mine(sys.argv[1]); sys.exit('pyarrow.compute' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, tmp_path / "t.csv"], capture_output=True).returncode == 0


def test_plain_pieces_are_taken_from_a_checkpoint(tmp_path, monkeypatch):
    path, sizes = tmp_path / "t.csv", []
    path.write_text("x,y\n" + "".join(f"{row},{row % 3 > 0}\n" for row in range(20_000)))
    expected = mine(path, checkpoint=tmp_path / "c").rules
    monkeypatch.setattr(parser, "parse_plain", lambda *given: sizes.append(len(given[0])) or parse_plain(*given))
    assert mine(path, checkpoint=tmp_path / "c").rules == expected
    assert 0 < sum(sizes) < 10_000  # only the first look at the columns, and the last rows
