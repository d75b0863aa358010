"""The request for longer time slices, against a stand-in for the kernel, so that it is tested on any system."""

import os
import struct
from types import SimpleNamespace

import pytest

from mpimine.parallel import scheduling

SCHED_ATTR = struct.Struct("IIQiIQQQ")  # as in sched_setattr(2)
SYSTEM_CALLS = {"x86_64": (314, 315), "aarch64": (274, 275)}


class Kernel:
    def __init__(self, monkeypatch, machine="x86_64", policy=0, refuses=False):
        self.attributes, self.requests = (SCHED_ATTR.size, policy, 0, 5, 0, 3_000_000, 0, 0), 0
        self.machine, self.refuses = machine, refuses
        monkeypatch.setattr(os, "uname", lambda: SimpleNamespace(sysname="Linux", machine=machine))
        monkeypatch.setattr(os, "SCHED_OTHER", 0, raising=False)
        monkeypatch.setattr(scheduling.ctypes, "CDLL", lambda _: self)

    def syscall(self, number, thread, buffer, *_):
        sched_setattr, sched_getattr = SYSTEM_CALLS[self.machine]
        assert thread == 0 and number in (sched_setattr, sched_getattr)
        if number == sched_setattr:
            self.attributes, self.requests = SCHED_ATTR.unpack(buffer), self.requests + 1
        elif self.refuses:
            return -1
        else:
            SCHED_ATTR.pack_into(buffer, 0, *self.attributes)
        return 0


@pytest.mark.parametrize("machine", SYSTEM_CALLS)
def test_the_slice_is_asked_for_and_restored_even_after_an_error(monkeypatch, machine):
    kernel = Kernel(monkeypatch, machine)
    before = kernel.attributes
    with pytest.raises(KeyError), scheduling.long_turns():
        assert kernel.attributes == (*before[:5], 30_000_000, 0, 0)
        raise KeyError
    assert kernel.attributes == before


@pytest.mark.parametrize("system", [{"machine": "riscv64"}, {"policy": 6}, {"refuses": True}])
def test_nothing_is_asked_where_the_request_could_mean_something_else(monkeypatch, system):
    kernel = Kernel(monkeypatch, **system)
    with scheduling.long_turns():
        pass
    assert kernel.requests == 0
