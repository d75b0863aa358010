"""From the counts on grids to two-attribute rules, on rank 0."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.settings import KINDS
from mpimine.model.profiles import Leaders, Pair, Profile
from mpimine.model.ranking import added_value
from mpimine.model.rule_table import REGION_RECORD, RuleTable, in_stored_order
from mpimine.model.significance import SIGNIFICANCE, log_ranges, p_values
from mpimine.parallel.threads import in_threads
from mpimine.search.optimizers import objective
from mpimine.search.planning import OPTIMIZER_BYTES
from mpimine.search.ranges import RuleFinder
from mpimine.search.regions.shapes import monotone_regions, rectangles


class Grid(NamedTuple):
    ends: tuple[Array, Array]  # for each axis: buckets x (low, high), as keys
    totals: Array  # buckets x buckets x lanes


class RegionFinder:
    def __init__(self, single: RuleFinder, shape: str, check: Callable[[], None]) -> None:
        """`single` has the one-attribute rules, which the regions are compared with."""
        self._single, self._shape, self._check = single, shape, check
        table = single.finish()
        self._alone = np.full((*table.space.paired.shape, len(KINDS)), np.nan)
        for family, attribute, kind, rows, hits in table.records[
            ["family", "attribute", "kind", "rows", "hits"]
        ].tolist():
            self._alone[attribute, family, kind] = self._objective(KINDS[kind], family, rows, hits)
        attributes = table.space.paired.sum(axis=0)
        self._log_pairs = math.log(max(1, (attributes * (attributes - 1) // 2).sum()))
        self._records = [np.zeros(0, REGION_RECORD)]
        self.leaders = Leaders()

    def optimize(self, grids: dict[tuple[int, int], Grid], lanes: dict[int, Array]) -> None:
        """`lanes` has those of each family in this pass."""
        threads = min(len(grids) * len(lanes) // 8, OPTIMIZER_BYTES // (2 * next(iter(grids.values())).totals.nbytes))
        records = np.concatenate(
            in_threads(lambda item: self._rules(*item, lanes), grids.items(), threads, self._check)
        )
        self._records.append(records)

        def profile(pair: Pair) -> Profile:
            grid = grids[pair[1], pair[2]]
            return Profile(grid.ends, *(grid.totals[:, :, lane].copy() for lane in lanes[pair[0]][:2]))

        pairs = np.stack([records[name] for name in ("family", "attribute", "second")], axis=1)
        self.leaders.offer(
            pairs, added_value(records, self._single.mined_rows) - (records["p_value"] >= SIGNIFICANCE), profile
        )

    def finish(self) -> RuleTable:
        return self._single.table_of(in_stored_order(np.concatenate(self._records)))

    def notes(self) -> list[str]:
        return self._single.notes_on_conditions()

    def _rules(self, pair: tuple[int, int], grid: Grid, lanes: dict[int, Array]) -> Array:
        single, (a_ends, b_ends), totals = self._single, grid.ends, np.ascontiguousarray(grid.totals)
        is_rectangle, is_finest = self._shape == "rectangle", all((e[:, 0] == e[:, 1]).all() for e in grid.ends)
        search, overall, found = rectangles if is_rectangle else monotone_regions, totals.sum(axis=(0, 1)), []
        for family, own in lanes.items():
            if single.space.paired[pair, family].all():
                regions = search(totals, own, single.kinds, single.min_rows, single.thetas[family])
                found += [(family, kind, region) for kind, region in regions.items()]
        records = np.zeros(len(found), REGION_RECORD)
        records["attribute"], records["second"] = pair
        for record, (family, kind, region) in zip(records, found, strict=True):
            value = self._objective(kind, family, region.rows, region.hits)
            alone = np.fmax(*self._alone[pair, family, KINDS.index(kind)])
            record["family"], record["kind"], record["rows"], record["hits"] = family, KINDS.index(kind), *region[1:]
            record["alone"], record["adds"] = alone, value - np.nan_to_num(alone)
            record["exact"] = is_finest and (is_rectangle or kind == "gain")
            record["bound"] = value if record["exact"] else np.nan
            record["boxes"] = np.array(
                [[(a_ends[a, 0], a_ends[a2, 1]), (b_ends[b, 0], b_ends[b2, 1])] for a, a2, b, b2 in region.blocks()]
            )
            for name, lane in zip(("holdout_rows", "holdout_hits"), lanes[family][2:], strict=False):
                record[name] = region.total(totals[:, :, lane])
        # A monotone region has one interval, or none, in each column.
        intervals = log_ranges(len(b_ends))
        shapes = log_ranges(len(a_ends)) + intervals if is_rectangle else len(a_ends) * np.logaddexp(intervals, 0)
        counted = overall[np.array([lanes[family][:2] for family, _, _ in found], np.int64).reshape(-1, 2)]
        records["p_value"] = p_values(records, counted[:, 0], counted[:, 1], shapes + self._log_pairs)
        return records

    def _objective(self, kind: str, family: int, rows: int, hits: int) -> float:
        return objective(kind, rows, hits, self._single.thetas[family], self._single.mined_rows)
