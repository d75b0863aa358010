"""From the counts on grids to two-attribute rules, on rank 0."""

import math

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.kinds import KINDS, Kind
from mpimine.model.counts import LaneMap, PassCounts
from mpimine.model.forms.regions import REGIONS, box_conditions
from mpimine.model.profiles import Pair, Profile, TopPairs
from mpimine.model.rule_table import CONDITION, in_stored_order, subjects_of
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
        counts = records[["family", "kind", "rows", "hits"]].tolist()
        for (attribute,), (family, kind, rows, hits) in zip(subjects_of(records).tolist(), counts, strict=True):
            self._alone[attribute, family, kind] = self._objective(KINDS[kind], family, rows, hits)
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
            rows, hits = (grids[x, y][:, :, lanes[family][name]].copy() for name in ("rows", "hits"))
            return Profile((self._axes[x], self._axes[y]), rows, hits)

        scores = REGIONS.priority(records, self._criteria.mined_rows) - (records["p_value"] >= SIGNIFICANCE)
        self._top.update(records, scores, profile)

    def finish(self) -> Run:
        table = self._criteria.table(REGIONS, in_stored_order(np.concatenate(self._records)))
        return Run(table, self._top.profiles, self._notes)

    def _rules(self, pair: tuple[int, int], grid: Array, lanes: LaneMap) -> Array:
        criteria, shape = self._criteria, self._shape
        found = [REGIONS.records(np.zeros((0, 2 * self._max_boxes), CONDITION))]
        log_searched = shape.log_count(*grid.shape[:2]) + self._log_pairs
        for family in lanes.families:
            if not criteria.space.paired[pair, family].all():
                continue
            counts = {name: np.ascontiguousarray(grid[:, :, lanes[family][name]]) for name in lanes.names}
            totals = {name: counts[name].sum().reshape(1) for name in ("rows", "hits")}
            best = shape.best(
                counts["rows"], counts["hits"], criteria.kinds, criteria.min_rows, criteria.thetas[family]
            )
            for kind, region in best.items():
                found.append(self._record(pair, family, kind, region, counts))
                found[-1]["p_value"] = p_values(found[-1], totals, log_searched)
        return np.concatenate(found)

    def _record(
        self, pair: tuple[int, int], family: int, kind: Kind, region: Region, counts: dict[str, Array]
    ) -> Array:
        x_ends, y_ends = (self._axes[attribute] for attribute in pair)
        boxes = [
            [(x_ends[left, 0], x_ends[right, 1]), (y_ends[bottom, 0], y_ends[top, 1])]
            for left, right, bottom, top in region.blocks()
        ]
        objective = self._objective(kind, family, region.rows, region.hits)
        alone = np.fmax(*self._alone[pair, family, kind.code])
        is_finest = all((low == high).all() for low, high in (x_ends.T, y_ends.T))
        is_exact = is_finest and kind in self._shape.exact_kinds
        return REGIONS.records(
            box_conditions(pair, np.array(boxes), self._max_boxes)[None],
            family=family,
            kind=kind.code,
            exact=is_exact,
            bound=objective if is_exact else np.nan,
            alone=alone,
            adds=objective - np.nan_to_num(alone),
            **{name: region.total(cells) for name, cells in counts.items()},
        )

    def _objective(self, kind: Kind, family: int, rows: int, hits: int) -> float:
        return kind.objective(rows, hits, self._criteria.thetas[family], self._criteria.mined_rows)
