"""These tests run inside an MPI job: `mpirun -n 3 python -m pytest --with-mpi tests/mpi`.

Each asserts only after its collectives, as a failure on one rank would leave the others waiting.
"""

import shutil
import tempfile
from pathlib import Path

import pytest


@pytest.fixture
def comm():
    from mpi4py import MPI

    assert MPI.COMM_WORLD.size > 1, "these tests need a launcher that matches the MPI library"
    return MPI.COMM_WORLD


@pytest.fixture
def folder(comm):
    """One folder that all ranks share."""
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(path)
