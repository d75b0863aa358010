#!/usr/bin/env bash
# sbatch jobs/container.sbatch [COMMAND] DATA... [options]
# As mine.sbatch, with each rank in the container under Apptainer. Name the image in jobs/site.sh.
#SBATCH --job-name=mpimine
#SBATCH --ntasks=4
#SBATCH --cpus-per-task=4
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
signalled=
trap 'signalled=1' USR1 TERM
# Slurm runs a copy of this file, so it is asked for the original. The arguments follow that path, and are cut off.
script=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=//p' | sed -n 1p)
while [[ $script == *' '* && ! -f $script ]]; do script=${script% *}; done
jobs=${MPIMINE_JOBS:-$(dirname "$script")}
[[ -f $jobs/common.sh ]] || jobs=$SLURM_SUBMIT_DIR/jobs
# shellcheck source=jobs/common.sh
source "$jobs/common.sh" || { echo "Set MPIMINE_JOBS to the folder that has common.sh and site.sh." >&2 && exit 2; }

program=(apptainer exec "${container_options[@]}" "$image" python -m mpimine)
mpi_plugin=pmi2 # the image has the mpich wheel
mine_resumably "$@"
