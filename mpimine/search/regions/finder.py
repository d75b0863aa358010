"""From the counts on grids to two-attribute rules, on rank 0."""

import math
from collections.abc import Sequence

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE, KINDS, Kind
from mpimine.model.condition_records import CONDITION, set_neighbours
from mpimine.model.counts import MINED_COUNTS, Histogram
from mpimine.model.forms.regions import REGIONS, box_conditions
from mpimine.model.profiles import Pair, Profile, TopPairs
from mpimine.model.ranking import strengths
from mpimine.model.rule_table import in_stored_order, subjects_of
from mpimine.model.run import Run
from mpimine.model.significance import SIGNIFICANCE, p_values
from mpimine.parallel.threads import in_threads
from mpimine.parallel.world import World
from mpimine.scan.counting import Axes, BucketCounts
from mpimine.search.optimizers import OPTIMIZER_BYTES
from mpimine.search.ranges.finder import RangeFinder
from mpimine.search.regions.shapes import Grid, Region, Shape


class RegionFinder:
    """Collects rules pass by pass."""

    def __init__(self, ranges: RangeFinder, axes: dict[int, Array], shape: Shape, size: int, world: World) -> None:
        """`ranges` has the rules that regions are compared with; `axes` each attribute's buckets x (low, high)."""
        self._criteria, self._notes = ranges.criteria, ranges.notes_on_columns()
        self._axes, self._shape, self._max_boxes, self._world = axes, shape, shape.max_boxes(size), world
        paired, table = self._criteria.space.paired, ranges.finish().table
        self._alone = np.full((*paired.shape, len(KINDS)), np.nan)  # the objective of each range
        attributes, families, kinds = subjects_of(table.records)[:, 0], table.records["family"], table.records["kind"]
        weights, totals = table.sums_of(table.records)
        for attribute, family, kind, weight, total in zip(attributes, families, kinds, weights, totals, strict=True):
            measure = self._criteria.measures[family]
            self._alone[attribute, family, kind] = measure.objective(KINDS[kind], *measure.in_units(weight, total))
        partners = paired.sum(axis=0)
        self._log_pairs = math.log(max(1, (partners * (partners - 1) // 2).sum()))
        self._records: list[Array] = []
        self._top = TopPairs()

    def optimize(self, pairs: Sequence[Axes], counts: BucketCounts, threads: int) -> None:
        """Takes the grids of one pass, which are on these `pairs` of attributes."""
        place_of, first = {pair: place for place, pair in enumerate(pairs)}, counts.histogram(0, 0)
        worthwhile = len(pairs) * len(first.lane_map.series) // 8
        threads = min(threads, self._world.threads, worthwhile, OPTIMIZER_BYTES // (2 * first.cells.nbytes))

        def rules_on(pair: Axes) -> Array:
            return self._rules(pair, counts.histogram(0, place_of[pair]))

        def profile(family_and_pair: Pair) -> Profile:
            family, x, y = family_and_pair
            grid = counts.histogram(0, place_of[x, y])
            bins = self._criteria.measures[family].bins(grid.lane_map.counts(family, grid.cells[:-1, :-1]))
            return Profile((self._axes[x], self._axes[y]), bins)

        records = np.concatenate(list(in_threads(rules_on, pairs, threads, self._world.check)))
        self._records.append(records)
        is_chance = records["p_value"] >= SIGNIFICANCE
        self._top.update(records, is_chance, strengths(self._criteria.table(REGIONS, records)), profile)

    def finish(self) -> Run:
        table = self._criteria.table(REGIONS, in_stored_order(np.concatenate(self._records)))
        return Run(table, self._top.profiles, self._notes)

    def _rules(self, pair: Axes, histogram: Histogram) -> Array:
        criteria, space, cells = self._criteria, self._criteria.space, histogram.cells[:-1, :-1]
        found = [REGIONS.records(np.zeros((0, 2 * self._max_boxes), CONDITION), space.has_sums)]
        log_searched = self._shape.log_count(*cells.shape[:2]) + self._log_pairs
        for family in histogram.lane_map.series:
            if not space.paired[pair, family].all():
                continue
            counts = {name: lane.copy() for name, lane in histogram.lane_map.counts(family, cells).items()}
            grid = Grid(criteria.measures[family], counts, space.families[family].is_average)
            totals = {name: counts[name].sum().reshape(1) for name in MINED_COUNTS}
            for kind, region in self._shape.best(grid, criteria.kinds_of(family)).items():
                record = self._record(pair, family, kind, region, grid)
                record["p_value"] = np.nan if space.is_summed(family) else p_values(record, totals, log_searched)
                found.append(record)
        return np.concatenate(found)

    def _record(self, pair: Axes, family: int, kind: Kind, region: Region, grid: Grid) -> Array:
        x, y = pair
        x_low, x_high = self._axes[x].T
        y_low, y_high = self._axes[y].T
        boxes = [
            [(x_low[left], x_high[right]), (y_low[bottom], y_high[top])] for left, right, bottom, top in region.blocks()
        ]
        conditions = box_conditions((x, y), np.array(boxes), self._max_boxes)
        for side, attribute in enumerate(pair):
            set_neighbours(conditions[side : 2 * len(boxes) : 2], *self._axes[attribute].T)
        measure, inside = grid.measure, grid.inside(region)
        objective = measure.objective(kind, *measure.sums(inside))
        sign = measure.sign if kind is CONFIDENCE else 1
        alone = sign * np.fmax(*(sign * self._alone[pair, family, kind.code]))
        is_exact = (x_low == x_high).all() and (y_low == y_high).all() and self._shape.is_optimal(kind, grid)
        return REGIONS.records(
            conditions[None],
            self._criteria.space.has_sums,
            family=family,
            kind=kind.code,
            exact=is_exact,
            bound=objective if is_exact else np.nan,
            alone=alone,
            adds=objective - np.nan_to_num(alone),
            **measure.record_fields(inside),
        )
