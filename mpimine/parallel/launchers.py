"""What the environment says about the launcher that started this process."""

import os
from contextlib import suppress
from typing import NamedTuple

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS_WITHOUT_SIZE = ("PALS_RANKID", "ALPS_APP_PE", "MV2_COMM_WORLD_RANK")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", *_RANKS_WITHOUT_SIZE)
_SHARED_BYTES_A_RANK = 8 << 20


class Launch(NamedTuple):
    """The launcher, and the place that it gave this process."""

    name: str
    rank: int
    size: int | None  # not every launcher tells

    def certain_mismatch(self, library: str, build: str = "") -> bool:
        """Whether starting MPI can only abort, or give every process a world of its own.

        `build` is the library's own description. That of the `mpich` wheel shows that it cannot speak PMIx.
        """
        if self.name == "Open MPI's mpirun":
            has_only_pmix = "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ
            return has_only_pmix and "/p/mpich/" in build and "pmix" not in build.lower()
        return library == "Open MPI" and self.name == "MPICH's mpiexec"

    def likely_mismatch(self, library: str) -> bool:
        """Whether the usual builds abort while starting. A site's own build may well work."""
        if self.name == "Open MPI's mpirun":  # which is the right launcher for MPICH built with PMIx
            return library == "MPICH"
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
    """None for a process on its own, which need not start MPI.

    A launcher may run within another's job, whose variables it passes on. The size must be that of the inner one.
    """
    size, rank = _first_number(_SIZES), _first_number(_RANKS)
    is_hydra = "MPI_LOCALNRANKS" in os.environ
    if "OMPI_COMM_WORLD_SIZE" in os.environ and not (is_hydra and size == 1):
        name = "Open MPI's mpirun"
    elif "PMI_PORT" in os.environ and "PMI_ID" in os.environ:  # -pmi-port tells no size, and Slurm's is not this job's
        name, size, rank = "MPICH's mpiexec", None, _first_number(("PMI_ID",))
    elif is_hydra:
        name, size, rank = "MPICH's mpiexec", _first_number(("PMI_SIZE",)), _first_number(("PMI_RANK",))
    elif (size == 1 or _is_typed_in_a_step()) and (inner_rank := _rank_without_size()) is not None:
        name, size, rank = "a launcher", None, inner_rank
    elif _is_typed_in_a_step():
        return None
    else:
        name = "srun" if "SLURM_STEP_NUM_TASKS" in os.environ else "a launcher"
    if (size == 1 and not rank) or (size is None and rank is None):
        return None
    if rank is None:
        rank = _first_number(("SLURM_PROCID",))
    return Launch(name, rank or 0, size)


def fit_shared_memory() -> None:
    """Before MPICH starts: makes its buffers fit a /dev/shm that is small, as Docker's 64 MB are."""
    ranks = _first_number(("MPI_LOCALNRANKS", *_SIZES)) or 1
    with suppress(OSError):
        folder = os.statvfs("/dev/shm")  # its size, unlike its free space, is the same for every rank
        if folder.f_blocks * folder.f_frsize < ranks * _SHARED_BYTES_A_RANK:
            os.environ.setdefault("UCX_TLS", "^posix")
            os.environ.setdefault("MPIR_CVAR_CH4_SHM_POSIX_IQUEUE_NUM_CELLS", "8")


def _rank_without_size() -> int | None:
    """The rank from a launcher other than srun that tells no size."""
    is_other_pmix = not os.environ.get("PMIX_NAMESPACE", "slurm").startswith("slurm")
    return _first_number((*_RANKS_WITHOUT_SIZE, "PMIX_RANK") if is_other_pmix else _RANKS_WITHOUT_SIZE)


def _is_typed_in_a_step() -> bool:
    """The shell of `srun --pty bash` has the step's variables, though a command typed in it runs once.

    An interactive shell gives each command a process group of its own. A task and its wrapper scripts share one.
    """
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    task = _first_number(("SLURM_TASK_PID",))
    try:
        return task is None or os.getpgid(task) != os.getpgrp()
    except OSError:
        return True


def _first_number(names: tuple[str, ...]) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), None)
