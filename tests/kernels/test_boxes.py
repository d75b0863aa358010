"""The branch and bound finds every box of a node that reaches a threshold, and no other."""

import itertools

import numpy as np
import pytest

from mpimine.kernels.proof import BoxSearch

# The rows, and each attribute's number of values, negated for a set. Thousands of rows bring in pairs, and a grid.
SHAPES = [
    (30, [40]),
    (600, [9, -5]),
    (200, [-4, -4, -5]),
    (300, [90, 70]),
    (150, [12, 9, 30]),
    (400, [4, -3, 5, 4]),
    (100, [3, -3, 4, -3, 3]),
    (3000, [40, -5, 30]),
    (9000, [12, -4, 20, 15]),
    (3000, [2000]),
    (6000, [700, -4]),
    (12_000, [300, 250]),
    (60_000, [100, 95, 50]),
]


def conditions(rng, size, most):
    """Returns random intervals of an attribute's variables, about `most` conditions in them, and what each takes."""
    if size < 0:
        ends = np.array([rng.random(-size) < 0.1, rng.random(-size) < 0.9])
    else:
        width = int((most / 2) ** 0.5)
        first, last = np.sort(rng.integers(0, size - 1, 2))
        around = np.clip(
            [[first - width // 2, last - width // 2], [first + width // 2, last + width // 2]], 0, size - 2
        )
        ends = np.column_stack([around * [1, -1], rng.random(2) < [0.2, 0.8]])
    ends = np.sort(ends.astype(np.int32), axis=0)
    boxes = np.array(list(itertools.product(*(range(low, high + 1) for low, high in ends.T))))
    if size < 0:
        return ends, boxes, boxes == 0
    boxes = boxes[boxes[:, 0] <= -boxes[:, 1]]
    takes = (boxes[:, :1] <= np.arange(size)) & (np.arange(size) <= -boxes[:, 1:2])
    takes[:, -1] = boxes[:, 2] == 0
    return ends, boxes, takes


def sums_of_all_boxes(codes, values, takes):
    table = np.zeros([taken.shape[1] for taken in takes])
    np.add.at(table, tuple(codes), values)
    for taken in takes:
        table = np.tensordot(table, taken.astype(float), (0, 1))
    return table.astype(np.int64)


@pytest.mark.sampled(40)
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("rows", "sizes"), SHAPES)
def test_it_finds_the_boxes_of_brute_force(rows, sizes, seed):
    rng = np.random.default_rng([seed, rows])
    codes = [(abs(size) * rng.random(rows) ** rng.choice([1, 1.5])).astype(np.uint32) for size in sizes]
    signal = sum(np.sin(6 * column / size + rng.uniform(0, 6)) for column, size in zip(codes, sizes, strict=True))
    classes = (signal + rng.normal(size=rows)).argsort().argsort().astype(np.uint32) * 6 // rows
    gains, weights = np.sort(rng.integers(-40, 20, 6)), rng.integers(1, 4, 6)
    capacities = np.maximum(gains + 10 * weights, 0)

    most = 300_000 ** (1 / len(sizes))
    nodes, boxes, takes = zip(*(conditions(rng, size, min(most, 2500)) for size in sizes), strict=True)
    gain, weight = (sums_of_all_boxes(codes, values[classes], takes) for values in (gains, weights))
    least_weight = int(np.quantile(weight, rng.choice([0, 0.5, 0.9])))
    least_gain = int(np.sort(gain[weight >= least_weight])[-rng.choice([1, 30]) :][0])
    is_sought = (gain >= least_gain) & (weight >= least_weight)

    unit = 1 if seed % 2 else (1 << 57) // (70 * rows)  # the largest sums that it must take
    sums = np.column_stack([gains, np.maximum(gains, 0), weights, capacities]) * unit
    least = (least_gain * unit, least_weight * unit, (least_gain + 10 * least_weight) * unit)
    search, found = BoxSearch(), []
    search.load(codes, [abs(size) for size in sizes], [size < 0 for size in sizes], classes, sums)
    search.push(np.hstack(nodes))
    while not search.is_finished:
        if (box := search.run(least, (least[0] - 1, 0, 0), None, 2000)) is not None:
            found.append(box)
        elif rng.random() < 0.3:  # as at the end of a round
            for node in [node for _ in range(3) if (node := search.pop()) is not None]:
                search.push(node)

    # Boxes may differ and have the same rows, and then one stands for all.
    marks = sums_of_all_boxes(codes, rng.integers(0, 1 << 36, rows), takes)
    starts = np.cumsum([node.shape[1] for node in nodes])[:-1]
    places = [{tuple(box): place for place, box in enumerate(some.tolist())} for some in boxes]
    found_marks = {
        marks[tuple(place[tuple(part)] for place, part in zip(places, np.split(box, starts), strict=True))]
        for box in found
    }
    assert found_marks == set(marks[is_sought])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("rows", "depth"), [(5000, 2), (40_000, 2), (20_000, 3), (200_000, 3), (30_000, 4)])
def test_it_finds_a_box_that_has_all_hits_and_no_miss(rows, depth, seed):
    """From the widest node on, no bound has any slack."""
    rng, size = np.random.default_rng(seed), 1000
    codes = rng.integers(0, size - 1, (depth, rows), np.uint32)
    is_hit = ((rng.integers(0, 400, (depth, 1)) <= codes) & (codes <= rng.integers(600, size, (depth, 1)))).all(axis=0)
    search, hits = BoxSearch(), int(is_hit.sum())
    sums = np.array([[-1, 0, 1, 0], [1, 1, 1, 1]])
    search.load(list(codes), [size] * depth, [False] * depth, is_hit.astype(np.uint32), sums)
    search.push(np.tile(np.array([[0, 2 - size, 1], [size - 2, 0, 1]], np.int32), depth))
    box = search.run((hits, hits, hits), (hits - 1, 0, 0), None, 1 << 40).reshape(depth, 3)
    assert (((box[:, :1] <= codes) & (codes <= -box[:, 1:2])).all(axis=0) == is_hit).all()
