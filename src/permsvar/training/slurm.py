"""Whether SLURM has started a run's ranks, or Lightning has to."""

import os

from lightning.fabric.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from permsvar.core.errors import InputError


def _count(*variables: str) -> int:
    """Return the first of these variables that is set, or 1."""
    return int(next((os.environ[name] for name in variables if name in os.environ), 1))


def _started_tasks(wanted: int) -> int:
    """Return how many copies of the command run. SLURM_NTASKS alone is only what the job may start."""
    if "SLURM_STEP_NUM_TASKS" in os.environ:  # which srun sets
        return _count("SLURM_STEP_NUM_TASKS")
    if "SLURM_PROCID" not in os.environ or (wanted == 1 and os.environ["SLURM_PROCID"] == "0"):
        return 1
    return _count("SLURM_NTASKS")


def _slurm_decides() -> bool:
    """Say whether this is a SLURM job, in which torchrun has not started the ranks."""
    return SLURMEnvironment.detect() and not TorchElasticEnvironment.detect()


def slurm_place(ranks: int) -> tuple[int, int] | None:
    """Return this rank's node and its number on that node, or None unless SLURM's tasks are the ranks.

    Neither follows from the rank: `srun --distribution=cyclic` deals the tasks out to the nodes in turn.
    """
    if not _slurm_decides() or _started_tasks(ranks) != ranks:
        return None
    return int(os.environ["SLURM_NODEID"]), int(os.environ["SLURM_LOCALID"])


def slurm_environment(devices: int, nodes: int) -> ClusterEnvironment | None:
    """Return the environment for so many devices on each node, or None if it is not SLURM that decides."""
    if not _slurm_decides():
        return None
    tasks = _started_tasks(devices * nodes)
    if tasks == 1 and nodes == 1:
        return LightningEnvironment()
    machines = _count("SLURM_STEP_NUM_NODES", "SLURM_NNODES")
    if tasks % machines or "," in os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""):
        raise InputError(
            f"SLURM's {tasks} task(s) are not spread evenly over its {machines} nodes. "
            f"Start the run with `srun --nodes={nodes} --ntasks-per-node={devices}`."
        )
    if (tasks // machines, machines) != (devices, nodes):
        raise InputError(
            f"SLURM started {tasks} task(s) on {machines} node(s), but the run needs one for each of {devices} "
            f"device(s) on {nodes} node(s). Start it with `srun --nodes={nodes} --ntasks-per-node={devices}`, or set "
            f"--trainer.devices {tasks // machines} --trainer.num_nodes {machines}."
        )
    # Lightning reads these alone, and refuses a job that gave --ntasks in place of --ntasks-per-node.
    os.environ.update(SLURM_NTASKS=str(tasks), SLURM_NTASKS_PER_NODE=str(devices), SLURM_NNODES=str(nodes))
    return SLURMEnvironment()
