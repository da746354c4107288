"""Restarts that ranks train apart. They need nothing of each other, so no gradient has to be exchanged."""

from collections.abc import Sequence

import torch
from lightning.pytorch import LightningModule
from torch import Tensor
from torch.nn.parallel import DistributedDataParallel


def own_restarts(module: LightningModule, count: int) -> slice:
    rank = module.global_rank
    ranks = module.trainer.world_size
    return slice(count * rank // ranks, count * (rank + 1) // ranks)


def train_apart(module: LightningModule, by_restart: Sequence[tuple[Tensor, int]]) -> bool:
    """Stop DDP's exchange, and say so, if each parameter is among `by_restart` and no clipping ties them together."""
    wrapper = module.trainer.strategy.model
    separate = {id(parameter) for parameter in module.parameters()} == {id(tensor) for tensor, _ in by_restart}
    if not isinstance(wrapper, DistributedDataParallel) or not separate or module.trainer.gradient_clip_val:
        return False
    wrapper.require_backward_grad_sync = False
    return True


@torch.no_grad()
def merge(module: LightningModule, by_restart: Sequence[tuple[Tensor, int]]) -> None:
    """Give every rank each restart's parameters and optimiser state, in place. `by_restart` names the axes."""
    trainer = module.trainer
    for parameter, axis in by_restart:
        states = [value for optimizer in trainer.optimizers for value in optimizer.state.get(parameter, {}).values()]
        mine = (slice(None),) * axis + (own_restarts(module, parameter.shape[axis]),)
        for tensor in (parameter, *(state for state in states if getattr(state, "shape", None) == parameter.shape)):
            part = torch.zeros_like(tensor)
            part[mine] = tensor[mine]
            tensor.copy_(trainer.strategy.reduce(part, reduce_op="sum"))
