"""What the search for subgroups holds. A budget is checked for the largest round before any column is read."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mpimine.base.columns import Column
from mpimine.base.memory import longest_runs
from mpimine.base.settings import DEFAULT_BUCKETS, Search
from mpimine.query.building import Query
from mpimine.scan.conjunctions import ConjunctionLanes
from mpimine.scan.counting import Request
from mpimine.scan.labels import MAX_LABELS
from mpimine.search.planning import Budget, Footprint
from mpimine.search.ranges.planning import SAMPLE_BYTES, SMALL_TABLE_ROWS, SORT_BYTES
from mpimine.search.subgroups.beam import MAX_REFINEMENTS, max_candidates

MAX_BUCKETS = 30_000  # so that with those of tied values, a bucket's number has 16 bits
MAX_VALUES = 500  # of a text column, that have a bucket each

_SMALL_TABLE_BUCKETS = 40_000  # for all numeric columns together
_SIMPLE_BUCKETS = 250
_ROUND_CUTS = 4  # at most, in place of one edge
_MAX_SEARCHES = 16  # that share their scans
_FEWEST_CONJUNCTIONS = 8  # that a scan must have room for
_PASS_BYTES = 128 << 20  # of counts; beyond this, more passes over kept bucket numbers cost nothing
_REUSED_PASS_BYTES = 32 << 20  # the allocator reuses blocks up to this size; larger ones take fresh pages
_PASS_BYTES_A_ROW = 4096  # so that a further pass over the rows costs less than those pages
_BUCKET_BYTES = 26  # its edge and its extents
_CANDIDATE_BYTES = 500
_LABELS_BYTES = MAX_LABELS * 1000  # of one column, while they are counted
_VALUES_BYTES = MAX_VALUES * 300  # of one column, once they are known
_SETS_BYTES = 64 << 12  # to try all sets of 12 values under one conjunction
_NUMBERED_BYTES = 12  # of a cell of the table under --exact: its value number, and its key if that is distinct
_POINT_BYTES = 64  # of a row on each thread of a proof, and 9 more for each condition
_CURVE_BYTES, _LIMB_BYTES = 48, 48  # for each bucket under one conjunction


class SubgroupPlan(NamedTuple):
    buckets: int  # for each number
    sample_size: int
    samples: Sequence[tuple[Sequence[Column], int]]  # the numbers of each scan for the sample, and its threads
    surveys: Sequence[Sequence[Column]]  # the text columns of each scan for their values
    searches_at_once: int
    cache_bytes: int  # for bucket numbers
    proof_threads: int
    budget: Budget  # what all that leaves to each round


def plan_subgroups(budget: Budget, query: Query, search: Search) -> SubgroupPlan:
    assert search.beam is not None and search.depth is not None
    space, weight = query.space, [search.weight] if search.weight else []
    others = [column for column in space.attributes if column.name not in space.words]
    numbers = [column for column in others if column.is_numeric]
    texts = [column for column in others if column.kind == "text"]
    buckets = search.buckets or DEFAULT_BUCKETS
    if search.buckets is None and space.rows <= SMALL_TABLE_ROWS:
        buckets = max(buckets, min(MAX_BUCKETS, _SMALL_TABLE_BUCKETS // max(1, len(numbers))))
    if search.simple:
        buckets = min(search.buckets or _SIMPLE_BUCKETS, MAX_BUCKETS // _ROUND_CUTS)
    buckets = min(buckets, space.rows)
    sample_size = min(buckets * search.sample_ratio, space.rows)
    largest = max(min(2 * buckets, space.rows) * (_ROUND_CUTS if search.simple else 1), min(MAX_VALUES, space.rows)) + 3
    budget = budget.reserving(len(numbers) * largest * _BUCKET_BYTES + len(texts) * _VALUES_BYTES)

    def sampling(columns: Sequence[Column]) -> Footprint:
        keys = sample_size * (2 if query.uneven_weight else 1)
        return Footprint([*(x.name for x in columns), *weight], 0, keys * (len(columns) * SAMPLE_BYTES + SORT_BYTES))

    def surveying(columns: Sequence[Column]) -> Footprint:
        return Footprint([*(x.name for x in columns), *weight], len(columns) * min(_LABELS_BYTES, 1000 * space.rows))

    samples = longest_runs(numbers, lambda columns: budget.fits(sampling(columns)))
    surveys = longest_runs(texts, lambda columns: budget.fits(surveying(columns)))
    threads = [budget.allot(sampling(columns))[0] for columns in samples]
    for columns in surveys:
        budget.require(surveying(columns))

    candidates = search.beam * (MAX_REFINEMENTS * len(space.attributes) + 12 * search.depth)
    search_bytes = min(candidates, max_candidates(search.beam)) * _CANDIDATE_BYTES
    budget, proof = budget.reserving(search_bytes), Footprint([], 0)
    if search.exact:
        budget, proof = budget.reserving(space.rows * len(space.attributes) * _NUMBERED_BYTES), _proof(query, search)
    proof_spare = budget.require(proof)
    spare = min(map(budget.require, _largest_scans(budget, query, search, largest)))
    if search.exact:  # its threads matter more than the cache
        spare = min(spare, proof_spare // 4)
    searches = len(space.families) * (3 if search.cover else 1)
    further = min(_MAX_SEARCHES - 1, searches - 1, spare // 3 // search_bytes)
    row_bytes = 2 * len(space.attributes) + len(space.families) + 8 * (len(search.average) + len(weight))
    cache_bytes = min((spare - further * search_bytes) // 2, space.rows * row_bytes + (8 << 20))
    budget = budget.reserving(further * search_bytes + cache_bytes)
    return SubgroupPlan(
        buckets,
        sample_size,
        list(zip(samples, threads, strict=True)),
        surveys,
        1 + further,
        cache_bytes,
        budget.allot(proof)[0],
        budget,
    )


def round_footprint(
    budget: Budget, requests: Sequence[Request], names: Mapping[int, str], sizes: Mapping[int, int]
) -> Footprint:
    """Returns what a scan holds, and the work on one of its histograms, given each attribute's name and buckets."""
    most = _PASS_BYTES
    if not budget.has_checkpoint:  # which knows each pass by its histograms, and so needs them grouped as ever
        most = min(most, max(_REUSED_PASS_BYTES, _PASS_BYTES_A_ROW * budget.table.rows))
    counting = budget.counting(requests, names, sizes.__getitem__, most)
    work = tables = 0
    for lanes, all_axes in requests:
        largest = max((sizes[attribute] for axes in all_axes for attribute in axes), default=0)
        each_series = largest * (_CURVE_BYTES + _LIMB_BYTES * lanes.limbs) + min(_SETS_BYTES, _SETS_BYTES * largest)
        work = max(work, len(lanes) * each_series)
        tables += sum(sizes[attribute] for attribute in lanes.attributes) * (len(lanes) + 8)
    return counting._replace(once=counting.once + work + tables)


def _proof(query: Query, search: Search) -> Footprint:
    """Returns what a proof holds beside rank 0's value numbers: its rows, also as they are sent, and their classes."""
    space, depth = query.space, search.depth or 0
    limbs = query.lanes(range(1)).limbs
    class_bytes = 400 + 100 * limbs if limbs else 0  # as Python integers, if all rows differ
    return Footprint(
        [], space.rows * (_POINT_BYTES + 9 * depth), space.rows * (12 * len(space.attributes) + 64 + class_bytes)
    )


def _largest_scans(budget: Budget, query: Query, search: Search, size: int) -> list[Footprint]:
    """Returns for each family the most that one histogram of a few conjunctions can take."""
    assert search.depth is not None
    names = sorted(query.space.index_of, key=lambda name: -budget.table.held_bytes([name]))
    names = names[: search.depth * (2 + (search.cover or 0)) + 1]
    footprints = []
    for family in range(len(query.counted)):
        lanes = ConjunctionLanes(query.lanes(range(family, family + 1)), {}, [()] * _FEWEST_CONJUNCTIONS)
        alone = round_footprint(budget, [Request(lanes, [(0,)])], {0: names[0]}, {0: size})
        selecting = len(names) * size * (len(lanes) + 8)
        footprints.append(Footprint([*alone.columns, *names], alone.per_thread + selecting, alone.once))
    return footprints
