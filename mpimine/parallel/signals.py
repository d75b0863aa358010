"""Signals are recorded when they come and acted on where the run can stop safely.

This module is imported before anything heavy, so that an early signal is as safe as a late one.
"""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from mpimine.base.errors import MpimineError, Stopped

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)

_received: list[int] = []
_resumable = False
_at_once = False


def install() -> None:
    """Records SIGINT, SIGTERM and SIGUSR1 from now on, for `check` to act on."""
    for number in _SIGNALS:
        signal.signal(number, _record)


def ignore() -> None:
    """For the way out. Python drops its handlers as it exits, and a second signal would change the status."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def fatal() -> Iterator[None]:
    """For a call that may block for ever, out of reach of Python's handlers. INT and TERM end the process."""
    handlers = {number: signal.signal(number, signal.SIG_DFL) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def configure(*, resumable: bool, alone: bool) -> None:
    """A single process with no checkpoint has nothing to save and nobody to tell, so it stops at once."""
    global _resumable, _at_once
    _resumable, _at_once = resumable, alone and not resumable


def check() -> None:
    """Raises if a signal has come: `Stopped` if the run can be resumed."""
    if not _received:
        return
    name = signal.Signals(_received[0]).name
    if _resumable:
        raise Stopped(f"stopped by {name}. Run the same command again to resume from the checkpoint.")
    raise MpimineError(f"interrupted by {name}. With --checkpoint DIR a stopped run can be resumed.")


def _record(number: int, _frame: FrameType | None) -> None:
    _received.append(number)
    if _at_once and len(_received) == 1:
        check()
