"""The outcome of a run, as the user of the library holds it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from mpimine.base.writing import check_writable
from mpimine.model.ranking import rank
from mpimine.model.rule import AnyRule
from mpimine.model.run import Run
from mpimine.output.html import notebook_table
from mpimine.output.plots import Plot, plot_rule
from mpimine.output.saving import save
from mpimine.output.table import table_text


class Result:
    """The rules of a run. It prints as a table, in a terminal and in a notebook, and iterates over its rules."""

    def __init__(self, run: Run) -> None:
        self._run = run

    @cached_property
    def rules(self) -> list[Any]:
        """Every `Rule`, `SubgroupRule` or `RegionRule`, in the order of docs/formats.md."""
        return self._run.table.rules(self._run.table.records)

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
        return table.rules(table.records[rank(table).indices[:count]])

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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes all rules, and replaces the file atomically.

        Parameters
        ----------
        path : str or os.PathLike
            It ends in .json, which `mpimine.load` reads again, in .csv or in .html.
        """
        check_writable([os.fspath(path)], [])
        save(self._run, [os.fspath(path)])

    def plot(self, rule: AnyRule | None = None) -> Plot:
        """Draws the report's picture of a rule's pair.

        Parameters
        ----------
        rule : one of `rules`
            By default, the best.

        Returns
        -------
        Plot
            It shows itself in a notebook, and has `svg` and `save(path)`.
        """
        return plot_rule(self._run, rule)

    def __len__(self) -> int:
        return len(self._run.table.records)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.rules)

    def __repr__(self) -> str:
        return table_text(self._run).rstrip("\n")

    def _repr_html_(self) -> str:
        return notebook_table(self._run)
