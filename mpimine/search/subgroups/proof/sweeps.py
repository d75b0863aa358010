"""Rank 0's side of one proof: which sweep to go on with, and what is known so far.

A *sweep* searches all that is left for the rules that reach a target. When it ends, none but those that it found does.
The *final* sweep has no target, or that of `--gap`. *Probes* have higher ones, so they end sooner, and lower the bound.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from mpimine.search.quality import Quality
from mpimine.search.subgroups.proof.goals import first_bound, is_better, value_of
from mpimine.search.subgroups.proof.problem import Problem, Rule
from mpimine.search.subgroups.proof.workers import Report

_NARROWING = 4.0  # of the gap, by one probe
_PATIENCE = 0.25  # seconds, after which a first probe aims higher
# The final sweep gets up to this many times what the probes have taken. While the gap is wider than `_NARROW_GAP` it
# gets less in proportion, as it is then far dearer than a probe, but never less than `_LEAST_SHARE`.
_FINAL_SHARE, _LEAST_SHARE, _NARROW_GAP = 2, Fraction(1, 8), Fraction(1, 25)
_TARGETS = 1 << 20  # equal steps across the first gap. Probes aim only at these, so there is a last one


@dataclass
class Sweep:
    target: Fraction | None
    is_probe: bool = False
    copies_final: bool = False  # until its first round: a probe of what the final sweep has left
    were_busy: bool = False  # the threads, in its last round
    seconds: float = 0.0


class Proof:
    """The search for the optimum of one quality function."""

    def __init__(self, problem: Problem, quality: Quality, start: Rule | None, gap: Fraction) -> None:
        self.quality, self.best, self.bound = quality, start, first_bound(problem, quality)
        self.seconds = self._probe_seconds = 0.0
        # The target rests on the starting rule alone, so that what is found does not depend on the order of the work.
        target = self.value + gap * abs(self.value) if gap and start else None
        self._final, self._narrowing = Sweep(target), _NARROWING
        self._probe: Sweep | None = None
        self._target_step = abs(self.bound - self.value) / _TARGETS or Fraction(1)
        self.is_finished = target is not None and self.bound <= target

    @property
    def value(self) -> Fraction:
        """That of the best rule so far."""
        return value_of(self.quality, self.best.weight, self.best.total) if self.best else Fraction(0)

    def next_sweep(self) -> Sweep:
        """Returns the sweep to go on with."""
        if self._probe and self._probe.seconds > _PATIENCE + 2 * (self._probe_seconds - self._probe.seconds):
            # It aimed too low. What it has searched holds no other rule that reaches a higher target either.
            self._narrowing = math.sqrt(self._narrowing)
            return self._new_probe(self._probe)
        if self._probe:
            return self._probe
        narrow, gap = _NARROW_GAP * abs(self.value), self.bound - self.value
        share = max(_LEAST_SHARE, _FINAL_SHARE * narrow / gap) if gap > narrow else _FINAL_SHARE
        return self._new_probe(self._final) if self._final.seconds >= share * self._probe_seconds else self._final

    def take(self, sweep: Sweep, report: Report, seconds: float) -> None:
        """Takes in a round of a sweep."""
        if report.best and is_better(self.quality, report.best, self.best):
            self.best = report.best
        sweep.copies_final = False
        sweep.seconds += seconds
        self.seconds += seconds
        self._probe_seconds += seconds * (sweep is self._probe)
        if not report.is_any_left:
            self._probe, self._narrowing = None, max(self._narrowing, 2.0)
            self.bound = self.value if sweep.target is None else max(self.value, sweep.target)
            self.is_finished = sweep is self._final or self.bound == self.value

    def state(self) -> dict[str, Any]:
        """Returns JSON values from which `restore` goes on. A probe is begun anew."""
        return {
            "best": self.best,
            "bound": str(self.bound),
            "seconds": [self.seconds, self._final.seconds, self._probe_seconds],
        }

    def restore(self, state: dict[str, Any], is_finished: bool) -> None:
        if state["best"]:
            size, axes, box, weight, total = state["best"]
            self.best = Rule(size, tuple(axes), tuple(box), weight, total)
        self.bound = Fraction(state["bound"])
        self.is_finished = is_finished
        self.seconds, self._final.seconds, self._probe_seconds = state["seconds"]

    def _new_probe(self, earlier: Sweep) -> Sweep:
        """Returns a probe of what an earlier sweep has left, or the final sweep if no probe would tell more."""
        target = self.value + (self.bound - self.value) * Fraction(round(1024 / self._narrowing), 1025)
        target -= target % self._target_step
        if self.best is None or target <= max(self.value, self._final.target or self.value):
            return self._final
        self._probe = Sweep(max(target, earlier.target or target), is_probe=True, copies_final=earlier is self._final)
        return self._probe
