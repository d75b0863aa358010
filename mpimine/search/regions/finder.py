"""From the counts on grids to two-attribute rules, on rank 0."""

import math

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import CONFIDENCE, KINDS, Kind
from mpimine.model.counts import LaneMap, PassCounts
from mpimine.model.forms.regions import REGIONS, box_conditions
from mpimine.model.profiles import Pair, Profile, TopPairs
from mpimine.model.ranking import strengths
from mpimine.model.rule_table import CONDITION, in_stored_order, set_neighbours, subjects_of
from mpimine.model.run import Run
from mpimine.model.significance import SIGNIFICANCE, p_values
from mpimine.parallel.threads import in_threads
from mpimine.parallel.world import World
from mpimine.search.optimizers import OPTIMIZER_BYTES
from mpimine.search.ranges import RangeFinder
from mpimine.search.regions.shapes import Region, Shape


class RegionFinder:
    def __init__(self, ranges: RangeFinder, axes: dict[int, Array], shape: Shape, size: int, world: World) -> None:
        """`ranges` has the rules that regions are compared with; `axes` each attribute's buckets x (low, high)."""
        self._criteria, self._notes = ranges.criteria, ranges.notes_on_columns()
        self._axes, self._shape, self._max_boxes, self._world = axes, shape, shape.max_boxes(size), world
        paired, records = self._criteria.space.paired, ranges.finish().table.records
        self._alone = np.full((*paired.shape, len(KINDS)), np.nan)
        for (attribute,), record in zip(subjects_of(records).tolist(), records, strict=True):
            family, kind = int(record["family"]), KINDS[record["kind"]]
            self._alone[attribute, family, kind.code] = self._criteria.objective(kind, family, record)
        attributes = paired.sum(axis=0)
        self._log_pairs = math.log(max(1, (attributes * (attributes - 1) // 2).sum()))
        self._records: list[Array] = []
        self._top = TopPairs()

    def optimize(self, counts: PassCounts) -> None:
        grids, lanes = counts.grids, counts.lanes
        grid_bytes = next(iter(grids.values())).nbytes
        threads = min(self._world.threads, len(grids) * len(lanes.families) // 8, OPTIMIZER_BYTES // (2 * grid_bytes))
        found = in_threads(lambda item: self._rules(*item, lanes), grids.items(), threads, self._world.check)
        records = np.concatenate(list(found))
        self._records.append(records)

        def profile(pair: Pair) -> Profile:
            family, x, y = pair
            return Profile(
                (self._axes[x], self._axes[y]), self._criteria.bins(family, lanes.counts(family, grids[x, y]))
            )

        is_chance = records["p_value"] >= SIGNIFICANCE
        self._top.update(
            records, np.where(is_chance, -1, 0) + np.tanh(strengths(self._criteria.table(REGIONS, records))), profile
        )

    def finish(self) -> Run:
        table = self._criteria.table(REGIONS, in_stored_order(np.concatenate(self._records)))
        return Run(table, self._top.profiles, self._notes)

    def _rules(self, pair: tuple[int, int], grid: Array, lanes: LaneMap) -> Array:
        criteria, shape = self._criteria, self._shape
        found = [REGIONS.records(np.zeros((0, 2 * self._max_boxes), CONDITION), criteria.space.has_sums)]
        log_searched = shape.log_count(*grid.shape[:2]) + self._log_pairs
        for family in lanes.families:
            if not criteria.space.paired[pair, family].all():
                continue
            counts = {name: np.ascontiguousarray(cells) for name, cells in lanes.counts(family, grid).items()}
            totals = {name: counts[name].sum().reshape(1) for name in ("rows", "hits")}
            (u, v), theta = criteria.curve(family, counts), criteria.thetas[family]
            for kind, region in shape.best(u, v, criteria.kinds_of(family), criteria.min_size(family), theta).items():
                found.append(self._record(pair, family, kind, region, counts))
                is_summed = criteria.space.is_summed(family)
                found[-1]["p_value"] = np.nan if is_summed else p_values(found[-1], totals, log_searched)
        return np.concatenate(found)

    def _record(
        self, pair: tuple[int, int], family: int, kind: Kind, region: Region, counts: dict[str, Array]
    ) -> Array:
        x_ends, y_ends = (self._axes[attribute] for attribute in pair)
        boxes = [
            [(x_ends[left, 0], x_ends[right, 1]), (y_ends[bottom, 0], y_ends[top, 1])]
            for left, right, bottom, top in region.blocks()
        ]
        criteria = self._criteria
        fields = criteria.record_fields(family, {name: region.total(cells) for name, cells in counts.items()})
        objective = criteria.objective(kind, family, fields)
        sign = criteria.measures[family].sign if criteria.measures and kind is CONFIDENCE else 1
        alone = sign * np.fmax(*(sign * self._alone[pair, family, kind.code]))
        is_finest = all((low == high).all() for low, high in (x_ends.T, y_ends.T))
        is_exact = is_finest and kind in self._shape.exact_kinds and criteria.is_curve_exact(family)
        conditions = box_conditions(pair, np.array(boxes), self._max_boxes)
        for side, attribute in enumerate(pair):
            set_neighbours(conditions[side : 2 * len(boxes) : 2], *self._axes[attribute].T)
        return REGIONS.records(
            conditions[None],
            criteria.space.has_sums,
            family=family,
            kind=kind.code,
            exact=is_exact,
            bound=objective if is_exact else np.nan,
            alone=alone,
            adds=objective - np.nan_to_num(alone),
            **fields,
        )
