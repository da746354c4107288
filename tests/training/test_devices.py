"""Which device each rank of a stock Trainer takes, and what the cluster examples ask for."""

import os
import re
import subprocess

import pytest
from lightning.pytorch import Trainer

from permsvar.config.config import bundled_folder, load_config
from permsvar.core.runtime import ProcessGroup, Runtime
from permsvar.core.trainer_options import TrainerOptions
from permsvar.training.devices import hardware_arguments

SCRIPT = bundled_folder() / "cluster.sbatch"
BLOCK = [(0, 0), (0, 1), (1, 0), (1, 1)]
CYCLIC = [(0, 0), (1, 0), (0, 1), (1, 1)]


def place(rank, monkeypatch, **variables):
    """Return the rank, the node and the device of one of four ranks on two nodes."""
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    # Lightning keeps the rank in globals too.
    monkeypatch.setattr("lightning.pytorch.utilities.rank_zero_only.rank", 0)
    monkeypatch.setattr("lightning_utilities.core.rank_zero.rank_zero_only.rank", 0)
    monkeypatch.setattr("torch.distributed.get_rank", lambda: rank)
    group = ProcessGroup()
    group.rank = rank
    group.size = 4
    runtime = Runtime(process_group=group, trainer=TrainerOptions(devices=2, num_nodes=2))
    trainer = Trainer(**hardware_arguments(runtime), logger=False)
    trainer.strategy.set_world_ranks()
    return trainer.global_rank, trainer.node_rank, trainer.local_rank


@pytest.mark.parametrize("layout", [BLOCK, CYCLIC], ids=["block", "cyclic"])
def test_each_task_of_srun_takes_the_device_of_its_local_id(layout, monkeypatch):
    for rank, (node, local) in enumerate(layout):
        task = {"SLURM_PROCID": rank, "SLURM_NODEID": node, "SLURM_LOCALID": local}
        assert place(rank, monkeypatch, SLURM_NTASKS=4, SLURM_STEP_NUM_TASKS=4, **task) == (rank, node, local)


@pytest.mark.parametrize("launcher", [{"SLURM_STEP_NUM_TASKS": 2}, {"TORCHELASTIC_RUN_ID": "a"}])
def test_ranks_that_a_task_started_do_not_share_its_local_id(launcher, monkeypatch):
    for rank, (node, local) in enumerate(BLOCK):
        task = {"SLURM_PROCID": node, "SLURM_NODEID": node, "SLURM_LOCALID": 0}
        assert place(rank, monkeypatch, SLURM_NTASKS=4, **task, **launcher) == (rank, node, local)


def test_the_cluster_script_gives_each_task_its_cpus_and_each_gpu_its_restarts(tmp_path):
    asked = dict(re.findall(r"^#SBATCH --([\w-]+)=(\S+)", SCRIPT.read_text(), re.MULTILINE))
    srun = tmp_path / "srun"
    srun.write_text('#!/bin/sh\necho "$@"\n')
    srun.chmod(0o755)
    job = {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "SLURM_CPUS_PER_TASK": asked["cpus-per-task"],
        "SLURM_JOB_NUM_NODES": asked["nodes"],
        "SLURM_NTASKS_PER_NODE": asked["ntasks-per-node"],
    }
    own, _, command = subprocess.check_output(["bash", SCRIPT], env=job, text=True).partition("permsvar train")
    assert f"--cpus-per-task={asked['cpus-per-task']}" in own.split()

    model = load_config(re.search(r"--config (\S+)", command)[1]).model
    gpus = int(asked["nodes"]) * int(asked["gpus-per-node"])
    assert model.method == "smooth"
    assert model.restarts in range(2 * gpus, 1000, gpus)
