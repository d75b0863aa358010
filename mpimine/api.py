"""The functions of the public API."""

from __future__ import annotations

import os
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from mpimine import job
from mpimine.base.log import Log
from mpimine.base.settings import Reading, Settings
from mpimine.parallel.world import world_of
from mpimine.result import Result

Path = str | os.PathLike[str]
Names = str | Iterable[str] | None
Share = float | str | Fraction | None


def mine(
    data: Any,
    *,
    numeric: Names = None,
    targets: Names = None,
    given: Names = None,
    min_support: Share = None,
    min_rows: int | None = None,
    min_confidence: Share = None,
    min_lift: Share = None,
    kinds: Names = None,
    buckets: int | None = None,
    sample_ratio: int | None = None,
    seed: int | None = None,
    exact: bool = False,
    holdout: Share = None,
    memory: int | str | None = None,
    save_counts: Path | None = None,
    checkpoint: Path | None = None,
    checkpoint_interval: float | None = None,
    comm: Any = None,
    quiet: bool = False,
    **reading: Any,
) -> Result:
    """Finds the best range of every numeric attribute for every target.

    `data` is a path or a list of paths, a DataFrame, an Arrow table, a dict of arrays or a NumPy array.
    The options are those of the command, with `_` for `-`; None means the default. `reading` takes
    exclude, missing, table, delimiter, decimal, encoding, date_order, skip_rows, skip_footer and header.

    With an mpi4py communicator the call is collective, and every rank gets the result or the exception.
    Without one, MPI is never started. Notes go to standard error unless `quiet`; the result keeps them.
    Raises `InputError` for bad data or options.
    """
    return _run(**locals())


def mine_regions(data: Any, *, shape: str = "rectangle", grid: int = 32, **options: Any) -> Result:
    """Finds the best region in the plane of every two attributes, on a `grid` x `grid` grid.

    `shape` is "rectangle" or "x-monotone". The other options are those of `mine`, less `exact` and
    `save_counts`.
    """
    known = {name: options.pop(name) for name in list(options) if name in mine.__kwdefaults__}  # type: ignore[operator]
    return _run(data=data, shape=shape or "rectangle", grid=32 if grid is None else grid, reading=options, **known)


def load(path: Path) -> Result:
    """Reads rules that were saved as JSON."""
    from mpimine.output.json import read_json

    return Result(read_json(os.fspath(path)))


def generate(path: Path, rows: int, numeric: int = 8, boolean: int = 8, seed: int = 0) -> list[dict[str, Any]]:
    """Writes a synthetic table as HDF5, Parquet or CSV, in bounded memory. Returns the planted ranges."""
    from mpimine.output.synthetic import write_table

    return write_table(os.fspath(path), rows, numeric, boolean, seed)


def _run(data: Any, reading: dict[str, Any], comm: Any = None, quiet: bool = False, **options: Any) -> Result:
    for name in reading.keys() - Reading.__dataclass_fields__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")
    world = world_of(comm)
    with world.propagate_errors():
        run = job.run(data, Settings.parse(options | reading), world, Log(verbose=world.is_root and not quiet))
        run = world.from_root(lambda: run)
    assert run is not None
    return Result(run)
