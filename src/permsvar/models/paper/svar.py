"""The paper's model as a plain PyTorch module."""

import numpy as np
import torch
from torch import Tensor, nn

from permsvar.models.order import SoftOrder
from permsvar.models.paper.triangular import triangular_mask
from permsvar.problem.constraints import Constraints
from permsvar.problem.orders import precedence


def _side_by_side(by_lag: np.ndarray) -> Tensor:
    """Turn (lag, effect, cause) into (effect, lag * d + cause)."""
    return torch.tensor(np.hstack(list(by_lag)), dtype=torch.float32)


class LinearSVAR(nn.Module):
    """The paper's model: x_t = B̃0 x_t + Σ Bτ x_(t−τ) + e_t, where B̃0 = Pᵀ tril(P B0 Pᵀ) P.

    A call returns B̃0, and the filter A that takes a flat window z to its residuals A z. The weights start at zero.

    Parameters
    ----------
    order : SoftOrder
        It gives the permutation P, and the number of variables.
    max_lag : int
        The number of lagged matrices Bτ.

    Examples
    --------
    >>> from permsvar.models.order import SoftOrder
    >>> same_step, filter_ = LinearSVAR(SoftOrder(n_vars=3), max_lag=2)()
    >>> same_step.shape, filter_.shape
    (torch.Size([3, 3]), torch.Size([3, 9]))
    """

    eye: Tensor
    limits: Tensor | None
    gates: Tensor | None

    def __init__(self, order: SoftOrder, max_lag: int):
        super().__init__()
        d = len(order.logits)
        self.order = order
        #: B0, indexed (effect, cause).
        self.instant = nn.Parameter(torch.zeros(d, d))
        #: [B1 … Bk] side by side.
        self.lagged = nn.Parameter(torch.zeros(d, max_lag * d))
        self.register_buffer("eye", torch.eye(d), persistent=False)
        self.register_buffer("limits", None, persistent=False)
        self.register_buffer("gates", None, persistent=False)

    def forward(self) -> tuple[Tensor, Tensor]:
        """Return B̃0, and the filter A of shape (d, D) that takes a flat window z to its residuals A z."""
        masked = triangular_mask(self.order(), self.instant)
        if self.gates is not None:
            masked = masked * self.gates[0] + self.instant * self.gates[1]
        return masked, torch.cat([self.eye - masked, -self.lagged], dim=1)

    @torch.no_grad()
    def randomize(self) -> None:
        """Draw Λ and B0 standard normal, and Bτ uniform in ±1/√(dk).

        The authors' program draws them in this order from the stream that then gives the noise, so a seed here
        repeats its run with that seed.
        """
        generator = self.order.generator
        bound = max(self.lagged.shape[1], 1) ** -0.5
        self.order.logits.normal_(generator=generator)
        self.instant.normal_(generator=generator)
        self.lagged.uniform_(-bound, bound, generator=generator)

    @torch.no_grad()
    def set_weights(self, weights: np.ndarray) -> None:
        """Take weights indexed (lag, effect, cause)."""
        self.instant.copy_(torch.tensor(weights[0]))
        self.lagged.copy_(_side_by_side(weights)[:, len(self.eye) :])
        self.project()

    def weights(self) -> np.ndarray:
        """Return the weights as (lag, effect, cause), with B0 masked by the hard order and so acyclic."""
        instant, lagged = (p.detach().cpu().double().numpy() for p in (self.instant, self.lagged))
        by_lag = lagged.reshape(len(instant), -1, len(instant)).transpose(1, 0, 2)
        return np.concatenate([np.where(precedence(self.order.current()), instant, 0.0)[None], by_lag])

    def constrain(self, constraints: Constraints) -> None:
        """Hold forbidden weights at zero and signed ones on their side, and let required ones bypass the mask."""
        allowed = constraints.allowed.copy()
        required = constraints.required_same_step
        np.fill_diagonal(allowed[0], True)  # as published, only the hard order clears the diagonal
        self.order.required = required
        if allowed.all() and not required.any() and not constraints.sign.any():
            self.gates = self.limits = None
            return
        self.gates = torch.tensor(np.stack([allowed[0] & ~required, required]), dtype=torch.float32)
        low = np.where(allowed & (constraints.sign <= 0), -np.inf, 0.0)
        high = np.where(allowed & (constraints.sign >= 0), np.inf, 0.0)
        self.limits = torch.stack([_side_by_side(low), _side_by_side(high)])
        self.project()

    @torch.no_grad()
    def project(self) -> None:
        """Put the weights back within the constraints, as after an optimiser's step."""
        if self.limits is not None:
            self.instant.clamp_(*self.limits[..., : len(self.eye)])
            self.lagged.clamp_(*self.limits[..., len(self.eye) :])
