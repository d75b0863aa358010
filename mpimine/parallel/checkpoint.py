"""Progress that outlives a job.

Each rank saves, by itself, what it has accumulated and from which rows. Any saves of the same work on
disjoint rows add up, so a later run on any number of ranks takes what is whole and redoes the rest.
"""

from __future__ import annotations

import copy
import glob
import json
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Protocol, runtime_checkable

import numpy as np

from mpimine.base.columns import Array
from mpimine.base.errors import InputError, reason
from mpimine.base.intervals import Interval, complement, joined, length
from mpimine.base.log import Log
from mpimine.base.options import flag
from mpimine.base.reading import Stamp, require_version
from mpimine.base.settings import Settings
from mpimine.base.writing import check_writable, replacing
from mpimine.parallel.lease import Lease, lease_path, require_lease
from mpimine.parallel.world import World

FORMAT, VERSION = "mpimine-checkpoint", 1
_MANIFEST = "manifest.json"


@runtime_checkable
class Resumable(Protocol):
    """The work of a pass that a checkpoint can keep."""

    def identity(self) -> object:
        """JSON values and arrays that tell this work from any other on the same table."""

    def state(self) -> dict[str, Array]:
        """All that has been accumulated so far."""

    def absorb(self, state: dict[str, Array]) -> None:
        """Adds the state of the same work on other rows."""

    def is_plausible(self, state: dict[str, Array], rows: list[Interval]) -> bool:
        """False if the state cannot have come from these rows, each taken once."""


class Checkpoint:
    """A folder of saved progress, with a manifest that ties it to the input files and the options."""

    def __init__(self, settings: Settings, stamps: Sequence[Stamp], world: World, log: Log) -> None:
        """Collective. Refuses a folder that belongs to other data or options, or that a live run is using."""
        assert settings.running.checkpoint is not None
        self.folder, self.interval = settings.running.checkpoint, settings.running.checkpoint_interval
        self.world, self.log = world, log
        if not stamps:
            raise InputError("a checkpoint needs files, to tell that the data is the same. Save the table first.")
        self._lease: Lease | None = None
        try:
            self.attempt = world.from_root(lambda: os.urandom(4).hex())
            self._manifest = world.from_root(lambda: self._claim(settings, stamps))
        except BaseException:
            self._release()
            raise

    def __enter__(self) -> Checkpoint:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        try:
            if error_type is None and self._lease:
                self.require_lease()
        finally:
            self._release()

    def require_lease(self) -> None:
        """Raises if another run has taken the folder over."""
        require_lease(lease_path(self.folder, self.attempt))

    def _release(self) -> None:
        if self._lease:
            self.world.once_all_have_stopped(self._lease.release)  # at a stop, the others have yet to save

    def journal(self, work: Resumable, rows: int, table_identity: object) -> Journal:
        """This rank's saves of one pass over a table of so many rows."""
        identity = work.identity()
        if table_identity:
            identity = [identity, table_identity]
        return Journal(self, work, rows, identity)

    def stem(self, kind: str, identity: object) -> str:
        """The start of a file's name. It covers the data and options too, so nothing foreign is ever taken."""
        text = json.dumps([self._manifest, identity], sort_keys=True, default=_digest)
        return os.path.join(self.folder, f"{kind}-{_digest(text.encode())}")

    def _claim(self, settings: Settings, stamps: Sequence[Stamp]) -> dict[str, Any]:
        """Checks the folder's manifest, or writes one, and returns it as it is stored.

        File names hash the stored manifest, so they stay the same when a later release adds options.
        """
        files = [[os.path.realpath(stamp.path), stamp.size, stamp.modified] for stamp in stamps]
        manifest: dict[str, Any] = {"format": FORMAT, "version": VERSION, "files": files, "settings": settings.stored()}
        path = os.path.join(self.folder, _MANIFEST)
        try:
            os.makedirs(self.folder, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot make the checkpoint folder {self.folder}: {reason(error)}. Name another."
            ) from None
        check_writable([path], [])
        self._lease = Lease(self.folder, self.attempt, self.log)
        stored = self._stored_manifest(path)
        if stored is not None and (difference := _difference(path, stored, manifest)):
            raise InputError(
                f"the checkpoint in {self.folder} is of another run: {difference}. "
                "Repeat that run's command, or name an empty folder."
            )
        for kind in ("sweep", "text"):
            _remove(glob.glob(os.path.join(glob.escape(self.folder), f".{kind}-*.tmp")))
        if stored is not None:
            return stored
        with replacing(path) as temporary, open(temporary, "w") as file:
            json.dump(manifest, file)
        return manifest

    def _stored_manifest(self, path: str) -> Any:
        try:
            with open(path, "rb") as file:
                return json.load(file)
        except FileNotFoundError:
            return None
        except ValueError:
            self.log.note(f"{path} is damaged and is written anew")
            return None


class Journal:
    """One rank's saves of one pass."""

    def __init__(self, checkpoint: Checkpoint, work: Resumable, rows: int, identity: object) -> None:
        self._checkpoint, self._work, self._rows = checkpoint, work, rows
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

    def resume(self, phase: str) -> list[Interval]:
        """On rank 0, restores all that was saved. Returns the rows that are left."""
        remaining = self._restore()
        if length(remaining) < self._rows:
            self._checkpoint.log.say(f"resuming the {phase}: {1 - length(remaining) / self._rows:.0%} is done")
        return remaining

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
        self._done = [(0, self._rows)]
        self.save()
        _remove([path for path in self._paths() if path != self._path])

    def _paths(self) -> list[str]:
        return sorted(glob.glob(glob.escape(self._stem) + "-*.npz"))

    def _restore(self) -> list[Interval]:
        # A run that was killed while it merged has left the parts beside their sum, so the largest go first.
        sizes = {path: length(_rows_of(saved)) for path in self._paths() if (saved := self._load(path, "_rows"))}
        taken = [path for path in sorted(sizes, key=lambda path: -sizes[path]) if self._take(path)]
        remaining = complement(self._done, self._rows)
        if remaining or len(taken) > 1:
            self.save()
            taken = [self._path]
        _remove([path for path in self._paths() if path not in taken])
        return remaining

    def _take(self, path: str) -> bool:
        """Adds a save, unless it is damaged or overlaps those taken. Its rows and its state come from one read."""
        if (saved := self._load(path)) is None:
            return False
        rows, state = _rows_of(saved), {name: array for name, array in saved.items() if not name.startswith("_")}
        merged = joined([*self._done, *rows])
        if length(merged) != length(self._done) + length(rows):
            return False
        if not self._work.is_plausible(state, rows):
            self._checkpoint.log.note(f"{path} has counted some rows twice, so its work is done again")
            return False
        self._work.absorb(state)
        self._done = merged
        return True

    def _load(self, path: str, *names: str) -> dict[str, Any] | None:
        """None if the file is torn, which the checksums of its zip format tell."""
        try:
            with open(path, "rb") as file, np.load(file) as saved:
                return {name: saved[name] for name in names or saved.files}
        except MemoryError:
            raise
        except Exception as error:
            self._checkpoint.log.note(f"{path} is damaged ({reason(error)}), so its work is done again")
            return None


def _rows_of(saved: dict[str, Array]) -> list[Interval]:
    return [(start, stop) for start, stop in saved["_rows"].tolist()]


def _difference(path: str, stored: Any, wanted: dict[str, Any]) -> str | None:
    """Why the stored manifest is of another run than the wanted one, or None if it is not."""
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        return f"{path} is not mpimine's"
    require_version(path, stored.get("version"), VERSION)
    for before, now in zip(stored["files"], wanted["files"], strict=False):
        if before[0] != now[0]:
            return f"it read {before[0]}, not {now[0]}"
        if before != now:
            return f"{now[0]} has changed since"
    if len(stored["files"]) != len(wanted["files"]):
        return f"it read {len(stored['files'])} files, not {len(wanted['files'])}"
    # An option that the manifest lacks was added later, so that run had its default.
    settings = Settings.parse({}).stored() | stored["settings"]
    for name, before in settings.items():
        now = wanted["settings"].get(name)
        if before != now:
            return f"its {flag(name)} was {json.dumps(before)}, not {json.dumps(now)}"
    return None


def _digest(data: Any) -> str:
    import hashlib  # loads OpenSSL

    return hashlib.sha256(data if isinstance(data, bytes) else np.ascontiguousarray(data).data).hexdigest()[:24]


def _remove(paths: Sequence[str]) -> None:
    for path in paths:
        with suppress(FileNotFoundError):
            os.unlink(path)
