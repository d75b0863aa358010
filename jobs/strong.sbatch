#!/usr/bin/env bash
# sbatch jobs/strong.sbatch DATA... [options]
# Strong scaling: the same table on 1, 2, 4, ... ranks. Site settings: jobs/site.sh.
#SBATCH --job-name=mpimine-strong
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=1200M
#SBATCH --time=01:00:00
#SBATCH --exclusive
set -euo pipefail
# Slurm runs a copy of this file, so it is asked where the original is.
script=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\.sbatch\)\( .*\)\{0,1\}$/\1/p')
# shellcheck source=jobs/common.sh
source "${MPIMINE_JOBS:-$(dirname "$script")}/common.sh"

for ranks in $(rank_counts); do
    timed_run strong "$ranks" "$@"
done
