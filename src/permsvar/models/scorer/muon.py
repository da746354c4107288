"""The Muon optimiser (Jordan et al. 2024), with steps as large as AdamW's (Liu et al. 2025).

`torch.optim.Muon` works in bfloat16, one matrix at a time. On a processor that only emulates bfloat16, that takes twice
as long as the scorer's gradients do. This one keeps the weights' precision, and takes all matrices of a shape at once.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

MOMENTUM = 0.95
#: Each round takes a singular value s to a s + b s^3 + c s^5.
ROUNDS, QUINTIC = 5, (3.4445, -4.7750, 2.0315)


class Muon(torch.optim.Optimizer):
    """Moves each matrix along its Nesterov momentum, whose singular values are first brought near 1."""

    def __init__(self, matrices: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        for group in self.param_groups:
            by_shape = defaultdict(list)
            for matrix in group["params"]:
                if matrix.grad is not None:
                    by_shape[matrix.shape].append(matrix)
            for matrices in by_shape.values():
                self._move(matrices, group["lr"], group["weight_decay"])
        return loss

    @torch.no_grad()
    def _move(self, matrices: list[Tensor], lr: float, weight_decay: float) -> None:
        steps = _evened(torch.stack([self._heading(self.state[matrix], matrix.grad) for matrix in matrices]))
        for matrix, step in zip(matrices, steps, strict=True):
            matrix.mul_(1 - lr * weight_decay).sub_(step, alpha=lr * 0.2 * max(matrix.shape) ** 0.5)

    @staticmethod
    def _heading(state: dict[str, Tensor], gradient: Any) -> Tensor:
        state["momentum"] = gradient.lerp(state.get("momentum", gradient.new_zeros(())), MOMENTUM)
        return gradient.lerp(state["momentum"], MOMENTUM)


def _evened(x: Tensor) -> Tensor:
    """Bring the singular values of each of a stack of matrices near 1, by Newton-Schulz rounds."""
    if x.shape[1] > x.shape[2]:
        return _evened(x.mT).mT
    a, b, c = QUINTIC
    x = x / torch.linalg.matrix_norm(x, keepdim=True).clamp(min=1e-7)
    for _ in range(ROUNDS):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x
