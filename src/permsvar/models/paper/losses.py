"""Losses of the linear model. Each takes the filter A, of shape (d, D), whose residuals are e = A z for a window z."""

from typing import Any

import torch
from torch import Tensor, nn

from permsvar.core.errors import InputError
from permsvar.models.paper.triangular import lower_times, upper_times


class MomentFactor:
    """The batch that stands for every window at once: the lower-triangular L with L Lᵀ = G, the moment matrix.

    Near a unit root, tr(AGAᵀ) is a small difference of large terms, and float32 loses it. ‖AL‖² is a sum of squares
    and needs half the digits. So float64 is used once, here on the host, and never on the device.

    Parameters
    ----------
    lower : Tensor of shape (D, D)
        L, where D = (max_lag + 1) × variables. `MomentFactor.of` computes it from G.

    Examples
    --------
    >>> MomentFactor.of([[4.0, 0.0], [0.0, 9.0]]).lower.diagonal()
    tensor([2., 3.])
    """

    def __init__(self, lower: Tensor):
        self.lower = lower

    @classmethod
    def of(cls, gram: Any, dtype: torch.dtype = torch.float32) -> "MomentFactor":
        """Factorise a moment matrix, given as an array or a tensor. It may be singular."""
        gram = torch.as_tensor(gram).cpu().to(torch.float64, copy=True)
        diagonal = gram.diagonal().clamp(min=1e-30)
        for jitter in (1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3):
            gram.diagonal().copy_(diagonal * (1 + jitter))
            lower, failed = torch.linalg.cholesky_ex(gram)
            if not failed:
                return cls(lower.masked_fill_(lower.abs() < 1e-15 * diagonal.sqrt()[:, None], 0.0).to(dtype))
        raise ValueError("the moment matrix is not positive semi-definite")

    def to(self, *args: Any, **kwargs: Any) -> "MomentFactor":
        """Move or convert in place, as `Module.to` does: Lightning asks at every step, and only the first costs."""
        self.lower = self.lower.to(*args, **kwargs)
        return self


class _FactorSquares(torch.autograd.Function):
    """weight * ‖AL‖², at the cost of one full product for both passes."""

    @staticmethod
    def forward(ctx: Any, filter_: Tensor, lower: Tensor, weight: float) -> Tensor:
        residuals = upper_times(lower.T, filter_.T)
        ctx.save_for_backward(lower, residuals)
        ctx.weight = weight
        return residuals.square().sum() * weight

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return lower_times(*ctx.saved_tensors).mul_(gradient * (2 * ctx.weight)).T, None, None


class SquaredError(nn.Module):
    """The squared residuals, averaged over windows, summed over variables and multiplied by `weight`.

    Parameters
    ----------
    weight : float
        1 for the sum over the variables, or 1 / d for their mean.

    Examples
    --------
    >>> import torch
    >>> windows = torch.tensor([[[1.0, 2.0]]])  # one window of two variables, at lag 0 alone
    >>> SquaredError(weight=1.0)(torch.eye(2), windows)
    tensor(5.)
    """

    def __init__(self, weight: float):
        super().__init__()
        self.weight = weight

    def forward(self, filter_: Tensor, batch: Tensor | MomentFactor) -> Tensor:
        if isinstance(batch, MomentFactor):
            return _FactorSquares.apply(filter_, batch.lower, self.weight)
        return (batch.flatten(1) @ filter_.T).square().sum() * (self.weight / len(batch))


class StudentT(nn.Module):
    """Twice the negative Student-t log-likelihood, up to a constant, with unit scale and a location for each variable.

    With many degrees of freedom it is the squared error, so λ keeps its meaning. A learned scale would shrink with the
    residuals, and the penalty would lose its hold.

    Parameters
    ----------
    weight : float
        1 for the sum over the variables, or 1 / d for their mean.
    n_vars : int
        The number of variables.
    degrees_of_freedom : float
        ν in (ν + 1) log(1 + e² / ν). Fewer means heavier tails.

    Examples
    --------
    >>> import torch
    >>> loss = StudentT(weight=1.0, n_vars=1, degrees_of_freedom=4)
    >>> round(loss(torch.eye(1), torch.tensor([[[2.0]]])).item(), 3)  # 5 log 2
    3.466
    """

    def __init__(self, weight: float, n_vars: int, degrees_of_freedom: float):
        super().__init__()
        self.weight = weight
        self.degrees_of_freedom = degrees_of_freedom
        #: Bursts pull a column's mean away from its usual level.
        self.location = nn.Parameter(torch.zeros(n_vars))

    def forward(self, filter_: Tensor, batch: Tensor | MomentFactor) -> Tensor:
        if isinstance(batch, MomentFactor):
            raise InputError("loss student_t needs the rows, not their moments: give it batches of windows")
        nu = self.degrees_of_freedom
        residuals = batch.flatten(1) @ filter_.T - self.location
        return (residuals.square() / nu).log1p().sum() * ((nu + 1) * self.weight / len(batch))
