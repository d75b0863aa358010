"""A rank's side of a proof: its threads work on the subproblems of its share, for one round."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.kernels.proof import BoxSearch
from mpimine.parallel import signals
from mpimine.parallel.threads import run_together
from mpimine.parallel.world import World
from mpimine.search.quality import Quality
from mpimine.search.subgroups.proof.goals import Relaxation, is_better, value_of
from mpimine.search.subgroups.proof.problem import Axes, Problem, Rule

_STEP_WORK = 1 << 19  # visits of a point between looks at the clock: a few milliseconds


class Node(NamedTuple):
    axes: Axes
    ends: Array  # 2 x variables


Subproblem = Node | range  # a range has the numbers of sets of attributes that are not begun


class Round(NamedTuple):
    """What all ranks are told."""

    quality: Quality
    best: Rule | None
    target: Fraction | None
    seconds: float

    def is_sought(self, rule: Rule) -> bool:
        """Rounding may let the kernel find one just below the target, which other runs would not find."""
        return self.target is None or value_of(self.quality, rule.weight, rule.total) >= self.target


class Report(NamedTuple):
    """Of one round, by one rank or several."""

    best: Rule | None
    is_any_left: bool
    busy_ranks: float  # the sum of their busy shares of the round, over their threads
    is_stopped: bool = False

    def merged(self, other: Report, quality: Quality) -> Report:
        best = other.best if other.best and is_better(quality, other.best, self.best) else self.best
        is_any_left, is_stopped = self.is_any_left or other.is_any_left, self.is_stopped or other.is_stopped
        return Report(best, is_any_left, self.busy_ranks + other.busy_ranks, is_stopped)


class Worker:
    """It keeps no subproblem from one round to the next, so that they can be passed on and saved between rounds."""

    def __init__(self, problem: Problem, world: World, threads: int) -> None:
        self._problem, self._world = problem, world
        self._searches = [BoxSearch() for _ in range(threads)]
        self._relaxations: dict[Quality, Relaxation] = {}
        self._lock = threading.Lock()

    def work(self, this_round: Round, subproblems: list[Subproblem]) -> tuple[Report, list[Subproblem]]:
        """Also returns the subproblems that are left."""
        quality, best, target, seconds = self._round = this_round
        relaxation = self._relaxations.get(quality)
        if relaxation is None or relaxation.theta != Relaxation.theta_for(self._problem, quality, best, target):
            relaxation = self._relaxations[quality] = Relaxation(self._problem, quality, best, target)
        self._best, self._goal = best, relaxation.goal(best, target)
        self._queue, began = deque(subproblems), time.monotonic()
        self._deadline, self._busy = began + seconds, 0.0
        run_together([self._steps(search, relaxation, began) for search in self._searches], self._world.check)
        return Report(self._best, bool(self._queue), self._busy / len(self._searches) / seconds), list(self._queue)

    def _steps(self, search: BoxSearch, relaxation: Relaxation, began: float) -> Iterator[None]:
        loaded, is_over = None, False
        while not is_over and (node := self._take()):
            if node.axes != loaded:
                codes, sizes, are_sets = zip(*(self._problem.axes[place] for place in node.axes), strict=True)
                search.load(list(codes), list(sizes), list(are_sets), self._problem.classes, relaxation.sums)
                loaded = node.axes
            search.push(node.ends)
            while not (is_over or search.is_finished):
                goal = self._goal
                box = search.run(goal.least, goal.better, goal.tie_box(node.axes, node.ends.shape[1]), _STEP_WORK)
                if box is not None:
                    self._offer(self._problem.rule(node.axes, tuple(box.tolist())), relaxation)
                is_over = time.monotonic() > self._deadline or signals.is_wrapping_up()
                yield
        with self._lock:
            self._busy += time.monotonic() - began
            while loaded and (ends := search.pop()) is not None:
                self._queue.appendleft(Node(loaded, ends))

    def _take(self) -> Node | None:
        with self._lock:
            if not self._queue:
                return None
            subproblem = self._queue.popleft()
            if isinstance(subproblem, Node):
                return subproblem
            if len(subproblem) > 1:
                self._queue.appendleft(subproblem[1:])
        axes = self._problem.nth_set(subproblem[0])
        return Node(axes, np.hstack([self._problem.axes[place].whole_node() for place in axes]))

    def _offer(self, rule: Rule | None, relaxation: Relaxation) -> None:
        with self._lock:
            if rule and is_better(self._round.quality, rule, self._best) and self._round.is_sought(rule):
                self._best, self._goal = rule, relaxation.goal(rule, self._round.target)
