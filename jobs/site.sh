# shellcheck shell=bash disable=SC2034
# The settings of your site, for all the job scripts. Partition, account, tasks and time go to sbatch itself:
#   sbatch --partition=batch --account=mine --ntasks=16 --time=4:00:00 jobs/mine.sbatch DATA -o rules.json

# Load the MPI library that mpi4py should use, and the environment that has mpimine.
# module load openmpi
# source ~/venvs/mpimine/bin/activate

# How one rank is started.
program=("${MPIMINE_PYTHON:-python}" -m mpimine)

# pmi2 for MPICH, Intel MPI and the mpich wheel; pmix for Open MPI. `srun --mpi=list` shows what there is.
mpi_plugin=${MPIMINE_SRUN_MPI:-pmi2}

# Where checkpoints and the scaling studies' files go. Every node must see it.
scratch=${MPIMINE_SCRATCH:-$SLURM_SUBMIT_DIR}

# A job that is still not done after this many requeues is left for you to look at.
most_requeues=20

# For container.sbatch: the image, and options for `apptainer exec`, such as --bind /data.
image=${MPIMINE_IMAGE:-mpimine.sif}
container_options=(--bind "$scratch")
