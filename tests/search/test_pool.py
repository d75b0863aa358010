"""The candidates of a beam search in their arrays, against a plain sort of the same subgroups."""

import random
from fractions import Fraction
from types import SimpleNamespace

import pytest

from mpimine.base.kinds import KINDS
from mpimine.scan.conjunctions import Selector
from mpimine.search.quality import Quality
from mpimine.search.subgroups.candidates import Refinement, Subgroup
from mpimine.search.subgroups.lengths import length_of
from mpimine.search.subgroups.pool import Pool

NUMBER = {"edges": [], "size": 6}
TEXT = {"edges": None, "values": [("a",), ("bb",), ("ccc",)], "lists_every_value": False}
BINNINGS = [
    SimpleNamespace(column=SimpleNamespace(name=name), **kind)
    for name, kind in (("long name", NUMBER), ("t", TEXT), ("x", NUMBER), ("y", NUMBER))
]
SELECTORS = [
    *(Selector(x, start, 5, (), missing) for x in (0, 2, 3) for start in range(5) for missing in (False, True)),
    *(Selector(1, members=members) for members in ((0,), (1,), (0, 2), (1, 2))),
]


def subgroup(selectors, unit):
    """With a large unit, most sums differ by less than a float can tell."""
    rng, selectors = random.Random(repr(sorted(selectors))), tuple(sorted(selectors))
    weight = (rng.randint(2, 4) + 10 * (2 - len(selectors))) * unit + rng.randint(0, 1)
    length = sum(length_of(selector, BINNINGS[selector.attribute]) for selector in selectors)
    return Subgroup(selectors, weight, rng.randint(-1, 2) * unit + rng.randint(0, 2), length)


def merit(quality, each):
    weight, total = each.weight, each.total
    value, tie_break = {
        "confidence": (Fraction(total, weight), weight),
        "support": (weight, total),
        "gain": (total - quality.theta * weight, weight),
    }[quality.kind.name]
    return quality.price * each.length - value, -tie_break, each.length, each.selectors


@pytest.mark.parametrize("unit", [1, 2**70, 2**1100], ids=["small", "beyond-53-bits", "beyond-floats"])
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_it_ranks_and_drops_in_exact_arithmetic(kind, unit):
    parents = [subgroup([selector], unit) for selector in SELECTORS]
    pairs = [(series, selector) for series in range(len(parents)) for selector in SELECTORS]
    children = {pair: subgroup([*parents[pair[0]].selectors, pair[1]], unit) for pair in pairs}
    pool = Pool(BINNINGS, 2)
    pool.add(parents)
    refinements = [Refinement(*pair, child.weight, child.total) for pair, child in children.items()]
    pool.add_refinements(parents, pool.coded(refinements))

    distinct = {child for child in children.values() if len(set(child.attributes)) == 2}
    assert len(pool) == len(parents) + len(distinct)
    assert pool.exceeds(len(pool) - 1) and not pool.exceeds(len(pool))
    quality = Quality(kind, 3 * unit, Fraction(1, 3), weight_bits=unit.bit_length() + 5)
    for each in (quality._replace(price=Fraction(1, 512)), quality):
        expected = sorted((x for x in distinct if each.admits(x.weight, x.total)), key=lambda x, q=each: merit(q, x))
        assert list(pool.ranked(each, 2)) == expected
    pool.keep_leaders([quality], 37)
    assert list(pool.ranked(quality, 2)) == expected[:37]
