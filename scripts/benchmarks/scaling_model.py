"""The time of a job on ranks that each have a core, from what the probe records on ranks that need not."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from probe import Record
from scipy.optimize import nnls

Run = dict[str, Any]

# Each cost is a sum of these terms with factors of at least 0. `size` is the rows over those of the largest table.
TERMS: dict[str, Callable[[int, float], dict[str, float]]] = {
    "work": lambda ranks, size: {
        "serial": 1,
        "shared": 1 / ranks,  # such as the sample, which does not grow with the rows
        "shared rows": size / ranks,
        "doubling": math.log2(ranks),
    },
    "received": lambda ranks, size: {
        "fixed": 1,
        "doubling": math.ceil(math.log2(ranks)),
        "exchanged rows": size * (ranks - 1) / ranks**2,
    },
    "collectives": lambda ranks, size: {"fixed": 1, "shared rows": size / ranks},
    "all_to_alls": lambda ranks, size: {"fixed": 1, "shared rows": size / ranks},
    "read": lambda ranks, size: {"fixed": 1, "each rank": ranks, "rows": size},
}


@dataclass
class Cluster:
    """What one machine cannot measure."""

    bandwidth: float  # bytes a second, from the file system to all ranks together
    link: float  # bytes a second, to one rank
    latency: float  # seconds for one step of a collective, or one message of an all-to-all
    launch: float  # seconds to start MPI, for each doubling of the ranks


def costs_of(records: Sequence[Record]) -> dict[str, Any]:
    """Work is the critical path: the sum, over the steps between collectives, of the CPU time of the busiest rank."""
    return {
        "work": float(np.array([record["work"] for record in records]).max(axis=0).sum()),
        **{name: max(record[name] for record in records) for name in ("received", "collectives", "all_to_alls")},
        "read": sum(record["read"] for record in records),
        **{name: float(np.median([record[name] for record in records])) for name in ("start_up", "polling")},
        "work_of_ranks": [round(sum(record["work"]), 4) for record in records],
    }


class Model:
    def __init__(self, runs: Sequence[Run], fitted_ranks: Sequence[int], cluster: Cluster) -> None:
        """One rank is only the baseline: it has the caches and the memory bus to itself, and sends nothing."""
        self._cluster, self.rows = cluster, max(run["rows"] for run in runs)
        fitted = [run for run in runs if run["ranks"] in fitted_ranks]
        self.factors = {name: self._fit(terms, fitted, name) for name, terms in TERMS.items()}
        alone = [run for run in runs if run["ranks"] == 1]
        self._alone = self._fit(lambda _, size: {"fixed": 1, "rows": size}, alone, "work")
        self._start_up = min(run["costs"]["start_up"] for run in fitted)
        self._alone["fixed"] += min(run["costs"]["start_up"] for run in alone)

    def cost(self, name: str, ranks: int, size: float = 1) -> float:
        return sum(self.factors[name][term] * value for term, value in TERMS[name](ranks, size).items())

    def job_seconds(self, ranks: int, size: float = 1) -> dict[str, float]:
        """Returns the parts of the time after start-up. Reading overlaps the shared work, so only its excess counts."""
        cluster, doublings = self._cluster, math.log2(ranks)
        costs = {name: self.cost(name, ranks, size) for name in TERMS}
        serial, growing = self.factors["work"]["serial"], self.factors["work"]["doubling"] * doublings
        shared = costs["work"] - serial - growing
        messages = costs["collectives"] * doublings + costs["all_to_alls"] * (ranks - 1)
        return {
            "serial": serial,
            "shared": shared,
            "file system": max(0.0, costs["read"] / cluster.bandwidth - shared),
            "merging": growing,
            "network": costs["received"] / cluster.link + messages * cluster.latency,
        }

    def projection(self, ranks: int, size: float) -> dict[str, Any]:
        """Start-up counts on both sides of the speed-up."""
        parts = {"start-up": self._start_up + self._cluster.launch * math.log2(ranks), **self.job_seconds(ranks, size)}
        alone, seconds = self._alone["fixed"] + self._alone["rows"] * size, sum(parts.values())
        return {"ranks": ranks, "seconds": seconds, "speed_up": alone / seconds, "parts": parts}

    def errors(self, run: Run) -> dict[str, float]:
        """Returns the relative error of each cost that the run has."""
        size, costs = run["rows"] / self.rows, run["costs"]
        return {name: self.cost(name, run["ranks"], size) / costs[name] - 1 for name in TERMS if costs[name]}

    def _fit(self, terms: Callable[[int, float], dict[str, float]], runs: Sequence[Run], name: str) -> dict[str, float]:
        """Least squares of the relative errors, so that the short runs on many ranks count as much as the long."""
        values = np.array([list(terms(run["ranks"], run["rows"] / self.rows).values()) for run in runs])
        measured = np.array([run["costs"][name] for run in runs], float)
        scales = np.where(measured > 0, measured, 1)
        return dict(zip(terms(2, 1), nnls(values / scales[:, None], measured / scales)[0].tolist(), strict=True))
