"""How many threads a rank should use: its share of the cores that it may run on."""

import math
import operator
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from mpimine.parallel.world import World

_ANY_CORE = -1  # every rank counts as its user
_CGROUP_ROOT = "/sys/fs/cgroup"
_OWN_CGROUPS = "/proc/self/cgroup"


class Allowance(NamedTuple):
    """What one process may use."""

    cores: frozenset[int]  # its affinity
    node_limit: float = math.inf  # in cores, for all ranks on the node together
    own_limit: float = math.inf


def default_threads(world: World) -> int:
    """This rank's fair share of its node. All ranks must call it."""
    allowance = _allowance()
    users = world.on_node(Counter([_ANY_CORE, *allowance.cores]), operator.add)
    return fair_share(allowance, users, users[_ANY_CORE])


def fair_share(allowance: Allowance, users: Mapping[int, int], ranks_on_node: int) -> int:
    """The threads of a rank. A core is divided among its `users`, the ranks that may run on it."""
    cores = sum(1 / users[core] for core in allowance.cores)
    return max(1, int(min(cores, allowance.node_limit / ranks_on_node, allowance.own_limit) + 1e-6))


def _allowance() -> Allowance:
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    node_limit = min([_slurm_limit("SLURM_CPUS_ON_NODE"), *_cgroup_quotas()])
    return Allowance(frozenset(cores), node_limit, _slurm_limit("SLURM_CPUS_PER_TASK"))


def _slurm_limit(name: str) -> float:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else math.inf


def _cgroup_quotas() -> Iterator[float]:
    """In cores, of this process's control group and those above it, in version 2 or 1."""
    groups = ["/"]
    with suppress(OSError), open(_OWN_CGROUPS) as file:
        entries = [line.rstrip("\n").split(":", 2) for line in file]
        groups += [group for _, controllers, group in entries if not controllers or "cpu" in controllers.split(",")]
    for group in groups:
        parts = group.split("/")
        for folder in ("/".join(parts[:depth]) for depth in range(1, len(parts) + 1)):
            with suppress(OSError, ValueError):  # "max" is no quota
                quota, period = _read(f"{_CGROUP_ROOT}{folder}/cpu.max").split()
                yield int(quota) / int(period)
            with suppress(OSError, ValueError):
                quota, period = (_read(f"{_CGROUP_ROOT}/cpu{folder}/cpu.cfs_{name}_us") for name in ("quota", "period"))
                if int(quota) > 0:
                    yield int(quota) / int(period)


def _read(path: str) -> str:
    with open(path) as file:
        return file.read()
