"""The Sinkhorn operator, which takes scores to a nearly doubly stochastic matrix."""

import math
from typing import Any

import torch
from torch import Tensor

from permsvar.models import sinkhorn_kernels as kernels


def sinkhorn(scores: Tensor, iterations: int) -> Tensor:
    """Normalise the rows and then the columns of exp(scores), `iterations` times. Any temperature is safe."""
    if scores.device.type == "cpu" and 2 * iterations * math.log(len(scores)) < kernels.MAX_LOG_GROWTH:
        return _ScaledSinkhorn.apply(scores, iterations)
    return log_sinkhorn(scores, iterations)


def log_sinkhorn(scores: Tensor, iterations: int) -> Tensor:
    """The same in the log domain, which runs on any device and needs no float64."""
    for _ in range(iterations):
        scores = scores.log_softmax(dim=1).log_softmax(dim=0)
    return scores.exp()


class _ScaledSinkhorn(torch.autograd.Function):
    """One exponential and two vectors per iteration, in place of two matrices of exponentials."""

    @staticmethod
    def forward(ctx: Any, scores: Tensor, iterations: int) -> Tensor:
        soft, *ctx.state = kernels.forward.machine_code(scores.detach().contiguous().numpy(), iterations)
        return torch.from_numpy(soft)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return torch.from_numpy(kernels.backward.machine_code(gradient.contiguous().numpy(), *ctx.state)), None
