"""The saves of one pass in a checkpoint.

Each thread saves, by itself, what it has accumulated and from which rows. Any saves of the same work on
disjoint rows add up, so a later run on any number of ranks shares them out, and does the rows that are left.
"""

from __future__ import annotations

import copy
import glob
import operator
import time
from bisect import bisect_left, insort
from typing import Any

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import reason
from mpimine.base.intervals import Interval, complement, joined, length
from mpimine.base.writing import replacing
from mpimine.parallel.checkpoint import VERSION, Checkpoint, remove_files
from mpimine.parallel.resumable import Resumable
from mpimine.parallel.world import World


class _Unusable(str):
    """What is wrong with a save."""


class Journal:
    """One thread's saves of one pass over a table of so many rows."""

    def __init__(self, checkpoint: Checkpoint, work: Resumable, rows: int, table_identity: object) -> None:
        self._checkpoint, self._work, self._rows = checkpoint, work, rows
        identity = [work.identity(), table_identity] if table_identity else work.identity()
        self._stem = checkpoint.stem("sweep", identity)
        self._path = f"{self._stem}-{checkpoint.attempt}-{checkpoint.world.rank}.npz"
        self._done: list[Interval] = []
        self._saved: list[Interval] = []
        self._saved_at = time.monotonic()

    def for_thread(self, work: Resumable, number: int) -> Journal:
        """The saves of another thread of this rank, which has done nothing yet."""
        journal = copy.copy(self)
        journal._work, journal._path = work, f"{self._path.removesuffix('.npz')}-{number}.npz"
        journal._done = journal._saved = []
        return journal

    def include(self, other: Journal) -> None:
        """Records that this work has absorbed the other's."""
        self._done = joined([*self._done, *other._done])

    def resume(self, phase: str, world: World) -> list[Interval] | None:
        """Restores what was saved, each rank of the `world` a share of it, and returns the rows that are left.

        Returns None if the pass was finished, so that rank 0 has the total already.
        """
        paths = world.from_root(self._paths)
        if not paths:
            return [(0, self._rows)]
        rows_of = self._usable(dict(zip(paths, world.map(_saved_rows, paths), strict=True)), world)
        taken: dict[str, list[Interval]] = {}
        # If a save turns out to be unusable, the next round takes those that it would have replaced.
        while chosen := _disjoint(rows_of, taken):
            mine = {path: self._take(path, rows_of[path]) for path in chosen[world.rank :: world.size]}
            taken |= self._usable(world.fold_all(mine, operator.ior), world)
            rows_of = {path: rows_of[path] for path in rows_of.keys() - chosen}
        world.from_root(lambda: remove_files([path for path in paths if path not in taken]))
        self._saved = self._done
        remaining = complement(joined([interval for rows in taken.values() for interval in rows]), self._rows)
        if taken and world.is_root:
            self._checkpoint.log.say(f"resuming the {phase}: {1 - length(remaining) / self._rows:.0%} is done")
        return None if len(taken) == 1 and not remaining else remaining

    def advance(self, start: int, reached: int) -> None:
        """Records that rows [start, reached) are done, and saves if the checkpoint interval has passed."""
        self._done = joined([*self._done, (start, reached)])
        if time.monotonic() - self._saved_at >= self._checkpoint.interval:
            self.save()

    def save(self) -> None:
        """Writes the work's state atomically, unless nothing is new."""
        if self._done != self._saved:
            self._checkpoint.require_lease()
            with replacing(self._path) as temporary, open(temporary, "wb") as file:
                state: dict[str, Any] = self._work.state()
                np.savez(file, _version=VERSION, _rows=self._done, **state)
        self._saved, self._saved_at = self._done, time.monotonic()

    def finish(self) -> None:
        """On rank 0, once it holds the work of all: one save replaces the others."""
        self._done, self._saved = [(0, self._rows)], []
        self.save()
        remove_files([path for path in self._paths() if path != self._path])

    def _paths(self) -> list[str]:
        return sorted(glob.glob(glob.escape(self._stem) + "-*.npz"))

    def _take(self, path: str, rows: list[Interval]) -> list[Interval] | _Unusable:
        """Adds a save of these rows to the work, and returns them."""
        saved = _load(path)
        if isinstance(saved, _Unusable):
            return saved
        if _rows_of(saved) != rows:
            return _Unusable("has changed while it was read")
        state = {name: array for name, array in saved.items() if not name.startswith("_")}
        if not self._work.is_plausible(state, rows):
            return _Unusable("has counted some rows twice")
        self._work.absorb(state)
        self._done = joined([*self._done, *rows])
        return rows

    def _usable(self, found: dict[str, list[Interval] | _Unusable], world: World) -> dict[str, list[Interval]]:
        """Leaves out the unusable saves, with a note on each."""
        for path, fault in found.items():
            if isinstance(fault, _Unusable) and world.is_root:
                self._checkpoint.log.note(f"{path} {fault}, so its work is done again")
        return {path: rows for path, rows in found.items() if not isinstance(rows, _Unusable)}


def _disjoint(rows_of: dict[str, list[Interval]], taken: dict[str, list[Interval]]) -> list[str]:
    """Chooses saves that overlap neither each other nor those taken.

    A save may lie beside those that it has absorbed, so the largest go first.
    """
    covered, chosen = sorted(interval for rows in taken.values() for interval in rows), []
    for path in sorted(rows_of, key=lambda path: (-length(rows_of[path]), path)):
        if not any(_overlaps(covered, interval) for interval in rows_of[path]):
            chosen.append(path)
            for interval in rows_of[path]:
                insort(covered, interval)
    return chosen


def _overlaps(covered: list[Interval], interval: Interval) -> bool:
    """`covered` is sorted and disjoint."""
    start, stop = interval
    before = bisect_left(covered, (stop,))
    return before > 0 and covered[before - 1][1] > start


def _saved_rows(path: str) -> list[Interval] | _Unusable:
    saved = _load(path, "_rows")
    return saved if isinstance(saved, _Unusable) else _rows_of(saved)


def _load(path: str, *names: str) -> dict[str, Array] | _Unusable:
    """The checksums of the zip format tell a torn file."""
    try:
        with open(path, "rb") as file, np.load(file) as saved:
            return {name: saved[name] for name in names or saved.files}
    except MemoryError:
        raise
    except Exception as error:
        return _Unusable(f"is damaged ({reason(error)})")


def _rows_of(saved: dict[str, Array]) -> list[Interval]:
    return [(start, stop) for start, stop in saved["_rows"].tolist()]
