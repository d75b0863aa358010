# shellcheck shell=bash
# What the job scripts share. Settings are in site.sh.

# shellcheck source=jobs/site.sh
source "$(dirname "${BASH_SOURCE[0]}")/site.sh"

# Each rank runs a thread on each of its CPUs. Some versions of srun do not take their number from sbatch.
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

# The last task of an array has the id of the whole array, so a task goes by its full name.
job=$SLURM_JOB_ID
[[ -z ${SLURM_ARRAY_TASK_ID:-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID

# Runs any command. A search has a checkpoint: if a signal stops it, the job is requeued, and then resumes.
# The caller sets $signalled if a signal comes even earlier.
mine_resumably() {
    local own=$scratch/mpimine-checkpoint-$job checkpoint status=0 step='' word
    [[ -z ${SLURM_ARRAY_TASK_ID:-} ]] || set -- "${@//%a/$SLURM_ARRAY_TASK_ID}"
    case ${1:-} in
    '' | apply | inspect | convert | generate | rules)
        # These take no checkpoint, so they are not warned of the time limit and run up to it.
        srun --mpi="$mpi_plugin" --kill-on-bad-exit "${program[@]}" "$@"
        return
        ;;
    esac

    trap forward_signal USR1 TERM
    checkpoint=(--checkpoint "$own")
    for word in "$@"; do
        [[ $word != --checkpoint && $word != --checkpoint=* ]] || checkpoint=()
    done

    # In the background, as bash runs no trap while a command is in the foreground.
    if [[ -z $signalled ]]; then
        srun --mpi="$mpi_plugin" --kill-on-bad-exit "${program[@]}" "$@" "${checkpoint[@]}" &
        step=$!
        [[ -z $signalled ]] || forward_signal
        # A trap ends `wait` early, and only a `wait` that no trap has ended gives the step's own status.
        while interrupted=; wait "$step" && status=0 || status=$?; [[ -n $interrupted ]]; do :; done
    else
        status=75
    fi

    # 75: stopped at the checkpoint. A signal that came before Python could catch it gives some other status.
    if ((status == 75 || status == 138)) || { [[ -n $signalled ]] && ((status > 2)); }; then
        requeue
    elif ((status == 0)); then
        rm -rf -- "$own"
    fi
    return "$status"
}

forward_signal() {
    signalled=1 interrupted=1
    [[ -z $step ]] || kill -USR1 "$step" 2>/dev/null || true
}

requeue() {
    # A job that was cancelled or preempted is no longer running, and what becomes of it is Slurm's to say.
    [[ $(squeue --noheader --jobs "$job" --format %T) == RUNNING ]] || return 0
    if ((${SLURM_RESTART_COUNT:-0} < most_requeues)); then
        echo "requeueing job $job to resume" >&2
        scontrol requeue "$job"
    else
        echo "not done after $most_requeues requeues: give the job more time, or raise most_requeues" >&2
    fi
}

# 1, 2, 4, ... up to the job's number of tasks, unless $RANKS lists them.
rank_counts() {
    local ranks
    if [[ -n ${RANKS:-} ]]; then
        echo "${RANKS//,/ }"
        return
    fi
    for ((ranks = 1; ranks < SLURM_NTASKS; ranks *= 2)); do echo "$ranks"; done
    echo "$SLURM_NTASKS"
}

# timed_run STUDY RANKS ARGUMENTS... leaves the timings where `scripts/bench scaling --results` looks.
timed_run() {
    local results=${RESULTS:-$scratch/mpimine-scaling} nodes=$(($2 < SLURM_JOB_NUM_NODES ? $2 : SLURM_JOB_NUM_NODES))
    mkdir -p "$results"
    srun --mpi="$mpi_plugin" --kill-on-bad-exit --nodes "$nodes" --ntasks "$2" \
        "${program[@]}" "${@:3}" -o "$results/$1-$2.json" >/dev/null
    echo "$1 scaling on $2 ranks is done. To plot: scripts/bench scaling --results $results"
}
