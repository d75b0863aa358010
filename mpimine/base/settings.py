"""The options of a run, checked once and held exactly.

Each is declared once, as a field here. Its flag, its help, its check and its stored form all follow from that.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from mpimine.base import options as parse
from mpimine.base.errors import InputError
from mpimine.base.kinds import KINDS, Kind
from mpimine.base.options import Group, OptionGroup, flag, one_of, option, options_of, whole

DEFAULT_BUCKETS = 1000
DEFAULT_SHAPE, DEFAULT_GRID = "rectangle", 32
DEFAULT_DEPTH, DEFAULT_BEAM = 3, 60
MAX_BUCKETS = 10_000_000
MAX_GRID = 256
SEARCHES = ("mine", "regions", "subgroups")  # the commands that mine a table


class Search(OptionGroup):
    """What is searched, and how finely."""

    numeric: tuple[str, ...] = option((), parse.texts, "NAME", "an attribute, or a glob; repeatable (all numeric)")
    targets: tuple[str, ...] = option((), parse.texts, "COND", "a conclusion; repeatable (all yes/no)")
    given: tuple[str, ...] = option((), parse.texts, "COND", "a premise; repeatable, each with rules of its own")
    average: tuple[str, ...] = option((), parse.texts, "NAME", "a numeric target, for high means; repeatable")
    weight: str | None = option(None, parse.text, "NAME", "a column that rows count by, in place of 1 each")
    buckets: int | None = option(
        None, whole(1, MAX_BUCKETS), "M", f"for each attribute ({DEFAULT_BUCKETS}, or one a value on a small table)"
    )
    sample_ratio: int = option(40, whole(1, 1_000_000), "R", "rows sampled for each bucket (40)")
    seed: int = option(0, whole(0), "K", "of the sample and the holdout (0)")
    exact: bool = option(False, parse.switch, None, "prove that no rule is better", commands=("mine", "subgroups"))
    gap: Fraction | None = option(
        None,
        parse.gap_share,
        "G",
        "with --exact: stop once no rule can be better by this share, as in 1% (0)",
        commands=("subgroups",),
    )
    holdout: Fraction | None = option(
        None, parse.holdout_share, "F", "set this fraction of the rows aside, and measure each rule on it"
    )
    shape: str | None = option(
        None, one_of("rectangle", "x-monotone"), "SHAPE", "rectangle or x-monotone (rectangle)", commands=("regions",)
    )
    grid: int | None = option(
        None, whole(2, MAX_GRID), "G", f"buckets along each axis ({DEFAULT_GRID})", commands=("regions",)
    )
    depth: int | None = option(
        None, whole(1, 12), "D", f"the most conditions in a rule ({DEFAULT_DEPTH})", commands=("subgroups",)
    )
    beam: int | None = option(
        None, whole(1, 1000), "W", f"partial rules kept at each depth ({DEFAULT_BEAM})", commands=("subgroups",)
    )
    simple: bool = option(
        False, parse.switch, None, "the shortest rules that are about as good as the best", commands=("subgroups",)
    )
    using: tuple[str, ...] = option(
        (), parse.texts, "NAME", "a column for conditions, or a glob; repeatable (all)", commands=("subgroups",)
    )
    cover: int | None = option(
        None,
        whole(1, 100),
        "K",
        "a list of rules, each on the rows that the earlier ones left",
        commands=("subgroups",),
    )

    @property
    def names_targets(self) -> bool:
        return bool(self.targets or self.average)

    @property
    def uses_all_kinds_of_column(self) -> bool:
        return self.depth is not None


class Thresholds(OptionGroup):
    """What a rule must reach."""

    min_support: Fraction = option(Fraction(1, 20), parse.share, "S", "for confidence rules: 0.05 or 5% (5%)")
    min_rows: int | None = option(None, whole(0), "N", "the same, in rows", excludes="min_support")
    min_confidence: Fraction = option(
        Fraction(1, 2), parse.share, "C", "for support and gain rules (50%; in subgroups, the base rate)"
    )
    min_lift: Fraction | None = option(
        None, parse.positive, "L", "the same, as a multiple of each target's base rate", excludes="min_confidence"
    )
    min_mean: Fraction | None = option(None, parse.exact_number, "M", "the same, for --average (the overall mean)")
    lowest: bool = option(False, parse.switch, None, "seek low averages in place of high ones")
    kinds: tuple[Kind, ...] = option(
        KINDS, parse.kind_list, "LIST", "of confidence (or mean),support,gain (all that apply)"
    )

    def rows_needed(self, mined_rows: int) -> int:
        """The minimum support, in rows."""
        needed = math.ceil(self.min_support * mined_rows) if self.min_rows is None else self.min_rows
        return min(max(needed, 1), mined_rows + 1)

    def theta_of(self, base: Fraction, is_average: bool) -> Fraction:
        """The threshold of a target with this base rate or base mean."""
        if is_average and self.min_mean is not None:
            return self.min_mean
        if self.min_lift is None:
            return base if is_average else self.min_confidence
        return self.min_lift * base


class Reading(OptionGroup):
    """How the files are read. None means: detect it."""

    table: str | None = option(None, parse.text, "PATH", "which table of an HDF5 file, sheet, or file of a zip")
    exclude: tuple[str, ...] = option((), parse.texts, "NAME", "leave a column out; repeatable, globs")
    categorical: tuple[str, ...] = option((), parse.texts, "NAME", "its values are labels; repeatable, globs")
    missing: tuple[str, ...] = option((), parse.missing_codes, "[COLUMN=]TOKEN", "a code for missing; repeatable")
    delimiter: str | None = option(None, parse.delimiter_character, "CHAR", "a character, tab, or space for runs")
    decimal: str | None = option(None, one_of(".", ","), "MARK", ". or ,")
    encoding: str | None = option(None, parse.encoding_name, "NAME", "such as utf-16 or cp1250")
    date_order: str | None = option(None, one_of("dmy", "mdy"), "ORDER", "dmy or mdy")
    skip_rows: int | None = option(None, whole(0), "N", "lines to pass over at the top")
    skip_footer: int | None = option(None, whole(0), "N", "rows to pass over at the end; 0 keeps them all")
    header: bool | None = option(
        None, parse.switch, None, "the first row has the names", negation="the columns are column1, column2, ..."
    )


class Running(OptionGroup):
    """What has no bearing on the rules of a run that is not cut short."""

    memory: int = option(1 << 30, parse.size, "SIZE", "the budget of each rank, as in 512M (1G)")
    threads: int | None = option(None, whole(1, 4096), "N", "for each rank (its share of the cores that it may use)")
    checkpoint: str | None = option(
        None,
        parse.path,
        "DIR",
        "save progress here, on USR1 or TERM and at intervals; resume from it",
        commands=SEARCHES,
    )
    checkpoint_interval: float = option(300.0, parse.seconds, "SECONDS", "(300)", commands=SEARCHES)
    time_limit: float | None = option(
        None, parse.seconds, "SECONDS", "with --exact: stop the proof then, with a bound", commands=("subgroups",)
    )
    save_counts: str | None = option(
        None, parse.path, "FILE.h5", "keep the counts, for `mpimine rules`", commands=("mine",)
    )


OPTIONS = {name: each for group in (Search, Thresholds, Reading, Running) for name, each in options_of(group).items()}


class Settings(NamedTuple):
    search: Search
    thresholds: Thresholds
    reading: Reading
    running: Running

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Settings:
        """From options by their Python names. None stands for the default."""
        for name in options.keys() - OPTIONS.keys():
            raise TypeError(f"unexpected keyword argument {name!r}")
        given = {name: value for name, value in options.items() if value is not None}
        for name in given:
            if (other := OPTIONS[name].excludes) in given:
                raise InputError(f"{flag(other)} and {flag(name)} set the same threshold. Give only one.")
        return cls(_parsed(Search, given), _parsed(Thresholds, given), _parsed(Reading, given), _parsed(Running, given))

    def stored(self) -> dict[str, Any]:
        """All that the rules depend on, as JSON values."""
        return stored_group(self.thresholds) | stored_group(self.search) | stored_group(self.reading)


def stored_group(group: OptionGroup) -> dict[str, Any]:
    """As JSON values. An option is null where another has taken its place."""
    stored = {name: _json_value(value) for name, value in vars(group).items()}
    for name, declared in options_of(type(group)).items():
        if declared.excludes and getattr(group, name) is not None:
            stored[declared.excludes] = None
    return stored


def _parsed(group: type[Group], given: Mapping[str, Any]) -> Group:
    return group(**{name: each.parse(name, given[name]) for name, each in options_of(group).items() if name in given})


def _json_value(value: Any) -> Any:
    if isinstance(value, tuple):
        return [str(item) for item in value]
    return float(value) if isinstance(value, Fraction) else value
