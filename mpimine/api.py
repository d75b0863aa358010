"""The functions of the public API."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from mpimine.base.keywords import hinting
from mpimine.base.log import Log
from mpimine.base.settings import DEFAULT_BEAM, DEFAULT_DEPTH, DEFAULT_GRID, DEFAULT_SHAPE
from mpimine.job import mining
from mpimine.model.rule import AnyRule
from mpimine.output.json import read_json
from mpimine.output.synthetic import write_table
from mpimine.parallel.world import world_of
from mpimine.query.arrays import with_arrays_as_columns
from mpimine.result import Result

Path = str | os.PathLike[str]
Names = str | Iterable[str] | None
Share = float | str | Fraction | None
Codes = str | float | Iterable[str | float] | Mapping[str, Any] | None


@hinting()
def mine(
    data: Any,
    y: Any = None,
    *,
    numeric: Names = None,
    targets: Any = None,
    given: Names | AnyRule | Iterable[AnyRule] = None,
    average: Any = None,
    weight: Any = None,
    min_support: Share = None,
    min_rows: int | None = None,
    min_confidence: Share = None,
    min_lift: Share = None,
    min_mean: Share = None,
    lowest: bool = False,
    kinds: Names = None,
    buckets: int | None = None,
    sample_ratio: int | None = None,
    seed: int | None = None,
    exact: bool = False,
    holdout: Share = None,
    table: str | None = None,
    exclude: Names = None,
    categorical: Names = None,
    missing: Codes = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    skip_rows: int | None = None,
    skip_footer: int | None = None,
    header: bool | None = None,
    memory: int | str | None = None,
    threads: int | None = None,
    save_counts: Path | None = None,
    checkpoint: Path | None = None,
    checkpoint_interval: float | None = None,
    comm: Any = None,
    quiet: bool = False,
) -> Result:
    """Finds the best range of every numeric attribute for every target.

    The options are those of the command, with `_` for `-`. None means the default.

    Parameters
    ----------
    data : path, list of paths, DataFrame, Arrow table, dict of arrays or NumPy array
        Several paths, a folder or a glob form one table.
    y : array or Series
        A target with a value for each row. `targets`, `average` and `weight` take one too.
    numeric : str or list of str
        The attributes to search, as names or globs. By default, every numeric column.
    targets : str or list of str
        The conclusions, as conditions such as "y" or "quality >= 7". By default, every yes/no column.
    given : str, rule, or list of them
        Further premises. Each gives rules of its own, as does each value of a column that is named alone.
    average : str or list of str
        Numeric targets. Their rules have `total`, `mean` and `base_mean` in place of hits and confidence.
    weight : str
        A column that rows count by. Support, confidence, means and gain are then weighted.
    min_support : float, str or Fraction, default 0.05
        The least share of the rows that a confidence rule has. Thresholds are inclusive, and exact as typed.
    min_rows : int
        The same, in rows.
    min_confidence : float, str or Fraction, default 0.5
        The threshold theta of support and gain rules.
    min_lift : float, str or Fraction
        The same, as a multiple of each target's base rate.
    min_mean : float, str or Fraction
        The threshold theta of averages. By default, the mean of all rows.
    lowest : bool, default False
        Seeks low averages in place of high ones.
    kinds : str or list of str
        Of "confidence" (for an average, "mean"), "support" and "gain". By default, all.
    buckets : int, default 1000
        For each attribute. Unless it is given, a small table gets a bucket for each value.
    sample_ratio : int, default 40
        Rows that are sampled for each bucket.
    seed : int, default 0
        Of the sample and the holdout.
    exact : bool, default False
        Finds the optimum over all ranges at any table size, in further passes.
    holdout : float, str or Fraction
        Sets this share of the rows aside, and measures each rule on it.
    table : str
        Which table of an HDF5 file, sheet of a workbook, or file of a zip archive.
    exclude : str or list of str
        Columns to leave out, as names or globs.
    categorical : str or list of str
        Columns whose values are labels, whatever they spell, as names or globs.
    missing : str, number, list of them, or dict
        Codes for missing values: for all columns, or by column, as in {"x": [9999]}.
    delimiter, decimal, encoding, date_order : str
        Of text files, where they should not be detected. `date_order` is "dmy" or "mdy".
    skip_rows, skip_footer : int
        Lines to pass over at the top of a text file, and rows at its end, in place of those detected.
    header : bool
        Whether a text file's first row has the names. By default it is detected.
    memory : int or str, default "1G"
        The budget of each rank, in bytes or as in "512M".
    threads : int
        For each rank. By default, its share of the cores that it may use. Fewer run if `memory` has no room for them.
    save_counts : path
        An HDF5 file to keep the counts in, for `mpimine rules`.
    checkpoint : path
        A folder to save progress in, and to resume from.
    checkpoint_interval : float, default 300
        Seconds between saves.
    comm : mpi4py communicator
        Makes the call collective: every rank gets the result or the exception. Without it, MPI is never started.
    quiet : bool, default False
        Keeps notes and progress off standard error. The result has the notes in any case.

    Returns
    -------
    Result
        Its rules are of the class `Rule`.

    Raises
    ------
    InputError
        For bad data or options.
    """
    return _run("mine", **locals())


@hinting()
def mine_subgroups(
    data: Any,
    y: Any = None,
    *,
    depth: int = DEFAULT_DEPTH,
    beam: int = DEFAULT_BEAM,
    using: Names = None,
    cover: int | None = None,
    simple: bool = False,
    gap: Share = None,
    time_limit: float | None = None,
    numeric: Names = None,
    targets: Any = None,
    given: Names | AnyRule | Iterable[AnyRule] = None,
    average: Any = None,
    weight: Any = None,
    min_support: Share = None,
    min_rows: int | None = None,
    min_confidence: Share = None,
    min_lift: Share = None,
    min_mean: Share = None,
    lowest: bool = False,
    kinds: Names = None,
    buckets: int | None = None,
    sample_ratio: int | None = None,
    seed: int | None = None,
    exact: bool = False,
    holdout: Share = None,
    table: str | None = None,
    exclude: Names = None,
    categorical: Names = None,
    missing: Codes = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    skip_rows: int | None = None,
    skip_footer: int | None = None,
    header: bool | None = None,
    memory: int | str | None = None,
    threads: int | None = None,
    save_counts: Path | None = None,
    checkpoint: Path | None = None,
    checkpoint_interval: float | None = None,
    comm: Any = None,
    quiet: bool = False,
) -> Result:
    """Finds the best conjunctions of conditions on all kinds of columns, by a beam search.

    Parameters
    ----------
    data : path, list of paths, DataFrame, Arrow table, dict of arrays or NumPy array
    depth : int, default 3
        The most conditions in a rule, each on a column of its own.
    beam : int, default 60
        Partial rules that are kept at each depth.
    using : str or list of str
        The columns that conditions may use, as names or globs. By default, all but the target's and identifiers.
    cover : int
        Gives a list of up to so many rules for each kind, each mined on the rows that the earlier ones left.
    simple : bool, default False
        Gives the shortest rules that are about as good as the best: with round ends, and no number or value whose
        gain is within noise. With `cover` it gives one list, by gain unless `kinds` says otherwise.
    exact : bool, default False
        Gives for each target and kind the optimum over all conjunctions, by branch and bound. A first Ctrl-C ends the
        proof with the best rule so far, and its `bound`.
    gap : float or str
        With `exact`, stops once no rule can be better by more than this share, as in "1%".
    time_limit : float
        With `exact`, stops the proof after so many seconds.

    Other Parameters
    ----------------
    y, numeric, targets, given, min_support, min_rows, min_confidence, min_lift, kinds, buckets, sample_ratio, seed
        As for `mine`, but theta is the base rate by default, and then the kinds are confidence and gain.
    holdout, table, exclude, categorical, missing
        As for `mine`.
    delimiter, decimal, encoding, date_order, skip_rows, skip_footer, header
        As for `mine`.
    average, weight, min_mean, lowest, memory, threads, checkpoint, checkpoint_interval, comm, quiet
        As for `mine`.
    exact, save_counts
        Refused if they are set, as they are for ranges alone.

    Returns
    -------
    Result
        Its rules are of the class `SubgroupRule`.
    """
    return _run("subgroups", **locals())


@hinting()
def mine_regions(
    data: Any,
    y: Any = None,
    *,
    shape: str = DEFAULT_SHAPE,
    grid: int = DEFAULT_GRID,
    numeric: Names = None,
    targets: Any = None,
    given: Names | AnyRule | Iterable[AnyRule] = None,
    average: Any = None,
    weight: Any = None,
    min_support: Share = None,
    min_rows: int | None = None,
    min_confidence: Share = None,
    min_lift: Share = None,
    min_mean: Share = None,
    lowest: bool = False,
    kinds: Names = None,
    buckets: int | None = None,
    sample_ratio: int | None = None,
    seed: int | None = None,
    exact: bool = False,
    holdout: Share = None,
    table: str | None = None,
    exclude: Names = None,
    categorical: Names = None,
    missing: Codes = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    skip_rows: int | None = None,
    skip_footer: int | None = None,
    header: bool | None = None,
    memory: int | str | None = None,
    threads: int | None = None,
    save_counts: Path | None = None,
    checkpoint: Path | None = None,
    checkpoint_interval: float | None = None,
    comm: Any = None,
    quiet: bool = False,
) -> Result:
    """Finds the best region in the plane of every two attributes, for every target.

    Parameters
    ----------
    data : path, list of paths, DataFrame, Arrow table, dict of arrays or NumPy array
    shape : "rectangle" or "x-monotone"
    grid : int, default 32
        Buckets along each axis.

    Other Parameters
    ----------------
    y, numeric, targets, given, min_support, min_rows, min_confidence, min_lift, kinds, buckets, sample_ratio, seed
        As for `mine`.
    holdout, table, exclude, categorical, missing
        As for `mine`.
    delimiter, decimal, encoding, date_order, skip_rows, skip_footer, header
        As for `mine`.
    average, weight, min_mean, lowest, memory, threads, checkpoint, checkpoint_interval, comm, quiet
        As for `mine`.
    exact, save_counts
        Refused if they are set, as they are for ranges alone.

    Returns
    -------
    Result
        Its rules are of the class `RegionRule`.
    """
    return _run("regions", **locals())


@hinting()
def load(path: Path) -> Result:
    """Reads rules that were saved as JSON, by this release or an earlier one.

    Parameters
    ----------
    path : str or os.PathLike

    Returns
    -------
    Result
    """
    return Result(read_json(os.fspath(path)))


@hinting()
def generate(path: Path, rows: int, numeric: int = 8, boolean: int = 8, seed: int = 0) -> list[dict[str, Any]]:
    """Writes a synthetic table with planted ranges, in bounded memory.

    Parameters
    ----------
    path : str or os.PathLike
        Its ending, .h5, .parquet or .csv, chooses the format.
    rows : int
    numeric, boolean : int, default 8
        The numbers of float64 and of Boolean columns.
    seed : int, default 0

    Returns
    -------
    list of dict
        The attribute, target, low and high of each planted range.
    """
    return write_table(os.fspath(path), rows, numeric, boolean, seed)


def _run(command: str, data: Any, comm: Any, quiet: bool, **options: Any) -> Result:
    world = world_of(comm)
    with world.propagate_errors():
        data, options = with_arrays_as_columns(data, options | {"given": _premise_texts(options["given"])})
        run = mining.mine(command, data, options, world, Log(verbose=world.is_root and not quiet))
        run = world.from_root(lambda: run)
    assert run is not None
    return Result(run)


def _premise_texts(given: Any) -> Any:
    if given is None or isinstance(given, str):
        return given
    premises = given if isinstance(given, Iterable) else [given]
    return [each._premise_text() if isinstance(each, AnyRule) else each for each in premises]
