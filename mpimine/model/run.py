"""The outcome of a run: all that the outputs are made from."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mpimine.model.profiles import Pair, Profile
from mpimine.model.rule_table import RuleTable


class Run(NamedTuple):
    table: RuleTable
    profiles: Mapping[Pair, Profile] = {}
    notes: Sequence[str] = ()
    settings: Mapping[str, Any] = {}  # as they are stored
    ranks: int = 1
    timings: Mapping[str, float] = {}  # seconds by phase
    advice: str = ""  # a line to end with
    paths: Sequence[str] = ()  # as they were named
    open_ends: bool = False  # whether its SQL leaves them out
    sql_dialect: str | None = None
