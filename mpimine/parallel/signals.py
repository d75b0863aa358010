"""Signals are recorded when they come and acted on where the run can stop safely.

This module is imported before anything heavy, so that an early signal is as safe as a late one.
"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from mpimine.base.errors import MpimineError, Stopped

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
_SAME_PRESS_SECONDS = 0.5

_received: list[int] = []
_interrupted_at: list[float] = []  # within `wrapping_up`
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


@contextmanager
def wrapping_up() -> Iterator[None]:
    """Within this, a first Ctrl-C only asks the work to end with what it has. A second acts as it otherwise would."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(number: int, frame: FrameType | None) -> None:
        _interrupted_at.append(time.monotonic())
        # One key press may come twice: from the terminal, and from the launcher.
        if _interrupted_at[-1] - _interrupted_at[0] > _SAME_PRESS_SECONDS and callable(earlier):
            earlier(number, frame)

    earlier = signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, earlier or signal.SIG_DFL)
        _interrupted_at.clear()


def is_wrapping_up() -> bool:
    return bool(_interrupted_at)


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
