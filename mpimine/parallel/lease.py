"""Keeps a second live run out of a checkpoint folder, with no help from file locks or synchronized clocks.

A run writes a file that says who it is, and touches it now and then. It holds the folder if it then finds no file of
another live run. A run that takes the folder over removes the other's file, by which that one learns of its loss.
"""

import glob
import json
import os
import threading
import time
from contextlib import suppress
from typing import Any

from mpimine.base.errors import InputError, MpimineError
from mpimine.base.log import Log
from mpimine.base.writing import replacing

HEARTBEAT_SECONDS = 1.0
SILENT_BEATS = 10  # after which a run on another node is taken for dead

_ATTEMPTS = 6


def lease_path(folder: str, attempt: str) -> str:
    return os.path.join(folder, f"lease-{attempt}.json")


def require_lease(path: str) -> None:
    """For any rank, before it writes to the folder or reports from it."""
    if not os.path.exists(path):
        raise MpimineError(
            f"another run has taken over the checkpoint in {os.path.dirname(path)}, as this one seemed dead. "
            "Let that run finish."
        )


class Lease:
    def __init__(self, folder: str, attempt: str, log: Log) -> None:
        """Takes the folder, or raises `InputError` with the name of the run that has it."""
        self._folder, self._path, self._log = folder, lease_path(folder, attempt), log
        self._me, self._released = _this_process(), threading.Event()
        self._known_alive: set[str] = set()
        threading.Thread(target=self._beat, daemon=True).start()
        try:
            self._acquire()
        except BaseException:
            self.release()
            raise

    def release(self) -> None:
        self._released.set()
        with suppress(OSError):
            os.unlink(self._path)

    def _acquire(self) -> None:
        for _ in range(_ATTEMPTS):
            with replacing(self._path) as temporary, open(temporary, "w") as file:
                json.dump(self._me, file)
            if (rival := self._live_rival()) is None:
                return
            os.unlink(self._path)
            time.sleep(os.urandom(1)[0] / 2560)  # two that came at once each saw the other
        assert rival is not None
        job = f", Slurm job {rival['job']}" if rival["job"] else ""
        raise InputError(
            f"the checkpoint in {self._folder} is in use by process {rival['pid']} on {rival['host']}{job}. "
            "Wait for that run to end, or name another folder."
        )

    def _live_rival(self) -> dict[str, Any] | None:
        """Removes the files of dead runs on the way."""
        for path in glob.glob(lease_path(glob.escape(self._folder), "*")):
            with suppress(FileNotFoundError):
                if path == self._path:
                    continue
                with suppress(ValueError, LookupError, TypeError), open(path, "rb") as file:
                    other = json.load(file)
                    if path in self._known_alive or self._is_alive(path, other):
                        self._known_alive.add(path)
                        return other
                os.unlink(path)
        return None

    def _is_alive(self, path: str, other: dict[str, Any]) -> bool:
        if other["job"] and other["job"] == self._me["job"] and other["restarts"] < self._me["restarts"]:
            return False
        if other["system"] and other["system"] == self._me["system"]:
            return _start_time(other["pid"]) == other["started"]
        self._log.say(f"waiting to see if the run on {other['host']} still uses {self._folder}")
        before = _modified(path)
        for _ in range(4 * SILENT_BEATS):
            time.sleep(HEARTBEAT_SECONDS / 4)
            if _modified(path) != before:
                return True
        return False

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._path)


def _this_process() -> dict[str, Any]:
    system = None  # where it is equal, process ids mean the same
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id") as file:
        system = [os.uname().nodename, file.read().strip(), os.readlink("/proc/self/ns/pid")]
    started = _start_time(os.getpid())
    return {
        "host": os.uname().nodename,
        "pid": os.getpid(),
        "system": started and system,
        "started": started,
        "job": os.environ.get("SLURM_JOB_ID"),
        "restarts": int(os.environ.get("SLURM_RESTART_COUNT") or 0),
    }


def _start_time(pid: int) -> str | None:
    """It tells a process from a later one with the same id. None if the process has ended."""
    with suppress(OSError), open(f"/proc/{pid:d}/stat", errors="replace") as file:
        state, *fields = file.read().rpartition(")")[2].split()
        if state not in "ZX":
            return fields[18]
    return None


def _modified(path: str) -> int:
    with open(path, "rb") as file:  # on NFS, only opening a file renews what is known of it
        return os.fstat(file.fileno()).st_mtime_ns
