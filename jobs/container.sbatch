#!/usr/bin/env bash
# sbatch jobs/container.sbatch DATA... [options]
# As mine.sbatch, with each rank in the container under Apptainer. Name the image in jobs/site.sh.
#SBATCH --job-name=mpimine
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=1200M
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
signalled=
trap 'signalled=1' USR1 TERM
# Slurm runs a copy of this file, so it is asked where the original is.
script=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\.sbatch\)\( .*\)\{0,1\}$/\1/p')
# shellcheck source=jobs/common.sh
source "${MPIMINE_JOBS:-$(dirname "$script")}/common.sh"

program=(apptainer exec "${container_options[@]}" "$image" python -m mpimine)
mpi_plugin=pmi2 # the image has the mpich wheel
mine_resumably "$@"
