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
    calls = _SYSTEM_CALLS.get((os.uname().sysname, os.uname().machine))
    if calls is None:
        yield
        return
    sched_setattr, sched_getattr = calls
    libc, before = ctypes.CDLL(None), ctypes.create_string_buffer(_ATTRIBUTES.size)
    failed = libc.syscall(sched_getattr, 0, before, _ATTRIBUTES.size, 0)
    size, policy, flags, nice, priority, *_ = _ATTRIBUTES.unpack(before)
    if failed or policy != os.SCHED_OTHER:  # under other policies the runtime means something else
        yield
        return
    libc.syscall(sched_setattr, 0, _ATTRIBUTES.pack(size, policy, flags, nice, priority, _SLICE_NANOSECONDS, 0, 0), 0)
    try:
        yield
    finally:
        libc.syscall(sched_setattr, 0, before, 0)
