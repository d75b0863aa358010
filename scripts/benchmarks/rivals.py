"""The other side of each race, as a process of its own: `rivals.py NAME TABLE [COUNTS.h5 OUT.npz]`.

A peer counts rows and hits in each bucket of each attribute, and no more. It is handed mpimine's buckets,
so it neither samples nor optimizes, and its counts can be compared. Each imports only what it needs.
"""

import os
import sys
from collections.abc import Iterator
from typing import Any

BLOCK_ROWS = 1 << 20
WEIGHT = "x3"  # of the generated columns, a skewed one

Edges = dict[str, Any]  # the least value of each bucket, by attribute


def _blocks(path: str, edges: Edges) -> Iterator[tuple[Iterator[tuple[str, Any]], dict[str, Any]]]:
    """(the attributes one at a time, the targets in order of name)."""
    import h5py

    with h5py.File(path) as file:
        targets = sorted(set(file) - set(edges))
        for start in range(0, len(file[targets[0]]), BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            yield ((name, file[name][rows]) for name in edges), {name: file[name][rows] for name in targets}


def _codes(targets: dict[str, Any]) -> list[Any]:
    """Eight Booleans to a byte."""
    flags = [flag.view("u1") for flag in targets.values()]
    return [sum(flag << bit for bit, flag in enumerate(flags[at : at + 8])) for at in range(0, len(flags), 8)]


def _unpacked(by_code: list[Any], targets: int) -> Any:
    import numpy as np

    bits = (np.arange(256)[:, None] >> np.arange(8) & 1).astype(float)
    return np.column_stack([by_code[0].sum(axis=1), *(counts @ bits for counts in by_code)])[:, : 1 + targets]


def numpy(path: str, edges: Edges) -> dict[str, Any]:
    import numpy as np

    counts = dict.fromkeys(edges, 0)
    for attributes, targets in _blocks(path, edges):
        for name, values in attributes:
            buckets, size = np.searchsorted(edges[name][1:], values, "right"), len(edges[name])
            hits = (np.bincount(buckets, flag, size) for flag in targets.values())
            counts[name] = counts[name] + np.column_stack([np.bincount(buckets, None, size), *hits])
    return counts


def numpy_packed(path: str, edges: Edges) -> dict[str, Any]:
    import numpy as np

    counts = dict.fromkeys(edges, 0)
    for attributes, targets in _blocks(path, edges):
        codes = _codes(targets)
        for name, values in attributes:
            cells, size = np.searchsorted(edges[name][1:], values, "right") * 256, len(edges[name])
            by_code = [np.bincount(cells + code, None, size * 256).reshape(size, 256) for code in codes]
            counts[name] = counts[name] + _unpacked(by_code, len(targets))
    return counts


def boost_histogram(path: str, edges: Edges) -> dict[str, Any]:
    import boost_histogram as bh

    code_axis = bh.axis.Integer(0, 256, underflow=False, overflow=False)
    histograms = {name: bh.Histogram(bh.axis.Variable([*low, float("inf")]), code_axis) for name, low in edges.items()}
    for attributes, targets in _blocks(path, edges):
        (code,) = _codes(targets)
        code = code.astype("i4")
        for name, values in attributes:
            histograms[name].fill(values, code)
    return {name: _unpacked([histogram.view()], len(targets)) for name, histogram in histograms.items()}


def polars(path: str, edges: Edges) -> dict[str, Any]:
    import numpy as np
    import polars as pl

    counts = {}
    for attributes, targets in _blocks(path, edges):
        frame = pl.DataFrame(targets)
        for name, values in attributes:
            bucket = pl.Series(edges[name][1:]).search_sorted(pl.Series(values), "right").alias("bucket")
            sums = frame.with_columns(bucket).group_by("bucket").agg(pl.len(), pl.all().sum()).to_numpy()
            counts.setdefault(name, np.zeros((len(edges[name]), 1 + len(targets))))[sums[:, 0]] += sums[:, 1:]
    return counts


def duckdb(path: str, edges: Edges) -> dict[str, Any]:
    """Equal-width buckets: an easier job, as no search is needed."""
    import duckdb as db
    import numpy as np
    import pyarrow as pa

    connection, counts = db.connect(config={"threads": 1}), {}
    for attributes, targets in _blocks(path, edges):
        connection.register("block", pa.table(dict(attributes) | targets))
        sums = ", ".join(f"count_if({target})::BIGINT" for target in targets)
        for name, low in edges.items():
            last = len(low) - 1
            bucket = f"least({last}, floor(({name} - {low[0]:e}) * {last / (low[-1] - low[0]):e}))::INT"
            found = connection.sql(f"SELECT greatest(0, {bucket}), count(*), {sums} FROM block GROUP BY 1").fetchnumpy()
            buckets, *columns = found.values()
            counts.setdefault(name, np.zeros((len(low), 1 + len(targets))))[buckets] += np.column_stack(columns)
    return counts


def _equal_width(low: Any) -> tuple[float, float, int]:
    """(origin, buckets a unit, the last bucket). The peer is spared the search for the least and greatest value."""
    return float(low[0]), (len(low) - 1) / float(low[-1] - low[0]), len(low) - 1


def _duckdb_file(path: str, edges: Edges) -> tuple[Any, dict[str, str], str]:
    """(a connection with the file as the view t, the bucket of each attribute, the aggregates)."""
    import duckdb as db

    connection = db.connect(config={"threads": len(os.sched_getaffinity(0)), "preserve_insertion_order": False})
    (connection.read_csv if path.endswith(".csv") else connection.read_parquet)(path).create_view("t")
    targets = sorted(set(connection.table("t").columns) - set(edges))
    buckets = {}
    for name, low in edges.items():
        origin, scale, last = _equal_width(low)
        buckets[name] = f"greatest(0, least({last}, floor(({name} - {origin:e}) * {scale:e})))::SMALLINT"
    return connection, buckets, ", ".join(["count(*)", *(f"count_if({target})::BIGINT" for target in targets)])


def duckdb_one_scan(path: str, edges: Edges) -> dict[str, Any]:
    """Reads the file itself, once, with grouping sets."""
    import numpy as np

    connection, buckets, sums = _duckdb_file(path, edges)
    replaced = ", ".join(f"{bucket} AS {name}" for name, bucket in buckets.items())
    query = f"SELECT {', '.join(edges)}, {sums} FROM (SELECT * REPLACE ({replaced}) FROM t)"
    found = connection.sql(f"{query} GROUP BY GROUPING SETS ({', '.join(edges)})").fetchnumpy()
    counts = np.column_stack([column for name, column in found.items() if name not in edges])
    return {name: counts[~np.ma.getmaskarray(found[name])] for name in edges}


def duckdb_by_column(path: str, edges: Edges) -> dict[str, Any]:
    """Loads the bucket numbers, and then groups by each."""
    import numpy as np

    connection, buckets, sums = _duckdb_file(path, edges)
    replaced = ", ".join(f"{bucket} AS {name}" for name, bucket in buckets.items())
    connection.execute(f"CREATE TEMP TABLE b AS SELECT * REPLACE ({replaced}) FROM t")
    queries = {name: connection.sql(f"SELECT {sums} FROM b GROUP BY {name}") for name in edges}
    return {name: np.column_stack(list(query.fetchnumpy().values())) for name, query in queries.items()}


def polars_file(path: str, edges: Edges) -> dict[str, Any]:
    import polars as pl

    buckets = []
    for name, low in edges.items():
        origin, scale, last = _equal_width(low)
        buckets.append(((pl.col(name) - origin) * scale).clip(0, last).cast(pl.UInt16))
    frame = (pl.scan_csv if path.endswith(".csv") else pl.scan_parquet)(path).with_columns(buckets).collect()
    sums = [pl.len(), *(pl.col(name).sum() for name in sorted(set(frame.columns) - set(edges)))]
    found = pl.collect_all([frame.lazy().group_by(name).agg(sums).drop(name) for name in edges])
    return {name: counts.to_numpy() for name, counts in zip(edges, found, strict=True)}


def weighted_boost_histogram(path: str, edges: Edges) -> dict[str, Any]:
    """For each attribute and 8 targets, one fill of a histogram with a second axis."""
    import boost_histogram as bh
    import h5py
    import numpy as np

    axes = {name: bh.axis.Variable([*low, np.inf], underflow=False, overflow=False) for name, low in edges.items()}
    byte = bh.axis.Integer(0, 256, underflow=False, overflow=False)
    histograms = {name: bh.Histogram(axis, byte) for name, axis in axes.items()}
    with h5py.File(path) as file:
        for start in range(0, len(file[WEIGHT]), BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            (codes,) = _codes({name: file[name][rows] for name in sorted(file) if name.startswith("y")})
            weights = file[WEIGHT][rows]
            for name, histogram in histograms.items():
                histogram.fill(file[name][rows], codes, weight=weights)
    return {name: _unpacked([histogram.values()], 8) for name, histogram in histograms.items()}


def read(path: str) -> None:
    """The limit to approach: the bytes of the file, and nothing done with them."""
    buffer = bytearray(256 << 10)
    with open(path, "rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def decode(path: str) -> None:
    """Only decoding, with the library that mpimine uses for that format."""
    if path.endswith(".h5"):
        import h5py

        with h5py.File(path) as file:
            for dataset in file.values():
                for start in range(0, len(dataset), BLOCK_ROWS):
                    dataset[start : start + BLOCK_ROWS]
        return
    if path.endswith(".csv"):
        import pyarrow.csv

        batches = pyarrow.csv.open_csv(path, pyarrow.csv.ReadOptions(use_threads=False))
    else:
        import pyarrow.parquet

        batches = pyarrow.parquet.ParquetFile(path, pre_buffer=False).iter_batches(use_threads=False)
    for _ in batches:
        pass


def main(name: str, table: str, counts: str = "", out: str = os.devnull) -> None:
    if not counts:
        {"read": read, "decode": decode}[name](table)
        return
    import h5py
    import numpy as np

    with h5py.File(counts) as file:
        edges = {group.attrs["name"]: group["low"][:] for group in file["attributes"].values()}
    of_files = (duckdb_one_scan, duckdb_by_column, polars_file)
    peers = {
        peer.__name__: peer
        for peer in (numpy, numpy_packed, boost_histogram, polars, duckdb, weighted_boost_histogram, *of_files)
    }
    with open(out, "wb") as result:
        np.savez(result, **peers[name](table, edges))


if __name__ == "__main__":
    main(*sys.argv[1:])
