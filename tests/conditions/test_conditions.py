import random
import sqlite3

import numpy as np
import pandas as pd
import pytest
from helpers import mine

import mpimine

FRAME = pd.DataFrame(
    {
        "id": range(6),
        "all": [True] * 6,
        "age": pd.array([20, 30, 40, 50, None, 35], "Int64"),
        "fixed acidity": np.array([0.1, 0.2, 0.3, np.nan, np.inf, 7], np.float32),
        "job": ["student", "retired", "blue-collar", None, "o'neil, jr", "retired"],
        "y": ["yes", "No", "YES", None, "no", "yes"],
        "loan": pd.array([True, False, None, False, True, False]),
        "day": pd.to_datetime(["2020-01-01", "2020-06-01", None, "2021-01-01", "2020-01-02", "2022-01-01"]),
    }
)
SELECTIONS = {
    "y": [0, 2, 5],
    "not y": [1, 4],
    "y=yes": [0, 2, 5],
    "y != TRUE": [1, 4],
    "loan == no": [1, 3, 5],
    'job == "retired"': [1, 5],
    "job=blue-collar": [2],
    "job = 'o''neil, jr'": [4],
    'job not in ("student", "retired")': [2, 4],
    "age in [30, 40]": [1, 2, 5],
    "age > 30.5": [2, 3, 5],
    "age < 30": [0],
    "age != 30.5": [0, 1, 2, 3, 5],
    "age <= 1e30": [0, 1, 2, 3, 5],
    "age in (20, 21, 22, 23, 50)": [0, 3],
    "`fixed acidity` = 0.1": [0],
    "`fixed acidity` > 0.3": [4, 5],
    "`fixed acidity` >= inf": [4],
    "day >= 2020-06-01": [1, 3, 5],
    'day < "2020-01-01 00:00:01"': [0],
    "day = 2020-01-02T09:30+09:30": [4],
    "y or loan": [0, 2, 4, 5],
    "not (y and loan)": [1, 3, 4, 5],
    "not (y or loan)": [1],
    "loan OR y AND age > 30": [0, 2, 4, 5],
}


@pytest.mark.parametrize(("condition", "rows"), SELECTIONS.items())
def test_a_condition_selects_these_rows_in_mining_in_a_mask_and_in_sql(condition, rows):
    rule = mine(FRAME, numeric="id", targets="all", given=condition, kinds="support").rules[0]
    assert (rule.low, rule.high, rule.rows) == (rows[0], rows[-1], len(rows))
    assert np.flatnonzero(rule.mask(FRAME)).tolist() == rows
    database = sqlite3.connect(":memory:")
    FRAME.to_sql("t", database)
    assert [row for (row,) in database.execute(f"SELECT id FROM t WHERE {rule.sql()}")] == rows
    database.close()


def test_an_unknown_target_does_not_count():
    rule = mine(FRAME, numeric="id", targets="y and not loan", min_support=0.8, kinds="confidence").rules
    assert rule == []  # rows 2 and 3 are unknown, which leaves four of six
    rule = mine(FRAME, numeric="id", targets="y and not loan", min_rows=4, kinds="confidence").rules[0]
    assert (rule.rows, rule.hits, rule.base_rate) == (4, 1, 0.25)


def test_the_targets_of_a_category_can_be_typed_back_in():
    rules = mine(FRAME, numeric="id", targets="job").rules
    assert len({rule.target for rule in rules}) == 4
    assert mine(FRAME, numeric="id", targets=[rule.target for rule in rules]).rules == rules


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("agee > 3", "Did you mean 'age'"),
        ("age >", "expected a value at its end"),
        ("fixed acidity > 7", "at 'acidity > 7'"),
        ("age > old", "Give a number"),
        ("age in [40, 30]", "low end first"),
        ("job > a", "has no order"),
        ("not age", "not a yes/no column"),
        ("y = maybe", "yes or no"),
        ("day > 2020-13-01", "a date"),
        ("__import__('os')", "cannot read the condition"),
        ("(" * 60 + "y" + ")" * 60, "nested more than 50"),
        pytest.param("y or " * 200_000 + "y", "limit is 1,000,000", id="long"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_conditions_are_explained(condition, message):
    with pytest.raises(mpimine.InputError, match=message):
        mine(FRAME, targets=condition)


def test_a_misspelt_value_is_noted_but_a_rare_one_is_not():
    table = {"x": range(5000), "job": ["student"] * 4999 + ["retired"]}
    assert mine(table, targets="job in (retired, studnet)").notes == [
        "warning: 'job' is never 'studnet'. Check the spelling."
    ]


def test_too_many_categories_are_refused():
    with pytest.raises(mpimine.InputError, match="more than 256 values"):
        mine({"x": range(300), "code": [f"c{n}" for n in range(300)]}, targets="code")


@pytest.mark.parametrize("count", [200, pytest.param(1200, marks=pytest.mark.sweep)])
def test_fuzzed_conditions_give_a_result_or_a_clear_error(count):
    rng, results = random.Random(0), 0
    scraps = [
        "(",
        ")",
        "[",
        "]",
        ",",
        "`",
        '"',
        "'",
        " not ",
        " in ",
        "=",
        "<",
        ">=",
        "!",
        "1e999",
        "-inf",
        "nan",
        "\0",
        "٣",
    ]
    for _ in range(count):
        text = rng.choice([" and ", " or "]).join(rng.sample(list(SELECTIONS), rng.randint(1, 2)))
        for _ in range(rng.randint(0, 2)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice([*scraps, *FRAME.columns]) + text[at + rng.choice([0, 0, 1, 3]) :]
        try:
            results += mine(FRAME, targets=text).rows == 6
        except mpimine.InputError as error:
            assert "\n" not in str(error)
    assert 0.25 < results / count < 0.9
