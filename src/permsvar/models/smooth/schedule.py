"""How the training of `smooth` unfolds, as its progress goes from 0 to 1.

First the loss is shaped: the penalties move from nearly L1 towards a count of the edges, while the soft order cools.
Then each restart's order is frozen and masks B0, and the step size falls until the weights have settled.
"""

import torch

#: The share of the steps in which the loss is shaped.
SHAPING = 0.7
#: The step size, as a share of the first, when shaping ends and at the last step.
SHAPED_RATE, LAST_RATE = 0.3, 0.003


def shaped(progress: float) -> float:
    """Return how far the shaping has come, from 0 to 1."""
    return min(progress / SHAPING, 1.0)


class SettlingLR(torch.optim.lr_scheduler.LRScheduler):
    """Falls linearly while the loss is shaped, and then geometrically, so that the penalty's zeros come to rest."""

    def __init__(self, optimizer: torch.optim.Optimizer, total_iters: int) -> None:
        self.total_iters = total_iters
        super().__init__(optimizer)

    def get_lr(self) -> list[float | torch.Tensor]:
        progress = min(self.last_epoch / max(self.total_iters - 1, 1), 1.0)
        settled = max(progress - SHAPING, 0) / (1 - SHAPING)
        factor = (1 - (1 - SHAPED_RATE) * shaped(progress)) * (LAST_RATE / SHAPED_RATE) ** settled
        return [rate * factor for rate in self.base_lrs]
