"""Penalties of the linear model. Each takes B0, indexed (effect, cause), and [B1 … Bk] side by side."""

from dataclasses import dataclass

import torch
from torch import Tensor


def _by_lag(lagged: Tensor) -> Tensor:
    """Return a view indexed (effect, lag - 1, cause)."""
    d, columns = lagged.shape
    return lagged.view(d, columns // d, d)


@dataclass(frozen=True)
class L1:
    """λ0 ‖B0‖₁ + λτ Σ ‖Bτ‖₁, the paper's penalty.

    Parameters
    ----------
    lambda_0 : float
        λ0, the penalty on same-step weights.
    lambda_lag : float
        λτ, the penalty on lagged weights.

    Examples
    --------
    >>> import torch
    >>> instant, lagged = torch.ones(1, 1), torch.ones(1, 2)
    >>> L1(lambda_0=10, lambda_lag=1)(instant, lagged)
    tensor(12.)
    """

    lambda_0: float
    lambda_lag: float

    def __call__(self, instant: Tensor, lagged: Tensor) -> Tensor:
        return torch.add(self.lambda_0 * instant.abs().sum(), lagged.abs().sum(), alpha=self.lambda_lag)


@dataclass(frozen=True)
class GrowingWithLag:
    """λ0 ‖B0‖₁ + λτ Σ τ^growth ‖Bτ‖₁: of two lags that explain the same, the shorter wins.

    Parameters
    ----------
    lambda_0 : float
        λ0, the penalty on same-step weights.
    lambda_lag : float
        λτ, the penalty on lagged weights.
    growth : float
        The power of its lag that a weight pays.

    Examples
    --------
    >>> import torch
    >>> instant, lagged = torch.zeros(1, 1), torch.ones(1, 2)
    >>> GrowingWithLag(lambda_0=1, lambda_lag=1, growth=2)(instant, lagged)  # 1² + 2²
    tensor(5.)
    """

    lambda_0: float
    lambda_lag: float
    growth: float

    def __call__(self, instant: Tensor, lagged: Tensor) -> Tensor:
        norms = _by_lag(lagged).abs().sum(dim=(0, 2))
        lags = torch.arange(1, len(norms) + 1, device=norms.device, dtype=norms.dtype)
        return self.lambda_0 * instant.abs().sum() + self.lambda_lag * norms @ lags**self.growth


@dataclass(frozen=True)
class GroupOverLags:
    """√(k + 1) Σ over pairs of ‖(λ0 B0, λτ B1, …, λτ Bk)‖₂: a pair's lags come and go together.

    The factor makes it equal to `L1` for a pair whose lags all weigh the same.

    Parameters
    ----------
    lambda_0 : float
        λ0, the penalty on same-step weights.
    lambda_lag : float
        λτ, the penalty on lagged weights.

    Examples
    --------
    >>> import torch
    >>> instant, lagged = torch.ones(1, 1), torch.ones(1, 3)
    >>> GroupOverLags(lambda_0=1, lambda_lag=1)(instant, lagged)  # √4 × √4
    tensor(4.)
    """

    lambda_0: float
    lambda_lag: float

    def __call__(self, instant: Tensor, lagged: Tensor) -> Tensor:
        by_lag = _by_lag(lagged)
        squares = self.lambda_0**2 * instant.square() + self.lambda_lag**2 * by_lag.square().sum(dim=1)
        return (by_lag.shape[1] + 1) ** 0.5 * squares.clamp(min=1e-30).sqrt().sum()  # the root has no slope at zero
