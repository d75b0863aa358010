#!/usr/bin/env bash
# sbatch jobs/strong.sbatch DATA... [options]
# Strong scaling: the same table on 1, 2, 4, ... ranks. Site settings: jobs/site.sh.
#SBATCH --job-name=mpimine-strong
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
#SBATCH --exclusive
set -euo pipefail
# Slurm runs a copy of this file, so it is asked for the original. The arguments follow that path, and are cut off.
script=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=//p' | sed -n 1p)
while [[ $script == *' '* && ! -f $script ]]; do script=${script% *}; done
jobs=${MPIMINE_JOBS:-$(dirname "$script")}
[[ -f $jobs/common.sh ]] || jobs=$SLURM_SUBMIT_DIR/jobs
# shellcheck source=jobs/common.sh
source "$jobs/common.sh" || { echo "Set MPIMINE_JOBS to the folder that has common.sh and site.sh." >&2 && exit 2; }

for ranks in $(rank_counts); do
    timed_run strong "$ranks" "$@"
done
