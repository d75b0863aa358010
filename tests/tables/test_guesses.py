"""The guesses about a text's header, footer and delimiter lose no row of data."""

import csv
import random

import pytest

from mpimine.base.log import Log
from mpimine.base.reading import Stamp
from mpimine.base.settings import Reading
from mpimine.parallel.world import World
from mpimine.tables.opening import open_files

ITEMS = ["Tea", "Item 12", "Bag of mixed nuts and dried fruit", "Mission: Impossible", "#1 fan mug", "(none)", "Max"]
SITES = "".join(f"S{i},{i * 7 % 31},{i * 5 % 17},north\n" for i in range(2, 30))


def read(path, content):
    """(rows, names, notes)"""
    path.write_text(content)
    table = open_files([Stamp.of(str(path))], Reading(), World(), Log(verbose=False), None, 1 << 30)
    return table.rows, list(table.columns), " ".join(table.parts[0].notes)


def customer(rng):
    def answer(third=""):
        return third or rng.choice(["Yes", "No"])

    offline = "No internet service" if rng.random() < 0.25 else ""
    months, monthly = rng.randint(0, 72), rng.randint(1800, 12000) / 100
    return {
        "customer id": f"{rng.randrange(10_000):04}-{''.join(rng.choices('ABCDEFGH', k=5))}",
        "senior": int(rng.random() < 0.2),
        "partner": answer(),
        "lines": answer("No phone service" if rng.random() < 0.1 else ""),
        **{name: answer(offline) for name in ("security", "backup", "Tech Support", "streaming")},
        "Payment Method": rng.choice(["Mailed check", "Credit card (automatic)", "Bank transfer (automatic)"]),
        "item": rng.choice(ITEMS),
        "comment": " ".join(rng.choices(["too", "slow", "Call", "me", "price:", "fine", "3"], k=rng.randint(1, 7))),
        "months": months if rng.random() < 0.95 else "Prefer not to say",
        "monthly": monthly,
        "total": round(months * monthly, 2),
        "joined": f"20{rng.randint(10, 24)}-0{rng.randint(1, 9)}-1{rng.randint(0, 9)}",
    }


@pytest.mark.sampled(1)
@pytest.mark.parametrize("seed", range(6))
def test_samples_of_a_customer_table_lose_no_row(tmp_path, seed):
    rng, path = random.Random(seed), tmp_path / "t.csv"
    for _ in range(50):
        people = [customer(rng) for _ in range(rng.choice([3, 8, 20, 60, 200]))]
        names, gaps = rng.sample(list(people[0]), rng.randint(1, 5)), rng.choice([0, 0, 0.05, 0.4])
        rows = [["" if rng.random() < gaps else str(person[name]) for name in names] for person in people]
        with path.open("w", newline="") as file:
            csv.writer(file, delimiter=rng.choice(",,;\t")).writerows([names, *rows])
        content = path.read_text()
        if filled := sum(map(any, rows)):
            assert read(path, content)[:2] == (filled, names), content


@pytest.mark.parametrize(
    ("content", "rows", "remedy"),
    [
        ("site,lead,zinc,area\nS1,ND,BDL,east\n" + SITES, 29, "--skip-rows 1"),
        (",lead,zinc,area\nS1,ND,BDL,east\n" + SITES, 29, "--skip-rows 1"),
        ("lead,zinc\nND,BDL\n" + "1,2\n3,5\n" * 5, 11, "--skip-rows 1"),
        ("site,lead,zinc,area\n" + SITES + "Bag of mixed nuts and fruit,,,\n", 29, "--skip-footer 1"),
        ("site,lead,zinc,area\n" + SITES + "Mission: Impossible,,,\nUp: again,,,\n", 30, "--skip-footer 2"),
        ("site,lead,zinc,area\n" + SITES + "Max,30,,\n", 29, "--skip-footer 1"),
        ("a,u\nb,v\na,v\nb,u\n", 4, "--header"),
        ("No internet,Yes\n" + "Yes,No\nNo,No\nNo internet,No\nNo,Yes\n" * 4, 17, "--header"),
        ("None,None\n" + "Yes,No\nNone,None\nNo,No\n" * 4, 13, "--header"),
        ("ann,north\nbob,south\ncy,north\n", 2, "--no-header"),
    ],
    ids=lambda value: value if str(value).startswith("--") else "",
)
def test_a_doubt_names_its_remedy(tmp_path, content, rows, remedy):
    found, _, notes = read(tmp_path / "t.csv", content)
    assert found == rows and remedy in notes


@pytest.mark.parametrize("value", ["Class {}", "{} kg", "2024-01-1{} 10:30:00", "Ann B{} Lee", "a|b{}"])
def test_one_column_is_not_split(tmp_path, value):
    content = "label\n" + "".join(value.format(row % 4) + "\n" for row in range(40))
    assert read(tmp_path / "t.csv", content) == (40, ["label"], "")


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("Title\nx y\n5 1\n6 0\n", ["x", "y"]),
        ("Title\n\n5 1\n6 0\n", ["column1", "column2"]),
        ("colour size\nred big\nblue small\n", ["colour", "size"]),
        ("time,heat\ns,°C\n5,1\n6,0\n", ["time", "heat"]),
        ("x,y\n5,1\n6,0\n,\nNotes,\nSource: us,\n", ["x", "y"]),
        ("x,y\n5,1\n6,0\n,\n", ["x", "y"]),
    ],
)
def test_plain_layouts_are_still_found(tmp_path, content, names):
    assert read(tmp_path / "t.csv", content)[:2] == (2, names)


def test_rows_of_empty_cells_at_either_end_are_left_to_the_parser(tmp_path):
    assert read(tmp_path / "t.csv", "x,y\n,\n5,1\n6,0\n,\n") == (2, ["x", "y"], "passed over 2 empty rows")
