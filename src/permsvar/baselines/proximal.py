"""Proximal gradient descent on a batch of independent networks (GIST; Gong et al. 2013)."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

FIRST_STEP, MAX_STEP = 0.01, 2.0
#: A move must beat the worst of this many earlier objectives, which must all agree to TOLERANCE at the end.
MEMORY, TOLERANCE = 10, 1e-4


class ProximalDescent(torch.optim.Optimizer):
    """Axis 0 of every parameter is the network. Each has its own Barzilai–Borwein step size and line search.

    The line search is spread over steps: a network whose objective rose goes back and tries half the step, while the
    others move on. So one step costs one gradient. The closure must set `objective`, one value for each network.
    """

    objective: Tensor

    def __init__(self, parameters: list[Any], shrink: Callable[[Tensor], None]) -> None:
        """`shrink` applies the penalty's proximal map in place, given each network's step size."""
        super().__init__(parameters, {})
        self.tensors, self.shrink = parameters, shrink
        self.history: Tensor | None = None
        self.converged = False

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        with torch.enable_grad():
            loss = closure()
        point = torch.cat([tensor.flatten(1) for tensor in self.tensors], dim=1)
        gradient = torch.cat([tensor.grad.flatten(1) for tensor in self.tensors], dim=1)
        if self.history is None:
            self.point, self.gradient = point, gradient
            self.size = torch.full_like(self.objective, FIRST_STEP)
            self.history = self.objective.repeat(MEMORY, 1)
        else:
            self._judge(point, gradient, self.history)
        self._assign(self.point - self.size[:, None] * self.gradient)
        self.shrink(self.size)
        return loss

    def _judge(self, point: Tensor, gradient: Tensor, history: Tensor) -> None:
        move = point - self.point
        length, curvature = move.square().sum(1), (move * (gradient - self.gradient)).sum(1)
        accepted = self.objective <= history.amax(0) - 1e-5 * length / self.size
        proposal = torch.where(curvature > 0, length / curvature, 2 * self.size).clamp(max=MAX_STEP)
        self.size = torch.where(accepted, proposal, self.size / 2).clamp(min=1e-8)
        self.point = torch.where(accepted[:, None], point, self.point)
        self.gradient = torch.where(accepted[:, None], gradient, self.gradient)
        self.history = torch.where(accepted, torch.cat([history[1:], self.objective[None]]), history)
        self.converged = bool((self.history.amax(0) - self.history.amin(0) < TOLERANCE).all() & accepted.all())

    @torch.no_grad()
    def settle(self) -> None:
        """Go back to the last accepted point: the one after a step is only a trial."""
        self._assign(self.point)

    def _assign(self, flat: Tensor) -> None:
        for tensor, part in zip(self.tensors, flat.split([t[0].numel() for t in self.tensors], dim=1), strict=True):
            tensor.copy_(part.view_as(tensor))
