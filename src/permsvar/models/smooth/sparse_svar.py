"""The model of `method: smooth` in plain PyTorch: several restarts of a sparse SVAR, each with a soft order."""

import numpy as np
import torch
from torch import Tensor, nn

from permsvar.models.smooth.candidates import Candidates, snapped
from permsvar.models.smooth.determinant import LogDeterminant
from permsvar.models.smooth.soft_orders import SoftOrders
from permsvar.problem.orders import respect
from permsvar.stats.stepwise import BARRED, FORCED, FREE

#: Restarts begin this close to zero. From further out they stay in the first direction that they meet.
START = 0.02
#: Adam works on whitened candidates, as neighbouring lags are nearly collinear. This bounds the stretch.
DAMPING = 0.1


class SparseSVAR(nn.Module):
    """The weights of B0 and Bτ are indexed (effect, restart, candidate), in units of `Candidates.spread`."""

    whitening: Tensor
    free: Tensor
    sign: Tensor
    #: The same-step candidates: their effects, places and causes, and what turns each into an entry of B0.
    same_step: Tensor
    units: Tensor
    required: Tensor

    def __init__(self, candidates: Candidates, restarts: int, seed: int):
        super().__init__()
        self.candidates = candidates
        column, role, spread = candidates.column[:, 1:], candidates.role[:, 1:], candidates.spread
        d, used = len(column), role != BARRED
        self.order = SoftOrders(restarts, d, seed)
        start = np.random.default_rng(seed).normal(0, START, (restarts, *column.shape))
        self.whitened = nn.Parameter(torch.tensor(start.swapaxes(0, 1), dtype=torch.float32).contiguous())
        values, vectors = np.linalg.eigh(candidates.correlation[:, 1:, 1:] * used[:, None] * used[:, :, None])
        whitening = (vectors / np.sqrt(values + DAMPING)[:, None]) @ vectors.mT * used[:, None]
        effect, place = np.nonzero(used & (column < d))
        cause = column[effect, place]
        self.log_determinant = LogDeterminant(d, effect, cause)
        self.register_buffer("same_step", torch.tensor(np.stack([effect, place, cause])), persistent=False)
        for name, array in {
            "whitening": snapped(whitening),
            "free": (role == FREE)[:, None],
            "sign": candidates.sign[:, None, 1:],
            # Any scaling of the variables leaves det(I − B0) as it is. This one keeps its entries near 1.
            "units": spread[cause, 0] / spread[effect, 1 + place],
            "required": role[effect, place] == FORCED,
        }.items():
            self.register_buffer(name, torch.tensor(array, dtype=torch.float32), persistent=False)

    def forward(self, root: Tensor, restarts: slice) -> tuple[Tensor, Tensor, Tensor]:
        """Return the weights, the (effect, restart) residual variances, and each restart's negative log-likelihood.

        That is ½ Σ log variance − log|det(I − B0)| for each window, up to a constant, and holds for cycles too.
        """
        weights = self.whitened[:, restarts] @ self.whitening
        variances = torch.baddbmm(root[:, :1], weights, root[:, 1:], alpha=-1).square().sum(dim=2) + 1e-10
        effect, place, _ = self.same_step
        log_determinants = self.log_determinant(weights[effect, :, place] * self.units[:, None])
        return weights, variances, 0.5 * variances.log().sum(dim=0) - log_determinants

    def best(self) -> tuple[int, np.ndarray]:
        """Return the restart whose hard order has the best penalised likelihood, and that order."""
        effect, _, cause = self.same_step[:, self.required > 0].cpu().numpy()
        orders = self.order.nearest()
        if len(effect):
            required = np.zeros((orders.shape[1],) * 2, bool)
            required[effect, cause] = True
            orders = np.array([respect(order, required) for order in orders])
        best = int(self.candidates.scores(orders).round(3).argmin())  # the first of equals, whatever the rounding
        return best, orders[best]

    def weights(self) -> np.ndarray:
        """Return the best restart's standardised weights as (lag, effect, cause), with B0 masked by its hard order."""
        best, order = self.best()
        weights = (self.whitened[:, best, None] @ self.whitening)[:, 0].detach().cpu().double().numpy()
        column, position = self.candidates.column[:, 1:], np.argsort(order)
        return self.candidates.expand(
            weights * ((column >= len(order)) | (position[column % len(order)] < position[:, None]))
        )
