"""The rows that a proof is about, as every rank holds them, and rules as boxes. kernels/boxes.h has the terms."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array

Axes = tuple[int, ...]  # a set of attributes, by their places in a problem


class Axis(NamedTuple):
    """One attribute. Its last value number is for missing values, and the one before for those of no condition."""

    codes: Array  # each row's value number, as uint32
    size: int
    is_set: bool

    @property
    def variables(self) -> int:
        return self.size if self.is_set else 3

    def whole_node(self) -> Array:
        """Returns the intervals of its variables that hold every condition."""
        if self.is_set:
            return np.array([np.arange(self.size) == self.size - 2, np.ones(self.size)], np.int32)
        last = self.size - 2  # has no row, so that the range of it alone leaves only missing values
        return np.array([[0, -last, 0], [last, 0, 1]], np.int32)

    def takes(self, variables: Array) -> Array:
        """Tells which value numbers a condition takes."""
        if self.is_set:
            return variables == 0
        first, negated_last, lacks_missing = variables.tolist()
        taken = np.zeros(self.size, bool)
        taken[first : 1 - negated_last] = True
        taken[-1] = not lacks_missing
        return taken


class Rule(NamedTuple):
    """A box with its exact sums. One from the beam has no box."""

    size: int  # its number of conditions
    axes: Axes
    box: tuple[int, ...]
    weight: int
    total: int

    @property
    def place(self) -> tuple[int, Axes, tuple[int, ...]]:
        """Of rules that tie, the first in this order wins: the shortest, the beam's, and then the widest."""
        return self.size, self.axes, self.box


@dataclass(frozen=True)
class Problem:
    """Rows with equal sums are one *class*, so that without sums there are two."""

    axes: list[Axis]
    depth: int
    classes: Array  # of each row, as uint32
    class_rows: Array
    weights: Array  # of one row of each class, as Python integers
    totals: Array

    @property
    def set_count(self) -> int:
        """The number of sets of at most `depth` attributes."""
        return sum(math.comb(len(self.axes), size) for size in range(1, self.depth + 1))

    def nth_set(self, number: int) -> Axes:
        """Returns a set of attributes by its number. The smaller come first, each size in lexicographic order."""
        size, count = 1, len(self.axes)
        while number >= math.comb(count, size):
            number -= math.comb(count, size)
            size += 1
        chosen: list[int] = []
        for axis in range(count):
            if len(chosen) < size:
                with_axis = math.comb(count - axis - 1, size - len(chosen) - 1)
                if number < with_axis:
                    chosen.append(axis)
                else:
                    number -= with_axis
        return tuple(chosen)

    def conditions(self, axes: Axes, box: tuple[int, ...]) -> Iterator[tuple[int, Array]]:
        """Yields each attribute of a box, with the flags of the value numbers that it takes."""
        start = 0
        for place in axes:
            axis = self.axes[place]
            yield place, axis.takes(np.array(box[start : start + axis.variables]))
            start += axis.variables

    def rule(self, axes: Axes, box: tuple[int, ...]) -> Rule | None:
        """Sums a box exactly. One that takes all rows is no rule."""
        inside = np.logical_and.reduce([taken[self.axes[place].codes] for place, taken in self.conditions(axes, box)])
        if inside.all():
            return None
        rows = np.bincount(self.classes[inside], minlength=len(self.class_rows))
        present = np.flatnonzero(rows)
        counts = rows[present].astype(object)
        return Rule(len(axes), axes, box, int(counts @ self.weights[present]), int(counts @ self.totals[present]))
