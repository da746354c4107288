"""SLURM, as its variables and a mock of `scontrol` show it."""

import errno
import fcntl
import os
import signal
from pathlib import Path
from unittest.mock import patch

import pytest
from lightning.fabric.plugins.environments import LightningEnvironment, SLURMEnvironment

from permsvar.core import limits
from permsvar.experiments import requeue
from permsvar.experiments.observers import Progress
from permsvar.experiments.signals import Terminated, raising_on_sigterm
from permsvar.training.slurm import slurm_environment

PAPER = "discover plant.csv --max-lag 1 --method paper --trainer.max_steps 40 --no-tracking --output out"


@pytest.fixture
def job():
    """Set SLURM's variables, named without their prefix."""

    def enter(**variables):
        first = {"JOB_ID": 7, "JOB_NAME": "fit", "PROCID": 0, "LOCALID": 0, "NODEID": 0, "NNODES": 1}
        os.environ.update({f"SLURM_{name}": str(value) for name, value in (first | variables).items()})

    with patch.dict(os.environ):
        yield enter


@pytest.fixture
def scontrol(tmp_path, monkeypatch):
    """Put on PATH a command that notes its arguments, and the checkpoints that exist by then."""
    path = tmp_path / "bin/scontrol"
    path.parent.mkdir()
    path.write_text('#!/bin/sh\necho "$@" out/checkpoints/* >> calls\n')
    path.chmod(0o755)
    monkeypatch.setenv("PATH", str(path.parent))
    return path


def test_a_job_with_room_for_four_tasks_runs_one(cli, table, job):
    job(NTASKS=4)
    cli(f"{PAPER} --trainer.accelerator auto")
    assert Path("out/metrics.json").exists()


@pytest.mark.parametrize(
    ("variables", "flags", "cure"),
    [
        ({"NTASKS": 4, "STEP_NUM_TASKS": 4}, "--trainer.accelerator auto", "--trainer.devices 4"),
        ({"NTASKS": 4, "NTASKS_PER_NODE": 4}, "--trainer.devices 2", "--ntasks-per-node=2"),
        ({"NTASKS": 2, "NNODES": 2}, "--trainer.devices 2", "--trainer.num_nodes 2"),
        ({"NTASKS": 1}, "--trainer.num_nodes 2", "srun --nodes=2"),
        ({"NTASKS": 3, "NNODES": 2}, "--trainer.devices 3", "not spread evenly"),
    ],
)
def test_tasks_that_do_not_match_the_devices_get_one_line(variables, flags, cure, cli, table, job):
    job(**variables)
    error = cli(f"{PAPER} {flags}", code=2).err
    assert cure in error
    assert error.count("\n") == 1


def test_sruns_tasks_are_the_ranks_even_if_asked_for_with_ntasks(job):
    job(NTASKS=4, STEP_NUM_TASKS=4, NNODES=2, PROCID=3)
    environment = slurm_environment(devices=2, nodes=2)
    assert isinstance(environment, SLURMEnvironment)
    assert (environment.global_rank(), environment.world_size()) == (3, 4)
    environment.validate_settings(num_devices=2, num_nodes=2)
    job(STEP_NUM_TASKS=1)
    assert isinstance(slurm_environment(devices=2, nodes=1), LightningEnvironment)


def test_one_task_with_two_devices_starts_its_second_rank(start, table, job):
    job(NTASKS=1, NTASKS_PER_NODE=1)
    code, out, err = start(f"{PAPER} --trainer.devices 2").finish()
    assert code == 0, err
    assert "on 2 ranks" in out


@pytest.mark.parametrize(("variables", "name"), [({}, "7"), ({"ARRAY_JOB_ID": 5, "ARRAY_TASK_ID": 2}, "5_2")])
def test_sigusr1_saves_a_checkpoint_and_then_requeues(variables, name, cli, table, job, scontrol, monkeypatch):
    job(**variables)
    steps = []
    monkeypatch.setattr(Progress, "log", lambda _, metrics, step=0: step == 10 and signal.raise_signal(signal.SIGUSR1))
    assert f"Requeued SLURM job {name}" in cli(PAPER, code=143).err
    monkeypatch.setattr(Progress, "log", lambda _, metrics, step=0: steps.append(step))
    cli(PAPER)
    assert min(steps) > 10
    assert Path("calls").read_text() == f"requeue {name} out/checkpoints/train.ckpt\n"


@pytest.mark.parametrize(
    ("number", "rank", "requeued"), [(signal.SIGUSR1, 0, True), (signal.SIGUSR1, 1, False), (signal.SIGTERM, 0, False)]
)
def test_only_sigusr1_in_the_first_task_requeues(number, rank, requeued, job, scontrol, monkeypatch):
    monkeypatch.setattr(requeue, "LINGER_SECONDS", 0)
    job(PROCID=rank)
    with pytest.raises(Terminated), raising_on_sigterm():
        signal.raise_signal(number)
    assert Path("calls").exists() == requeued


def test_a_refused_requeue_says_why(job, scontrol, caplog):
    job()
    scontrol.write_text("#!/bin/sh\necho Requested operation is disabled >&2\nexit 1\n")
    with pytest.raises(Terminated), raising_on_sigterm():
        signal.raise_signal(signal.SIGUSR1)
    assert "(Requested operation is disabled). Submit it again" in caplog.text


@pytest.mark.parametrize(
    ("line", "mount", "file", "held", "unlimited"),
    [("0::", "", "memory.max", "anon", "max"), ("4:memory:", "memory", "memory.limit_in_bytes", "total_rss", 2**63)],
)
def test_the_jobs_memory_limit_is_seen_from_its_task(line, mount, file, held, unlimited, tmp_path, monkeypatch):
    task = tmp_path / mount / "slurm/job_7/step_0/task_0"
    task.mkdir(parents=True)
    (task / file).write_text(f"{unlimited}\n")
    (task.parents[1] / file).write_text("5000\n")
    (task.parents[1] / "memory.stat").write_text(f"file 3000\n{held} 1000\n")
    (tmp_path / "cgroup").write_text(f"1:cpu:/\n{line}/slurm/job_7/step_0/task_0\n")
    monkeypatch.setattr(limits, "CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "MEMBERSHIP", tmp_path / "cgroup")
    assert limits.available_bytes() == 4000


@pytest.mark.parametrize("command", [PAPER, "sweep --config synthetic --grid data.max_lag=1 --output out"])
def test_a_file_system_without_locks_is_named_as_that(command, cli, table, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert "its file system grants no locks" in cli(command, code=2).err
