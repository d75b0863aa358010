"""A column of every kind, as it is mined and as each database holds it, and rules of every type on it."""

import datetime as dt
import math
import tempfile
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

import mpimine

COPIES = 6  # of each value


class Kind(NamedTuple):
    values: list
    arrow_type: pa.DataType
    sql_type: str  # as PostgreSQL names it
    givens: tuple[str, ...] = ()
    options: dict = {}  # noqa: RUF012
    held: list | None = None  # what the database holds, if that differs
    refused_by: tuple[str, ...] = ()
    is_standard: bool = True  # whether standard SQL gets it right too
    name: str = "x"


def strings(values, *givens, **fields):
    return Kind(values, pa.string(), "TEXT", givens, **fields)


NOON, SECOND = dt.datetime(2024, 2, 29, 12), dt.timedelta(seconds=1)
TIMES = [NOON + step * SECOND for step in (-43200, -0.000001, 0, 0.25, 0.9996, 1, 86400 * 400)]
ZONED = [time.replace(tzinfo=dt.timezone.utc).astimezone(dt.timezone(3600 * SECOND)) for time in TIMES]
TIME_GIVENS = ("x > 2024-02-29T12:00", "x < 2024-02-29T12:00", "x != 2024-02-29T12:00", "x >= 2024-03-01")
DAYS = [dt.date(1999, 12, 31), dt.date(2024, 1, 2), dt.date(2024, 1, 13), dt.date(2024, 2, 1), dt.date(2024, 11, 5)]
DAY_GIVENS = ("x > 2024-01-02", "x != 2024-02-01")
FLOATS = [-1e300, -0.1, 0.0, 1e-7, 0.1 + 0.2, 1 / 3, 2.5, 1e22, math.nan, None]
NARROW = [-0.7, 0.1, 0.3, 0.5, 1234.5677, 123456790.0, None]
PRICES = [Decimal(text) for text in ("-1.10", "0", "0.10", "19.99", "1234567.89")]
LONG = [Decimal(text) for text in ("0.100000000000000006", "0.333333333333333333", "7.7", "98765.432109876543210987")]
AWKWARD = ["it's", 'a "b"', "back\\slash", "end\\", "a\nb", "a\r\nb", "\x1b[2J", "a\u2028b", "50%_", "{0}", "😀", None]

KINDS = {
    "integers": Kind([-(2**63), -1, 0, 2**53 + 1, 2**53 + 2, 2**63 - 1, None], pa.int64(), "BIGINT",
                     ("x > 0", "x != -1", "x = 9223372036854775807", "not x = 0.5")),
    "unsigned": Kind([0, 5, 7, 2**62], pa.uint64(), "DECIMAL(20)", ("x > 0",)),
    "integer codes": Kind([-9, 1, 2, 3, 99, 100], pa.int16(), "SMALLINT", ("x != 2",), {"missing": [-9, "x=99.0"]}),
    "integers with gaps": Kind([0.0, 1.0, 2.0, 7.0, math.nan], pa.float64(), "INTEGER", ("x > 1", "x != 0"),
                               held=[0, 1, 2, 7, None]),
    "floats": Kind(FLOATS, pa.float64(), "DOUBLE PRECISION", ("x > 0", "not x < 0.3", "x != 0")),
    "infinities": Kind([-math.inf, 1.5, 2.5, math.inf, math.nan], pa.float64(), "DOUBLE PRECISION",
                       ("x >= inf", "x < inf", "x != -inf")),
    "float codes": Kind([-9.9, 0.0, 1.5, 2.5, math.inf], pa.float64(), "DOUBLE PRECISION", ("x > -10",),
                        {"missing": [-9.9, "inf"]}),
    "float32": Kind(NARROW, pa.float32(), "REAL", ("x > 0.1", "x = 0.3", "x <= 0.3"), {"missing": ["-0.7"]},
                    held=[value and float(np.float32(value)) for value in NARROW]),
    "float32 as float64": Kind(NARROW, pa.float32(), "DOUBLE PRECISION", ("x > 0.1", "x = 0.3"), {"missing": ["-0.7"]}),
    "decimals": Kind([*PRICES, None], pa.decimal128(9, 2), "DECIMAL(9, 2)", ("x > 0.1", "x != 0")),
    "long decimals": Kind([*LONG, None], pa.decimal128(30, 18), "DECIMAL(30, 18)", ("x > 0.1",)),
    "booleans": Kind([True, False, None], pa.bool_(), "BOOLEAN", ("x", "not x", "x != yes")),
    "booleans as numbers": Kind([True, False, None], pa.bool_(), "BOOLEAN", (), {"numeric": ["x", "z"]},
                                is_standard=False),
    "bits": Kind([0, 1, None], pa.int8(), "SMALLINT", ("x", "not x")),
    "yes and no": strings(["yes", "Yes", "NO", "no", "NA", None], "x", "not x"),
    "words as booleans": Kind(["Y", "N", None], pa.string(), "BOOLEAN", ("x", "not x"), held=[True, False, None],
                              is_standard=False),
    "words": strings(["a", "A", "á", "ab", "ná", "", "N/A", "Gone", None], "x != a", "x = A", "x not in (a, NA)",
                     options={"missing": ["gone"]}),
    "padded words": strings(["a", "a ", " a", "b\r", "\tb\xa0", "é", "e\u0301", " ", " null "], "x != a",
                            is_standard=False),
    "awkward words": strings(AWKWARD, 'x != "a\nb"', 'x = "end\\"'),
    "awkward name": Kind([1, 2, 3], pa.int8(), "SMALLINT", name='a "b" `c` \\ \'{0}; --'),
    "name of two lines": Kind([1, 2, 3], pa.int8(), "SMALLINT", name="a\n\\b", is_standard=False,
                              refused_by=("duckdb", "sqlite", "mysql", "bigquery", "spark", "snowflake")),
    "categories": Kind([1, 4, 10, 17, 99, None], pa.int32(), "INTEGER", ("x != 4",),
                       {"categorical": "x", "missing": [99]}),
    "categories with gaps": Kind([0.0, 4.0, 10.5, 17.0, math.nan], pa.float64(), "DOUBLE PRECISION", ("x != 4",),
                                 {"categorical": "x"}),
    "categories of dates": Kind([*DAYS, None], pa.date32(), "DATE", ("x != 2024-01-02",), {"categorical": "x"}),
    "categories of times": Kind([*ZONED, None], pa.timestamp("us", "UTC"), "TIMESTAMPTZ", (), {"categorical": "x"}),
    "categories of spans": Kind([90 * SECOND, 90000 * SECOND, None], pa.duration("us"), "INTERVAL", (),
                                {"categorical": "x"}, refused_by=("mysql", "snowflake")),
    "categories of booleans": Kind([True, False, None], pa.bool_(), "BOOLEAN", ("not x",), {"categorical": "x"}),
    "digits": strings(["-3", "7", " 9", "10", "9007199254740993", "99", "?", "none", "", None], "x > 8", "x != 7",
                      options={"missing": ["none", 99]}),
    "decimals in strings": strings(["-1.5", "0.1", "9", "10.25", "1e3", "NaN", None], "x > 0.1", "x != 9"),
    "amounts": strings(["($1,200.50)", "3-", "-€2", "1e-2", "5%", "USD 1 000", "$1,200.50", "#DIV/0!"], "x > 0"),
    "dates": Kind([*DAYS, None], pa.date32(), "DATE", DAY_GIVENS),
    "dates in strings": strings([*map(str, DAYS), "2024-03", "NaT", None], *DAY_GIVENS),
    "days first": strings(["31/12/99", "2/1/2024", "13.01.2024", "1/02/24", "05-11-2024", "n/a"], *DAY_GIVENS),
    "months first": strings(["12/31/1999", "1/2/2024", "01/13/24", "02/1/2024", "11/05/2024", None], *DAY_GIVENS),
    "times": Kind([*TIMES, None], pa.timestamp("us"), "TIMESTAMP", TIME_GIVENS),
    "nanoseconds": Kind([*TIMES, None], pa.timestamp("ns"), "TIMESTAMP", TIME_GIVENS),
    "zoned times": Kind([*ZONED, None], pa.timestamp("us", "Europe/Paris"), "TIMESTAMPTZ", TIME_GIVENS),
    "times in strings": strings([*(time.isoformat("T "[at % 2]) for at, time in enumerate(TIMES)), ""], *TIME_GIVENS),
    "zoned strings": strings([*(time.isoformat() for time in ZONED), "2024-01-01T00:00Z", "NA"], *TIME_GIVENS,
                             refused_by=("mysql",)),
    "durations": Kind([step * SECOND for step in (-3600, 0, 0.5, 90, 86400 * 40)] + [None], pa.duration("us"),
                      "INTERVAL", ("x > 90s", "x != 0s"), refused_by=("mysql", "snowflake")),
    "durations in strings": strings(["0 days 00:00:01", "2 days 03:00:00", "10 days", None], "x > 1d",
                                    refused_by=("sqlite", "mysql", "bigquery", "spark", "snowflake")),
}  # fmt: skip


@cache
def table_of(key):
    """Each value has a target of its own, so that it becomes an end of a range or a member of a set."""
    kind = KINDS[key]
    places = np.repeat(np.arange(len(kind.values)), COPIES)
    z = np.tile(np.arange(COPIES), len(kind.values))
    columns = {kind.name: pa.array(kind.values, kind.arrow_type).take(places), "z": z}
    targets = {f"y{place}": places == place for place in range(len(kind.values))}
    targets |= {f"but{place}": places != place for place in (0, 1)}
    return pa.table(columns | targets | {"stairs": abs(z - places) <= 1, "odd": (places % 2 == 1) & (z > 0)})


def simple_results(tables, options):
    """With null ends and `other_than`. Each row stands for many, or all would be within noise."""
    for target, table in tables.items():
        counted = table.append_column("count", pa.array([100] * len(table)))
        search = {"cover": 3, "depth": 2} if target in ("stairs", "odd") else {"depth": 1, "kinds": "gain"}
        yield mpimine.mine_subgroups(
            counted, targets=target, weight="count", simple=True, beam=4, quiet=True, **search, **options
        )


@cache
def rules_of(key):
    """As they are after saving and loading."""
    kind, table = KINDS[key], table_of(key)
    options = {"quiet": True, "min_rows": 1} | kind.options
    own = {name: table.select([kind.name, "z", name]) for name in table.column_names[2:]}
    name = "`" + kind.name.replace("`", "``") + "`"
    givens = [f"{name} is not missing"] + [f"{name} is missing"] * (None in kind.values)
    results = [
        *(mpimine.mine_subgroups(own[y], targets=y, kinds="gain", depth=1, **options) for y in own if y[0] == "y"),
        mpimine.mine_subgroups(own["stairs"], targets="stairs", kinds="gain", cover=4, **options),
        mpimine.mine_subgroups(own["odd"], targets="odd", kinds="gain", cover=3, **options),
        mpimine.mine(
            own["odd"], targets="odd", given=[*givens, *kind.givens], kinds="gain", **options | {"numeric": "z"}
        ),
    ]
    if results[-2].rules[0]._space.column(kind.name).is_numeric and len(kind.values) > 3:
        results.append(mpimine.mine(own["stairs"], targets="stairs", **options))
        results.append(
            mpimine.mine_regions(own["stairs"], targets="stairs", kinds="gain", shape="x-monotone", grid=6, **options)
        )
    results += simple_results(own, kind.options)
    rules = []
    with tempfile.TemporaryDirectory() as folder:
        for result in results:
            result.save(Path(folder) / "rules.json")
            rules += mpimine.load(Path(folder) / "rules.json").rules
    return list({rule.sql(): rule for rule in rules}.values())


@cache
def masked_rows(key):
    return {id(rule): np.flatnonzero(rule.mask(table_of(key))).tolist() for rule in rules_of(key)}


def rows_of(key, convert=lambda value: value):
    """(row number, the value as the database holds it, z)"""
    kind = KINDS[key]
    values = [None if value is None else convert(value) for value in kind.held or kind.values]
    return [(row, values[row // COPIES], row % COPIES) for row in range(len(values) * COPIES)]


def predicates_of(key, dialect):
    """(rule, predicate) with open ends and without; none if the dialect must refuse the column."""
    pairs, refusals = [], []
    for rule in rules_of(key):
        try:
            pairs += [(rule, text) for text in {rule.sql(dialect=dialect, open_ends=o) for o in (False, True)}]
        except mpimine.InputError as error:
            refusals.append(str(error))
    assert bool(refusals) == (dialect in KINDS[key].refused_by), refusals
    assert all(repr(KINDS[key].name) in refusal and dialect in refusal for refusal in refusals)
    assert all(text.isprintable() for _, text in pairs)
    return [] if refusals else pairs


def assert_mined_rows_are_selected(key, dialect, select):
    """`select` runs a query on the table `t`, and returns its rows."""
    table = table_of(key)
    for rule, predicate in predicates_of(key, dialect):
        rows = sorted(row for (row,) in select(f"SELECT id FROM t WHERE {predicate}"))
        hits = int(table[rule.target].to_numpy()[rows].sum())
        assert (len(rows), hits) == (rule.rows, rule.hits), (str(rule), predicate)
        assert rows == masked_rows(key)[id(rule)], (str(rule), predicate)
