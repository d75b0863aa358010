"""The compiled scan against NumPy, on every instruction set that this CPU has."""

import numpy as np
import pytest
from helpers import mine, mixed_table

from mpimine.base.columns import Column
from mpimine.base.keys import HIGHEST, LOWEST, from_keys, to_keys, widen
from mpimine.kernels import scan
from mpimine.scan.sampling import choose_edges

ROWS = 20_011
rng = np.random.default_rng(0)
uniform = rng.random(ROWS)
SHAPES = {
    "uniform": uniform,
    "heavy tails": rng.standard_cauchy(ROWS) ** 5,
    "outliers": np.where(uniform < 0.02, 1e300, 1e9 + uniform),
    "clustered": np.where(uniform < 0.02, np.inf, -1e9 - uniform * 1e-4),
    "ties": np.where(uniform < 0.9, 0.0, uniform),
    "sorted": np.sort(uniform),
    "special": rng.choice([-np.inf, np.inf, -0.0, 0.0, 5e-324, -5e-324, np.nan, -np.nan, 1.7e308], ROWS),
    "all missing": np.full(ROWS, np.nan),
    "float16": uniform.astype(np.float16),
    "float32": rng.normal(size=ROWS).astype(np.float32),
    "int8": rng.integers(-128, 128, ROWS, np.int8),
    "near 2^62": 2**62 + rng.integers(0, 5000, ROWS),
    "whole int64": np.append(rng.integers(LOWEST, HIGHEST, ROWS - 6000), [LOWEST, HIGHEST, 0] * 2000),
    "whole uint64": rng.integers(0, 2**64 - 1, ROWS, np.uint64, endpoint=True),
}


@pytest.fixture(params=scan.instruction_sets())
def instruction_set(request):
    scan.use_instruction_set(request.param)
    return request.param


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("buckets", [1, 7, 40, 1000, 30_000])
def test_values_are_located_as_a_binary_search_does(instruction_set, shape, buckets):
    values, column = SHAPES[shape], Column.of_dtype("x", SHAPES[shape].dtype)
    valid = None if buckets == 7 else uniform[::-1] < 0.8
    present = (values == values) & (True if valid is None else valid)
    keys = to_keys(values[present])
    edges = choose_edges(keys[::2].copy(), buckets, column, is_whole_column=False)
    extents, found = np.tile([HIGHEST, LOWEST], (len(edges) + 2, 1)), np.empty(ROWS, np.uint32)
    locator = scan.Locator(edges, column.kind == "float", extents)
    locator.locate(widen(values), None if valid is None else valid.view(np.uint8), found)
    assert (found[present] == np.searchsorted(edges, keys)).all()
    assert (found[~present] == len(edges) + 1).all()
    for bucket in np.unique(found[present])[:: 1 + buckets // 100]:
        inside = values[found == bucket]
        assert from_keys(extents[bucket], column).tolist() == [inside.min(), inside.max()]


@pytest.mark.parametrize("shape", ["uniform", "heavy tails", "outliers", "near 2^62", "whole uint64"])
def test_hints_lose_no_end_of_any_bucket_in_a_long_scan(instruction_set, shape):
    """Values come from the middle of their buckets outwards, so hints are renewed before the ends have been seen."""
    values, column = SHAPES[shape], Column.of_dtype("x", SHAPES[shape].dtype)
    keys = to_keys(values)
    edges = choose_edges(keys[:400].copy(), 100, column, is_whole_column=False)
    buckets, ranks = np.searchsorted(edges, keys), keys.argsort().argsort()
    middles = np.bincount(buckets, ranks)[buckets] / np.bincount(buckets)[buckets]
    outwards = np.argsort(np.abs(ranks - middles) / np.bincount(buckets)[buckets])
    rows = np.concatenate([np.random.default_rng(0).choice(outwards[:stop], ROWS) for stop in range(500, ROWS, 3000)])
    rows = np.append(rows, outwards)
    extents, found = np.tile([HIGHEST, LOWEST], (len(edges) + 2, 1)), np.empty(len(rows), np.uint32)
    scan.Locator(edges, column.kind == "float", extents).locate(widen(values[rows]), None, found)
    assert (found == buckets[rows]).all()
    for bucket in set(buckets.tolist()):
        assert extents[bucket].tolist() == [keys[buckets == bucket].min(), keys[buckets == bucket].max()]


@pytest.mark.parametrize(
    ("lanes", "dtype"), [*((lanes, "i8") for lanes in (1, 9, 10, 16, 17, 64, 65, 200)), (17, "i4"), (101, "i4")]
)
@pytest.mark.parametrize("on_grid", [False, True])
def test_counts_equal_bincount_past_the_narrow_limit(instruction_set, lanes, dtype, on_grid):
    rng = np.random.default_rng(lanes)
    flags = [np.ones(ROWS, np.uint8), *((rng.random(ROWS) < rng.random()) * np.uint8(2) for _ in range(lanes - 1))]
    minor, major = np.minimum(rng.geometric(0.5, (2, ROWS)) - 1, 4).astype(np.uint32)
    bits, totals = np.empty((ROWS, scan.counter_width(lanes) // 8), np.uint8), np.zeros((28, lanes), dtype)
    scan.pack(flags, bits)
    counter = scan.Counter(totals)
    for _ in range(2):
        counter.add(bits, 3, minor, *((major, 5) if on_grid else ()))
    counter.flush()
    cells = 3 + (major * 5 + minor if on_grid else minor)
    assert ([2 * np.bincount(cells[flag > 0], minlength=28) for flag in flags] == totals.T).all()


def test_every_instruction_set_gives_the_same_rules(monkeypatch):
    table, results = mixed_table(50_000), []
    for name in scan.instruction_sets():
        monkeypatch.setenv("MPIMINE_SIMD", name)
        results.append(mine(table, buckets=100).rules)
    assert name == "portable"
    assert results[0] and all(rules == results[0] for rules in results)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i8", "i4", "i2", "i1", "u4", "u2", "u1"])
@pytest.mark.parametrize("lanes", [2, 9, 70])
def test_columns_are_counted_straight_from_their_file(instruction_set, tmp_path, dtype, lanes):
    rng = np.random.default_rng(lanes)
    values = np.frombuffer(rng.bytes(2 * ROWS * np.dtype(dtype).itemsize), dtype).reshape(2, ROWS)  # NaN too
    (tmp_path / "raw").write_bytes(b"odd" + values.tobytes())
    flags = [np.ones(ROWS, np.uint8), *(rng.integers(0, 2, (lanes - 1, ROWS), np.uint8))]
    bits, totals = np.empty((ROWS, scan.counter_width(lanes) // 8), np.uint8), np.zeros((10, lanes), np.int64)
    scan.pack(flags, bits)
    ends, counter = np.array([1, 5, 100], dtype), scan.Counter(totals)
    locators = [scan.Locator(to_keys(ends), dtype[0] == "f", np.tile([HIGHEST, LOWEST], (5, 1))) for _ in values]
    with open(tmp_path / "raw", "rb") as file:
        columns = [(5 * j, locators[j], file.fileno(), 3 + j * values[0].nbytes, values.dtype) for j in range(2)]
        assert counter.add_stored(bits, columns) == 2
        counter.flush()
        cells = np.where(values == values, np.searchsorted(ends, values), 4) + np.array([[0], [5]])
        assert ([np.bincount(cells[:, flag > 0].ravel(), minlength=10) for flag in flags] == totals.T).all()
        with pytest.raises(EOFError):
            scan.Counter(totals).add_stored(bits, [(0, locators[0], file.fileno(), 4 + values[0].nbytes, values.dtype)])
