"""Which launcher's variables count, where one runs within the job of another."""

import os

import pytest

from mpimine.parallel.launchers import detect

STEP_OF_ONE = "SLURM_STEP_NUM_TASKS=1 SLURM_PROCID=0"
SHELL = "SLURM_STEP_NUM_TASKS=2 SLURM_PROCID=0 SLURM_PTY_PORT=1"


@pytest.mark.parametrize(
    ("variables", "place"),
    [
        (STEP_OF_ONE, None),
        (f"{STEP_OF_ONE} PMI_SIZE=1 PMI_RANK=0", None),
        (f"{STEP_OF_ONE} PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.7.0", None),
        (f"{STEP_OF_ONE} PALS_RANKID=0", (0, None)),
        (f"{STEP_OF_ONE} PMI_SIZE=1 PMI_RANK=0 ALPS_APP_PE=3", (3, None)),
        (f"{STEP_OF_ONE} PMIX_RANK=0 PMIX_NAMESPACE=prterun-n1-7@1", (0, None)),
        (f"{STEP_OF_ONE} PMI_RANK=1", (1, 1)),
        (SHELL, None),
        (f"{SHELL} MV2_COMM_WORLD_RANK=2", (2, None)),
        ("SLURM_STEP_NUM_TASKS=2 SLURM_PROCID=1 OMPI_COMM_WORLD_SIZE=1 OMPI_COMM_WORLD_RANK=0", None),
        ("OMPI_COMM_WORLD_SIZE=1 OMPI_COMM_WORLD_RANK=0 MPI_LOCALNRANKS=4 PMI_SIZE=4 PMI_RANK=2", (2, 4)),
    ],
)
def test_the_inner_launcher_gives_rank_and_size(monkeypatch, variables, place):
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", dict(word.split("=") for word in variables.split()))
        launch = detect()
    assert (launch and (launch.rank, launch.size)) == place
