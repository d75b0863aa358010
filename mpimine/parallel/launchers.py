"""What the environment says about the launcher that started this process."""

import os
from typing import NamedTuple

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE", "MV2_COMM_WORLD_RANK")


class Launch(NamedTuple):
    """The launcher, and the place that it gave this process."""

    name: str
    rank: int
    size: int | None  # not every launcher tells

    def certain_mismatch(self, library: str) -> bool:
        """Whether starting MPI can only abort, or give every process a world of its own."""
        if library == "Open MPI":
            return self.name == "MPICH's mpiexec"
        return library == "MPICH" and self.name == "Open MPI's mpirun"

    def likely_mismatch(self, library: str) -> bool:
        """Whether the usual builds abort while starting. A site's own build may well work."""
        uses_pmix = "PMIX_RANK" in os.environ
        return self.name == "srun" and library == ("MPICH" if uses_pmix else "Open MPI")

    def remedy(self, library: str) -> str:
        """What to tell a user whose launcher does not match this MPI library."""
        plugin = "pmix" if library == "Open MPI" else "pmi2"
        return (
            f"{self.name} started this job, but mpi4py loaded {library}. Launch with that library's own "
            f"mpirun or with `srun --mpi={plugin}`, or set MPI4PY_LIBMPI to the launcher's MPI library."
        )


def detect() -> Launch | None:
    """None for a process on its own, which need not start MPI."""
    size = _first_number(_SIZES)
    rank = _first_number(_RANKS)
    if size == 1 or (size is None and rank is None):
        return None
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        name = "Open MPI's mpirun"
    elif "MPI_LOCALNRANKS" in os.environ:
        name = "MPICH's mpiexec"
    else:
        name = "srun" if "SLURM_STEP_NUM_TASKS" in os.environ else "a launcher"
    return Launch(name, _first_number((*_RANKS, "SLURM_PROCID")) or 0, size)


def _first_number(names: tuple[str, ...]) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), None)
