"""From the `trainer.*` keys and the team to a Trainer's hardware arguments."""

from typing import Any

import torch
from lightning.fabric import Fabric
from lightning.pytorch.accelerators import AcceleratorRegistry
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from permsvar.core.errors import InputError
from permsvar.core.runtime import Device, ProcessGroup, Runtime
from permsvar.core.trainer_options import TrainerOptions
from permsvar.datamodules.device import ACCELERATORS, device_for
from permsvar.training.slurm import slurm_place

PRECISIONS = ("32-true", "64-true", "bf16-mixed", "16-mixed", "32", "64", "bf16", "16")
STRATEGIES = ("auto", "ddp")


def check_trainer(options: TrainerOptions) -> None:
    """Refuse settings that this machine or these models cannot run."""
    known = sorted({"auto", "gpu", *AcceleratorRegistry.available_accelerators()})
    if options.accelerator not in known:
        raise InputError(f"trainer.accelerator must be one of {', '.join(known)}, not {options.accelerator!r}")
    kinds = {"auto": ["cpu"], "gpu": ["cuda", "mps"]}.get(options.accelerator, [options.accelerator])
    if not any(AcceleratorRegistry[kind]["accelerator"].is_available() for kind in kinds):
        raise InputError(
            f"trainer.accelerator is {options.accelerator}, but PyTorch finds no such device: set it to cpu"
        )
    if options.precision not in PRECISIONS:
        raise InputError(f"trainer.precision must be one of {', '.join(PRECISIONS[:4])}, not {options.precision!r}")
    if options.strategy not in STRATEGIES:
        raise InputError(f"trainer.strategy must be one of {', '.join(STRATEGIES)}, not {options.strategy!r}")


def moment_device(runtime: Runtime) -> Device:
    """Return what computes this process's share of the moments: the accelerator that its Trainer would use."""
    options = runtime.trainer
    kinds = ACCELERATORS if options.accelerator in ("auto", "gpu") else [options.accelerator]
    found = [kind for kind in kinds if kind in ACCELERATORS and AcceleratorRegistry[kind]["accelerator"].is_available()]
    if not found:
        return Device()
    if found[0] == "cuda" and runtime.process_group.size > 1:  # launching the ranks gave each its device
        return device_for(torch.device("cuda", torch.cuda.current_device()))
    return device_for(Fabric(accelerator=found[0], devices=options.devices, plugins=LightningEnvironment()).device)


class _RunningGroup(LightningEnvironment):
    """The ranks that exist already. The Trainer must neither launch them again nor dissolve them."""

    def __init__(self, group: ProcessGroup, per_node: int):
        super().__init__()
        self._rank = group.rank
        # Lightning and torchrun fill one node with ranks before the next.
        self._node, self._local = slurm_place(group.size) or divmod(group.rank, per_node)

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def global_rank(self) -> int:
        """Return the rank in the group. Lightning would derive another from the node and the local rank."""
        return self._rank

    def local_rank(self) -> int:
        return self._local

    def node_rank(self) -> int:
        return self._node

    def teardown(self) -> None:
        pass


def hardware_arguments(runtime: Runtime) -> dict[str, Any]:
    """Return the Trainer arguments that put one process on each device of the team."""
    options = runtime.trainer
    size = runtime.process_group.size
    check_trainer(options)
    per_node = max(size // options.num_nodes, 1)
    devices = per_node if options.devices in ("auto", "-1") else options.devices
    arguments = {"accelerator": options.accelerator, "precision": options.precision, "devices": devices}
    if size == 1:
        # Naming the environment keeps Lightning from taking a SLURM array task or an MPI job for a team.
        return arguments | {"num_nodes": options.num_nodes, "plugins": [LightningEnvironment()]}
    environment = _RunningGroup(runtime.process_group, per_node)
    # Buffers are constant, and the same on every rank.
    strategy = DDPStrategy(cluster_environment=environment, broadcast_buffers=False)
    devices = per_node if isinstance(devices, int) else devices
    return arguments | {"devices": devices, "num_nodes": options.num_nodes, "strategy": strategy, "plugins": []}
