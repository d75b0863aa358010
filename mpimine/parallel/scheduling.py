"""Longer time slices for a rank at work.

Where ranks share a core, Linux switches between them every few milliseconds, and each then refills the caches.
From version 6.12 a thread may ask for longer turns. Its share of the core stays the same.
"""

import ctypes
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager

_SLICE_NANOSECONDS = 30_000_000
_SYSTEM_CALLS = {("Linux", "x86_64"): (314, 315), ("Linux", "aarch64"): (274, 275)}  # sched_setattr, sched_getattr
_ATTRIBUTES = struct.Struct("IIQiIQQQ")  # size, policy, flags, nice, priority, runtime, deadline, period


@contextmanager
def long_turns() -> Iterator[None]:
    """A request only: where it is unknown or refused, nothing changes."""
    calls, libc = _SYSTEM_CALLS.get((os.uname().sysname, os.uname().machine)), ctypes.CDLL(None)
    before = ctypes.create_string_buffer(_ATTRIBUTES.size)
    if calls is None or libc.syscall(calls[1], 0, before, _ATTRIBUTES.size, 0) or _ATTRIBUTES.unpack(before)[1]:
        yield  # not the normal policy, where the runtime would mean something else
        return
    libc.syscall(calls[0], 0, _ATTRIBUTES.pack(*_ATTRIBUTES.unpack(before)[:5], _SLICE_NANOSECONDS, 0, 0), 0)
    try:
        yield
    finally:
        libc.syscall(calls[0], 0, before, 0)
