"""The scan that checks the weights and the averaged columns, and finds the units in which they sum exactly."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from mpimine.base.columns import NUMBER_KINDS, Array
from mpimine.base.errors import InputError
from mpimine.base.settings import Search
from mpimine.conditions.binding import usable
from mpimine.kernels.sums import LIMB_BITS, measure
from mpimine.parallel.world import World
from mpimine.scan.binning import BLOCK_ROWS
from mpimine.scan.labels import WeightUnit
from mpimine.scan.scanner import Scanner
from mpimine.scan.summing import Quantity, doubles_of
from mpimine.tables.table import Table

_BIAS = 1023
_MAX_EXPONENT = 900  # of an addend, which leaves room for sums and limbs below the largest double
_LIGHTEST = 64  # distinct weights, which tell whether all are multiples of one unit


@dataclass(eq=False, repr=False)
class Magnitudes:
    """Of one column. Nothing here depends on the order of the rows."""

    name: str
    by_exponent: Array = field(default_factory=lambda: np.zeros(2048, np.int64))
    lowest_bit: int = 1024
    low: float = math.inf
    high: float = -math.inf
    has_missing: bool = False
    first_fault: tuple[int, str] | None = None  # the row, and what its value is
    lightest: list[float] = field(default_factory=list)  # the least distinct values above 0, where they are needed

    def add(self, other: Magnitudes) -> None:
        self.by_exponent += other.by_exponent
        self.lowest_bit = min(self.lowest_bit, other.lowest_bit)
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.has_missing |= other.has_missing
        self.lightest = sorted({*self.lightest, *other.lightest})[:_LIGHTEST]
        self.first_fault = min(filter(None, (self.first_fault, other.first_fault)), default=None)

    def bits(self) -> tuple[int, int]:
        """All values are multiples of 2**first, and below 2**last."""
        used = np.flatnonzero(self.by_exponent)
        return (self.lowest_bit, int(used[-1]) - _BIAS + 1) if len(used) else (0, 1)

    def weight_unit(self) -> WeightUnit:
        """The greatest common divisor of the weights, to within rounding, or else a small part of the heaviest.

        Both scale with the weights. In a table of counts the first is the weight of one row.
        """
        if all(weight.is_integer() and weight < 2**53 for weight in self.lightest):
            return WeightUnit(self.name, math.gcd(*map(int, self.lightest)), is_one_row=True)
        least, divisions = self.lightest[0], 1
        for weight in self.lightest:
            ratio = Fraction(weight) / Fraction(least)
            nearest = ratio.limit_denominator(100_000)
            divisions = math.lcm(divisions, nearest.denominator)
            if abs(nearest / ratio - 1) > 1e-15 or divisions > 100_000:
                return WeightUnit(self.name, self.high / 2**30, is_one_row=False)
        return WeightUnit(self.name, least / divisions, is_one_row=True)

    def uneven_total(self) -> float | None:
        """About the sum of the values, if as weights they leave under half of the rows effective."""
        used = np.flatnonzero(self.by_exponent)
        rows, sizes = self.by_exponent[used], np.ldexp(1.0, used - used[-1])
        total, squares = math.fsum(rows * sizes), math.fsum(rows * sizes * sizes)
        return math.ldexp(1.4 * total, int(used[-1]) - _BIAS) if 2 * total * total < squares * rows.sum() else None


def quantity_of(*factors: Magnitudes) -> Quantity:
    """The product of these columns, of which only the first may be negative."""
    first, last = (sum(ends) for ends in zip(*(each.bits() for each in factors), strict=True))
    if last > _MAX_EXPONENT:
        raise InputError(f"{' x '.join(repr(each.name) for each in factors)} is too large to sum. Scale it down.")
    return Quantity(tuple(each.name for each in factors), first, max(1, math.ceil((last - first) / LIMB_BITS)))


def survey_magnitudes(scanner: Scanner, search: Search, weight_may_be_missing: bool = False) -> dict[str, Magnitudes]:
    """Collective. Of the weight and the averaged columns. Refuses values that cannot be summed."""
    table, roles = scanner.table, dict.fromkeys(search.average, "--average")
    if search.weight is not None:
        roles[search.weight] = "--weight"
    for name, role in roles.items():
        if usable(table.column(name)).kind not in (*NUMBER_KINDS, "boolean"):
            why = table.column(name).remark or f"it is {table.column(name).kind}"
            raise InputError(f"{role} {name!r} is not a column of numbers in {table.name}: {why}. Name another.")
    if not roles:
        return {}
    survey = _MagnitudeSurvey(list(roles), search, weight_may_be_missing)
    scanner.scan(survey, "survey")
    found = scanner.world.from_root(lambda: survey.found)
    for name, each in found.items():
        if each.first_fault:
            row, fault = each.first_fault
            remedy = "Weights must be finite and not negative" if name == search.weight else "Add it to --missing"
            raise InputError(f"{roles[name]} {name!r} is {fault} in data row {row + 1} of {table.name}. {remedy}.")
        if name == search.weight and not each.by_exponent.any():
            raise InputError(f"--weight {name!r} is 0 in every row of {table.name}. Name another column.")
        if each.low > each.high:
            raise InputError(f"--average {name!r} has no value in {table.name}. Name another column.")
    return found


class _MagnitudeSurvey:
    def __init__(self, names: Sequence[str], search: Search, weight_may_be_missing: bool) -> None:
        weight = search.weight
        self._needs_unit = search.uses_all_kinds_of_column
        self.found, self._weight = {name: Magnitudes(name) for name in names}, weight
        self._complete = None if weight_may_be_missing else weight

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        for block in table.blocks(list(self.found), start, stop, BLOCK_ROWS):
            for name, found in self.found.items():
                values = block[name]
                known, doubles, own = values.known(), doubles_of(values), Magnitudes(name)
                present = doubles if known is None else doubles[known]
                own.lowest_bit, own.has_missing = measure(doubles.view(np.uint64), own.by_exponent), known is not None
                own.low, own.high = float(present.min(initial=math.inf)) + 0, float(present.max(initial=-math.inf)) + 0
                if name == self._weight and self._needs_unit:
                    own.lightest = np.unique(present[present > 0])[:_LIGHTEST].tolist()
                is_negative = name == self._weight and own.low < 0
                if own.by_exponent[-1] or is_negative or (name == self._complete and len(present) < block.rows):
                    own.first_fault = self._first_fault(name, doubles, known, block.start)
                found.add(own)
            yield block.start + block.rows

    def combine(self, world: World) -> None:
        def merge(found: dict[str, Magnitudes], other: dict[str, Magnitudes]) -> dict[str, Magnitudes]:
            for name, magnitudes in found.items():
                magnitudes.add(other[name])
            return found

        world.fold(self.found, merge)

    def _first_fault(self, name: str, doubles: Array, known: Array | None, start: int) -> tuple[int, str]:
        faults = {"infinite": np.isinf(doubles)}
        if name == self._weight:
            faults["negative"] = doubles < 0
        if name == self._complete and known is not None:
            faults["missing"] = ~known
        return min((start + int(rows.argmax()), fault) for fault, rows in faults.items() if rows.any())
