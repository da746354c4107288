"""Several processes that share a fit: launched by Lightning, talking through torch.distributed."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TypeVar

import numpy as np
import torch
import torch.distributed as dist
from lightning.fabric import Fabric
from lightning.fabric.plugins.environments import ClusterEnvironment, LightningEnvironment
from lightning.fabric.utilities.exceptions import MisconfigurationException

from permsvar.core.errors import InputError
from permsvar.core.runtime import ProcessGroup
from permsvar.core.trainer_options import TrainerOptions
from permsvar.training.devices import check_trainer
from permsvar.training.slurm import slurm_environment

T = TypeVar("T")
#: Ranks wait this long while rank 0 downloads or parses. One that dies is noticed at once, by its closed socket.
TIMEOUT = timedelta(hours=6)


class DistributedGroup(ProcessGroup):
    """The processes of torch.distributed's default group.

    They talk over a gloo group of their own. The arrays are in host memory, so their sums stay float64 whatever the
    accelerator, its backend and the Trainer's precision are.
    """

    def __init__(self) -> None:
        self.rank = dist.get_rank()
        self.size = dist.get_world_size()
        self._group = dist.new_group(backend="gloo", timeout=TIMEOUT)

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            raise InputError("Another process of this run has stopped. Run the same command to resume.") from error

    def sum(self, array: np.ndarray) -> np.ndarray:
        total = np.require(array, np.float64, ["C", "W"])
        with self._talking():
            dist.all_reduce(torch.from_numpy(total), group=self._group)
        return total

    def gather(self, item: T) -> list[T]:
        items = [item] * self.size
        with self._talking():
            dist.all_gather_object(items, item, group=self._group)
        return items


def _fabric(options: TrainerOptions, environment: ClusterEnvironment | None) -> Fabric:
    try:
        return Fabric(
            accelerator=options.accelerator, devices=options.devices, num_nodes=options.num_nodes, plugins=environment
        )
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise InputError(f"trainer.devices or trainer.num_nodes does not work here: {error}") from None


@contextmanager
def launch(options: TrainerOptions) -> Iterator[ProcessGroup]:
    """Yield this process's place in the team that the options ask for.

    Unless SLURM or torchrun has started the other ranks, Lightning starts them by running this command again. The
    process group then exists before the moments are built, and a Trainer joins it.
    """
    check_trainer(options)
    for part in ("fabric", "pytorch"):
        logging.getLogger(f"lightning.{part}").setLevel(logging.WARNING)
    devices = len(getattr(_fabric(options, LightningEnvironment()).strategy, "parallel_devices", [None]))
    fabric = _fabric(options, slurm_environment(devices, options.num_nodes))
    launcher = fabric.strategy.launcher
    if launcher is None:
        yield ProcessGroup()
        return
    if options.num_nodes == 1 and sys.platform == "linux":
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
    try:
        fabric.launch()
        yield DistributedGroup()
    except BaseException:
        for child in getattr(launcher, "procs", ()):
            child.kill()
            child.wait()
        raise
    for child in getattr(launcher, "procs", ()):
        child.wait()
