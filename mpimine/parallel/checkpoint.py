"""The folder that keeps progress beyond the end of a job."""

from __future__ import annotations

import glob
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mpimine.base.errors import InputError, ReadError, reason
from mpimine.base.log import Log
from mpimine.base.options import flag
from mpimine.base.reading import Stamp, require_version
from mpimine.base.settings import Settings
from mpimine.base.writing import check_writable, replacing
from mpimine.parallel.copies import digests_of
from mpimine.parallel.lease import Lease, lease_path, require_lease
from mpimine.parallel.world import World

FORMAT, VERSION = "mpimine-checkpoint", 1
_MANIFEST = "manifest.json"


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
            self._require_shared()
        except BaseException:
            self._release()
            raise
        self.is_of_copies = "copies" in self._manifest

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

    def _require_shared(self) -> None:
        """Collective. A rank that finds no lease has another folder of this name, or none."""
        if not os.path.exists(lease_path(self.folder, self.attempt)) or not os.access(self.folder, os.W_OK):
            raise ReadError(
                f"this node cannot see the checkpoint that rank 0 has in {self.folder}, or cannot write to it. "
                "Name a folder on a file system that all nodes share."
            )
        self.world.barrier()

    def _release(self) -> None:
        if self._lease:
            self.world.once_all_have_stopped(self._lease.release)  # at a stop, the others have yet to save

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
        if copies := {stamp.path: stamp.digest for stamp in stamps if stamp.digest}:
            manifest["copies"] = copies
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
        if stored is not None and (difference := _difference(path, stored, manifest, stamps)):
            raise InputError(
                f"the checkpoint in {self.folder} is of another run: {difference}. "
                "Repeat that run's command, or name an empty folder."
            )
        for kind in ("sweep", "text", "proof"):
            remove_files(glob.glob(os.path.join(glob.escape(self.folder), f".{kind}-*.tmp")))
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


def _difference(path: str, stored: Any, wanted: dict[str, Any], stamps: Sequence[Stamp]) -> str | None:
    """Why the stored manifest is of another run than the wanted one, or None if it is not."""
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        return f"{path} is not mpimine's"
    require_version(path, stored.get("version"), VERSION)
    for before, now, stamp in zip(stored["files"], wanted["files"], stamps, strict=False):
        # A copy is known by its content, as a requeued job stages it anew.
        if digest := stored.get("copies", {}).get(stamp.path):
            if digest != (stamp.digest or digests_of([stamp], World())[0]):
                return f"{now[0]} has changed since"
            continue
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


def remove_files(paths: Sequence[str]) -> None:
    for path in paths:
        with suppress(FileNotFoundError):
            os.unlink(path)
