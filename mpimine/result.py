"""The outcome of a run, as the user of the library holds it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

from mpimine.base.keywords import hinting
from mpimine.base.log import Log
from mpimine.base.options import options_of
from mpimine.base.settings import Reading
from mpimine.base.writing import check_writable
from mpimine.conditions.sql import check_dialect
from mpimine.job import applying
from mpimine.model.ranking import rank
from mpimine.model.rule import AnyRule
from mpimine.model.run import Run
from mpimine.output.flags import flag_names, segment_of, segment_steps
from mpimine.output.html import notebook_table
from mpimine.output.plots import Plot, plot_rule
from mpimine.output.saving import save
from mpimine.output.table import table_text
from mpimine.parallel.world import world_of
from mpimine.query.arrays import with_mined_columns

_READING_OPTIONS = (*options_of(Reading), "memory", "threads")


class Result:
    """The rules of a run. It prints as a table, in a terminal and in a notebook, and iterates over its rules."""

    def __init__(self, run: Run) -> None:
        self._run = run

    @cached_property
    def rules(self) -> list[Any]:
        """Every `Rule`, `SubgroupRule` or `RegionRule`, in the order of docs/formats.md."""
        return self._rules(self._run.table.records)

    @property
    def rows(self) -> int:
        """Of the table, with those held out."""
        return self._run.table.space.rows

    @property
    def settings(self) -> dict[str, Any]:
        """The options that the rules depend on, as JSON values."""
        return dict(self._run.settings)

    @property
    def timings(self) -> dict[str, float]:
        """Seconds by phase."""
        return dict(self._run.timings)

    @property
    def notes(self) -> list[str]:
        """What the run had to say about the table and the search."""
        return list(self._run.notes)

    @hinting()
    def best(self, count: int = 10) -> list[Any]:
        """Gives the leading rules as the table ranks them, each range once.

        Parameters
        ----------
        count : int, default 10

        Returns
        -------
        list of rules, best first
        """
        table = self._run.table
        return self._rules(table.records[rank(table).indices[:count]])

    def to_pandas(self) -> Any:
        """Gives the rules as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each rule. `low` and `high` are objects, so no integer loses digits.
        """
        import pandas as pd

        fields = self._run.table.fields(self._run.table.records)
        dtypes = dict.fromkeys(("low", "high", "given", "boxes", "conditions"), object)
        return pd.DataFrame({name: pd.Series(values, dtype=dtypes.get(name)) for name, values in fields.items()})

    @hinting()
    def save(self, path: str | os.PathLike[str], *, open_ends: bool = False, sql_dialect: str | None = None) -> None:
        """Writes all rules, and replaces the file atomically.

        Parameters
        ----------
        path : str or os.PathLike
            It ends in .json, which `mpimine.load` reads again, in .csv, .sql or .html.
        open_ends : bool, default False
        sql_dialect : str
            For SQL, as `open_ends` and `dialect` are in a rule's `sql`.
        """
        check_dialect(sql_dialect)
        check_writable([os.fspath(path)], [])
        save(self._run._replace(open_ends=open_ends, sql_dialect=sql_dialect), [os.fspath(path)])

    @hinting(*_READING_OPTIONS)
    def evaluate(
        self,
        data: Any,
        y: Any = None,
        *,
        weight: Any = None,
        open_ends: bool = False,
        comm: Any = None,
        quiet: bool = False,
        **options: Any,
    ) -> Result:
        """Measures every rule on other data of any size, in one scan.

        Parameters
        ----------
        data : as for `mine`
            It is read as the mined data was, unless `options` say otherwise.
        y, weight : array or Series
            The values of the target's column, and of the weights, if `data` does not have them.
        open_ends : bool, default False
            As in a rule's `mask`.
        comm, quiet, **options
            As for `mine`. The options are those for reading, `memory` and `threads`.

        Returns
        -------
        Result
            The same rules, which also have `new_rows`, `new_hits`, `new_confidence` and `new_lift`, or their like.
        """
        world = world_of(comm)
        with world.propagate_errors():
            log = Log(verbose=world.is_root and not quiet)
            data = with_mined_columns(data, self._run.table.space, y, weight)
            run = applying.apply(self._run._replace(open_ends=open_ends), data, options, world, log)
            run = world.from_root(lambda: run)
        assert run is not None
        return Result(run)

    @hinting(*_READING_OPTIONS)
    def transform(self, data: Any, *, open_ends: bool = False, quiet: bool = False, **options: Any) -> Any:
        """Marks the rows that meet each rule's premise. It needs no target.

        Parameters
        ----------
        data, open_ends, quiet, **options
            As for `evaluate`.

        Returns
        -------
        pandas.DataFrame
            The Boolean columns `rule_1`, `rule_2`, ... are in the order of `rules`. A list adds `segment`, the step
            that takes the row or 0; several add `segment_1`, `segment_2`, ... The index is that of a pandas frame.
        """
        import pandas as pd

        flags = applying.mark(self._run.table.space, self._run.settings, self.rules, data, open_ends, quiet, options)
        index = data.index if isinstance(data, pd.DataFrame) else None
        segments = {name: segment_of(flags[places]) for name, places in segment_steps(self.rules).items()}
        return pd.DataFrame(dict(zip(flag_names(len(flags)), flags, strict=True)) | segments, index)

    @hinting()
    def plot(self, rule: AnyRule | None = None, ax: Any = None) -> Plot:
        """Draws the report's picture of a rule's pair.

        Parameters
        ----------
        rule : one of `rules`
            By default, the best.
        ax : matplotlib axes
            Draws it there too. For a subgroup, give one for each condition, or one to be divided.

        Returns
        -------
        Plot
            It shows itself in a notebook, and has `svg` and `save(path)`.
        """
        return plot_rule(self._run, rule, ax)

    def _rules(self, records: Any) -> list[Any]:
        return self._run.table.rules(records, partial(applying.mask, self._run.settings))

    def __len__(self) -> int:
        return len(self._run.table.records)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.rules)

    def __repr__(self) -> str:
        return table_text(self._run).rstrip("\n")

    def _repr_html_(self) -> str:
        return notebook_table(self._run)
