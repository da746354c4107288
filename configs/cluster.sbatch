#!/bin/bash
# One run on several nodes: sbatch configs/cluster.sbatch [--KEY VALUE ...]
# The 8 GPUs share out the 64 restarts of gpu.yaml, and the CPUs the moments, the search and the resamples.
# Activate the environment first, and submit from a folder that all nodes share.
# Two minutes before its time limit the job saves a checkpoint and requeues itself.
#SBATCH --job-name=permsvar
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=8
#SBATCH --mem=64G
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

export OMP_NUM_THREADS="$SLURM_CPUS_PER_TASK" NUMBA_NUM_THREADS="$SLURM_CPUS_PER_TASK"

# Lightning wants one task for each device. Some versions of srun do not inherit the job's --cpus-per-task.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=1 permsvar train --config gpu \
    --trainer.num_nodes "$SLURM_JOB_NUM_NODES" --trainer.devices "$SLURM_NTASKS_PER_NODE" "$@"
