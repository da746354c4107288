#!/bin/bash
# One sweep over a job array: sbatch configs/sweep.sbatch STUDY [options]
# The array counts from 0 in steps of 1. Submit it again to run the cells that are left.
#SBATCH --job-name=permsvar-sweep
#SBATCH --array=0-7
#SBATCH --cpus-per-task=2
#SBATCH --time=01:00:00
set -euo pipefail

export OMP_NUM_THREADS="$SLURM_CPUS_PER_TASK" NUMBA_NUM_THREADS="$SLURM_CPUS_PER_TASK"

permsvar sweep --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" "$@"
