"""The outcome of a run: all that the outputs are made from."""

from dataclasses import dataclass, field
from typing import Any

from mpimine.model.profiles import Pair, Profile
from mpimine.model.rule_table import RuleTable


@dataclass(frozen=True)
class Run:
    table: RuleTable
    profiles: dict[Pair, Profile] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)  # as they are stored
    ranks: int = 1
    timings: dict[str, float] = field(default_factory=dict)  # seconds by phase
