"""The public class of a range. Making it is slow, and most ranks never need it, so it is apart from its form."""

from dataclasses import dataclass, field

from mpimine.base.keys import End
from mpimine.conditions.clauses import Clause
from mpimine.model.rule import AnyRule


@dataclass(frozen=True, kw_only=True, slots=True, repr=False)
class Rule(AnyRule):
    """`attribute in [low, high] and given => target`. The fields are those of docs/formats.md."""

    attribute: str
    low: End
    high: End
    attribute_type: str
    open_low: bool | None = field(default=None, compare=False)
    open_high: bool | None = field(default=None, compare=False)

    def _boxes(self) -> list[list[Clause]]:
        column = self._space.column(self.attribute)
        return [[Clause(column, self.low, self.high, open_low=self.open_low, open_high=self.open_high)]]
