"""Penalties of the linear model. Each takes B0 as (effect, cause) and the stacked Bτᵀ as (max_lag * cause, effect)."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class L1:
    """λ0 ‖B0‖₁ + λτ Σ ‖Bτ‖₁, the paper's penalty."""

    lambda_0: float
    lambda_lag: float

    def __call__(self, instant: Tensor, lagged: Tensor) -> Tensor:
        return torch.add(self.lambda_0 * instant.abs().sum(), lagged.abs().sum(), alpha=self.lambda_lag)


@dataclass(frozen=True)
class GrowingWithLag:
    """λ0 ‖B0‖₁ + λτ Σ τ^growth ‖Bτ‖₁: of two lags that explain the same, the shorter wins."""

    lambda_0: float
    lambda_lag: float
    growth: float

    def __call__(self, instant: Tensor, lagged: Tensor) -> Tensor:
        norms = lagged.abs().view(-1, instant.numel()).sum(dim=1)
        lags = torch.arange(1, len(norms) + 1, device=norms.device, dtype=norms.dtype)
        return self.lambda_0 * instant.abs().sum() + self.lambda_lag * norms @ lags**self.growth


@dataclass(frozen=True)
class GroupOverLags:
    """√(k + 1) Σ over pairs of ‖(λ0 B0, λτ B1, …, λτ Bk)‖₂: a pair's lags come and go together.

    The factor makes it equal to `L1` for a pair whose lags all weigh the same.
    """

    lambda_0: float
    lambda_lag: float

    def __call__(self, instant: Tensor, lagged: Tensor) -> Tensor:
        by_lag = lagged.view(-1, *instant.shape)
        squares = self.lambda_0**2 * instant.T.square() + self.lambda_lag**2 * by_lag.square().sum(dim=0)
        return (len(by_lag) + 1) ** 0.5 * squares.clamp(min=1e-30).sqrt().sum()  # the root has no slope at zero
