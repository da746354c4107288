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
NEWTON_SCHULZ_STEPS = 5
#: (a, b, c): each of those steps takes a singular value s to a s + b s³ + c s⁵.
QUINTIC = (3.4445, -4.7750, 2.0315)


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
                self._update(matrices, group["lr"], group["weight_decay"])
        return loss

    @torch.no_grad()
    def _update(self, matrices: list[Tensor], lr: float, weight_decay: float) -> None:
        momenta = [_nesterov_momentum(self.state[matrix], matrix.grad) for matrix in matrices]
        directions = _orthogonalise(torch.stack(momenta))
        for matrix, direction in zip(matrices, directions, strict=True):
            step_size = lr * 0.2 * max(matrix.shape) ** 0.5  # gives the step a root mean square of about 0.2 · lr
            matrix.mul_(1 - lr * weight_decay)
            matrix.sub_(direction, alpha=step_size)


def _nesterov_momentum(state: dict[str, Tensor], gradient: Any) -> Tensor:
    """Update the moving average m ← μ m + (1 − μ) g in `state`, and return the look-ahead μ m + (1 − μ) g."""
    previous = state.get("momentum", gradient.new_zeros(()))
    state["momentum"] = gradient.lerp(previous, MOMENTUM)
    return gradient.lerp(state["momentum"], MOMENTUM)


def _orthogonalise(x: Tensor) -> Tensor:
    """Bring the singular values of each of a stack of matrices near 1, by the Newton-Schulz iteration."""
    if x.shape[1] > x.shape[2]:  # the transpose has the smaller Gram matrix
        return _orthogonalise(x.mT).mT
    a, b, c = QUINTIC
    x = x / torch.linalg.matrix_norm(x, keepdim=True).clamp(min=1e-7)
    for _ in range(NEWTON_SCHULZ_STEPS):
        gram = x @ x.mT
        polynomial = torch.baddbmm(gram, gram, gram, beta=b, alpha=c)  # b G + c G²
        x = torch.baddbmm(x, polynomial, x, beta=a)  # a X + (b G + c G²) X
    return x
