#!/bin/bash
# One sweep over a job array: sbatch configs/sweep.sbatch STUDY [options]
# The array counts from 0 in steps of 1. A task that runs out of time requeues itself.
#SBATCH --job-name=permsvar-sweep
#SBATCH --array=0-7
#SBATCH --cpus-per-task=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

export OMP_NUM_THREADS="$SLURM_CPUS_PER_TASK" NUMBA_NUM_THREADS="$SLURM_CPUS_PER_TASK"

# exec, so that SLURM's signal to this script reaches the sweep.
exec permsvar sweep --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" "$@"
