"""The outcome of a run."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mpimine.model.rule import Context, RegionRule, Rule
from mpimine.model.rule_table import RuleTable

if TYPE_CHECKING:
    from mpimine.model.profiles import Pair, Profile
    from mpimine.output.plots import Plot


@dataclass(frozen=True)
class Run:
    """All that the outputs are made from."""

    table: RuleTable
    settings: dict[str, Any]
    ranks: int
    timings: dict[str, float]
    notes: list[str]
    profiles: dict[Pair, Profile] = field(default_factory=dict)

    def rules(self, fields: dict[str, list[Any]]) -> list[Any]:
        context = Context(self.table.space, tuple(self.settings["missing"]))
        make = RegionRule if self.table.is_regions else Rule
        return [
            make(_context=context, **dict(zip(fields, row, strict=True))) for row in zip(*fields.values(), strict=True)
        ]


class Result:
    """The rules of a run. It prints as a table, in a terminal and in a notebook."""

    def __init__(self, run: Run) -> None:
        self._run = run

    @cached_property
    def rules(self) -> list[Any]:
        """Every `Rule` or `RegionRule`, ordered by given, target, attribute and kind."""
        return [rule for fields in self._run.table.chunks() for rule in self._run.rules(fields)]

    @property
    def rows(self) -> int:
        return self._run.table.space.rows

    @property
    def settings(self) -> dict[str, Any]:
        return self._run.settings

    @property
    def timings(self) -> dict[str, float]:
        """Seconds by phase."""
        return self._run.timings

    @property
    def notes(self) -> list[str]:
        return self._run.notes

    def best(self, count: int = 10) -> list[Any]:
        """The leading rules as the table ranks them, each range once."""
        from mpimine.model.ranking import rank

        table = self._run.table
        return self._run.rules(table.fields(table.records[rank(table).indices[:count]]))

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each rule. `low` and `high` are objects, so no integer loses digits."""
        import pandas as pd

        fields = self._run.table.fields(self._run.table.records)
        loose = ("low", "high", "given", "boxes")
        return pd.DataFrame({name: pd.Series(v, dtype=object if name in loose else None) for name, v in fields.items()})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes `.json`, which `mpimine.load` reads again, `.csv` or `.html`, replacing the file atomically."""
        from mpimine.base.writing import check_writable
        from mpimine.output.saving import save

        check_writable([os.fspath(path)], [])
        save(self._run, [os.fspath(path)])

    def plot(self, rule: Rule | RegionRule | None = None) -> Plot:
        """The report's picture of a rule's pair; by default of the best rule's."""
        from mpimine.output.plots import plot_rule

        return plot_rule(self._run, rule)

    def __len__(self) -> int:
        return len(self._run.table.records)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.rules)

    def __repr__(self) -> str:
        from mpimine.output.table import table_text

        return table_text(self._run).rstrip("\n")

    def _repr_html_(self) -> str:
        from mpimine.output.html import notebook_table

        return notebook_table(self._run)
