"""The proofs of one search in a checkpoint.

Each rank but the first writes its shares to a part of its own. Then rank 0 replaces the main file, which has its
shares, what is known, and the name of those parts. So a save is whole, or the one before it stands.
"""

from __future__ import annotations

import glob
import json
import operator
import os
import time
import zlib
from collections.abc import Sequence
from typing import Any

from mpimine.base.reading import require_version
from mpimine.base.writing import replacing
from mpimine.parallel.checkpoint import VERSION, Checkpoint, remove_files
from mpimine.search.subgroups.proof.shares import Share
from mpimine.search.subgroups.proof.sweeps import Proof

States = list[dict[str, Any]]  # one for each proof


class Saves:
    """All ranks call its methods, but for `are_due`. Only rank 0 has the `proofs`."""

    def __init__(self, checkpoint: Checkpoint, stem: str, proofs: Sequence[Proof], shares: Sequence[Share]) -> None:
        self._checkpoint, self._world, self._stem = checkpoint, checkpoint.world, stem
        self._proofs, self._shares, self._saved_at = proofs, shares, time.monotonic()

    def are_due(self) -> bool:
        return time.monotonic() - self._saved_at >= self._checkpoint.interval

    def restore(self) -> None:
        """Restores the proofs and the shares, if they were saved and no part is damaged."""
        world, path = self._world, f"{self._stem}.json"
        main = self._read(path) if world.is_root else None
        name, ranks = world.from_root(lambda: main[0].get("parts", ("", 1)) if main else ("", 0))
        paths = [self._part(name, rank) for rank in range(world.rank, ranks, world.size)]
        parts = [main if each == path else self._read(each) or [] for each in paths]
        damaged = [each for each, part in zip(paths, parts, strict=True) if not part] + [path] * (main == [])
        if damaged := world.fold_all(damaged[:1], lambda first, second: first or second):
            self._checkpoint.log.note(f"{damaged[0]} is damaged, so its work is done again")
        if damaged or not ranks:
            return
        for number, share in enumerate(self._shares):
            share.restore([part[number] for part in parts if part])
        unfinished = world.fold({number for number, share in enumerate(self._shares) if share.final}, operator.ior)
        if main:
            for number, (proof, state) in enumerate(zip(self._proofs, main, strict=True)):
                proof.restore(state, is_finished=number not in unfinished)
            self._checkpoint.log.say("resuming the proof")

    def save(self) -> None:
        world = self._world
        name, finished = world.from_root(lambda: (os.urandom(4).hex(), [proof.is_finished for proof in self._proofs]))
        for share, is_finished in zip(self._shares, finished, strict=True):
            if is_finished:
                share.final = []
        states = [share.state() for share in self._shares]
        if not world.is_root:
            self._write(self._part(name, world.rank), states)
        world.barrier()
        if world.is_root:
            for state, proof in zip(states, self._proofs, strict=True):
                state |= proof.state() | {"parts": [name, world.size]}
            self._write(self._part(name, 0), states)
            parts = glob.glob(glob.escape(self._stem) + "-*.json")
            remove_files([path for path in parts if not path.startswith(f"{self._stem}-{name}-")])
        self._saved_at = time.monotonic()

    def _part(self, name: str, rank: int) -> str:
        return f"{self._stem}-{name}-{rank}.json" if rank else f"{self._stem}.json"

    def _write(self, path: str, states: States) -> None:
        self._checkpoint.require_lease()
        with replacing(path) as temporary, open(temporary, "w") as file:
            json.dump({"version": VERSION, "checksum": _checksum(states), "proofs": states}, file)

    def _read(self, path: str) -> States | None:
        """Returns None if the file is absent, and no states if it is damaged."""
        try:
            with open(path) as file:
                saved = json.load(file)
            require_version(path, saved["version"], VERSION)
            return list(saved["proofs"]) if saved["checksum"] == _checksum(saved["proofs"]) else []
        except FileNotFoundError:
            return None
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            return []


def _checksum(states: object) -> int:
    return zlib.crc32(json.dumps(states).encode())
