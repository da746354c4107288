"""The model of `method: smooth` in plain PyTorch: several restarts of a sparse SVAR, each with a soft order."""

import numpy as np
import torch
from torch import Tensor, nn

from permsvar.models.smooth.candidates import Candidates, own_lags, snapped
from permsvar.models.smooth.determinant import LogDeterminant
from permsvar.models.smooth.soft_orders import SoftOrders
from permsvar.problem.orders import respect
from permsvar.stats.stepwise import BARRED, FORCED, FREE

#: Restarts begin this close to zero. From further out they stay in the first direction that they meet.
START = 0.02
#: The ridge of the whitening, which bounds its stretch where a cause's lags are collinear.
RIDGE = 1e-4
#: A weight survives if its size is this share of its threshold. The penalty holds the others far below that.
SURVIVES = 0.25


class SparseSVAR(nn.Module):
    """The weights of B0 and Bτ are indexed (effect, restart, candidate), in units of `Candidates.spread`.

    The parameters are the weights on each cause's whitened lags. Neighbouring lags of a smooth cause are nearly
    collinear, and Adam would otherwise never reach an effect of their difference.
    """

    #: (effect, candidate, candidate): takes the parameters to the weights.
    whitening: Tensor
    #: (effect, 1, candidate): a candidate's standard deviation given its link's other lags, and the first of those.
    partial_spread: Tensor
    link: Tensor
    #: The same shape: the constraints, and what the prior makes of a candidate's link.
    free: Tensor
    sign: Tensor
    first_threshold: Tensor
    link_cost: Tensor
    #: The same-step candidates: their effects, places and causes, and what turns each into an entry of B0.
    same_step: Tensor
    units: Tensor
    required: Tensor
    #: Each restart's recent loss, and each (effect, restart) equation's recent scale of noise.
    losses: Tensor
    noise: Tensor

    def __init__(self, candidates: Candidates, restarts: int, seed: int):
        super().__init__()
        self.candidates = candidates
        column = candidates.column[:, 1:]
        role = candidates.role[:, 1:]
        d = len(column)
        self.order = SoftOrders(restarts, d, seed)
        start = np.random.default_rng(seed).normal(0, START, (restarts, *column.shape)) * (role != BARRED)
        self.whitened = nn.Parameter(torch.tensor(start.swapaxes(0, 1), dtype=torch.float32).contiguous())
        self.register_buffer("losses", torch.full((restarts,), torch.inf))
        self.register_buffer("noise", torch.ones(d, restarts))
        #: The size at which a weight pays for its edge under the BIC.
        self.threshold = float(np.sqrt(candidates.penalty / candidates.n_windows))

        self.basis = _whitening(candidates)
        effect, place = np.nonzero((role != BARRED) & (column < d))
        cause = column[effect, place]
        self.log_determinant = LogDeterminant(d, effect, cause)
        link = candidates.same_link.argmax(axis=2)
        self.register_buffer("same_step", torch.tensor(np.stack([effect, place, cause])), persistent=False)
        self.register_buffer("link", torch.tensor(link[:, None]), persistent=False)
        link_cost = candidates.link_cost[:, None, 1:]
        is_first = (link == np.arange(link.shape[1]))[:, None]
        constants = {
            "whitening": self.basis,
            "partial_spread": 1 / np.linalg.norm(self.basis, axis=1).clip(min=1e-6)[:, None],
            "free": (role == FREE)[:, None],
            "sign": candidates.sign[:, None, 1:],
            "first_threshold": snapped(np.sqrt((candidates.penalty + link_cost.clip(max=0)) / candidates.n_windows)),
            "link_cost": snapped(is_first * link_cost.clip(min=0) / (2 * candidates.n_windows)),
            # Any scaling of the variables leaves det(I − B0) as it is. This one keeps its entries near 1.
            "units": candidates.spread[cause, 0] / candidates.spread[effect, 1 + place],
            "required": role[effect, place] == FORCED,
        }
        for name, array in constants.items():
            self.register_buffer(name, torch.tensor(array, dtype=torch.float32), persistent=False)

    def parameters_of(self, restarts: slice) -> Tensor:
        """Return these restarts' parameters. Once the orders are frozen, B0 is masked by them."""
        whitened = self.whitened[:, restarts]
        if self.order.frozen is None:
            return whitened
        return whitened * self._allowed(self.order.frozen[restarts])

    def _allowed(self, orders: np.ndarray) -> Tensor:
        """Return (effect, restart, candidate): 0 for a same-step cause that comes after its effect, else 1."""
        effect, place, cause = self.same_step
        positions = torch.tensor(np.argsort(orders, axis=1), device=effect.device)
        allowed = self.whitened.new_ones(len(self.whitened), len(positions), self.whitened.shape[2])
        allowed[effect, :, place] = (positions[:, cause] < positions[:, effect]).T.to(allowed)
        return allowed

    def forward(self, slots: Tensor, whitened: Tensor) -> Tensor:
        """Take (effect, slot, ·) whitened values, or a root of their covariance, to (effect, restart, ·) residuals."""
        return torch.baddbmm(slots[:, :1], whitened, slots[:, 1:], alpha=-1)

    def slots(self, windows: Tensor) -> Tensor:
        """Return the (effect, slot, window) values of windows, without the effect's past, and whitened."""
        candidates = self.candidates
        flat = windows.flatten(1).T.contiguous()
        own = flat[own_lags(len(candidates.column), len(flat))]
        values = torch.baddbmm(flat[candidates.column], flat.new_tensor(candidates.past), own, alpha=-1)
        values /= flat.new_tensor(candidates.spread)[..., None]
        return torch.cat([values[:, :1], self.whitening @ values[:, 1:]], dim=1)

    def predict(self, windows: Tensor) -> Tensor:
        """Return the (window, effect) fitted values of the best restart, under its hard order."""
        residuals = self(self.slots(windows), self.best_parameters()[1])[:, 0].T
        return windows[:, 0] - residuals * windows.new_tensor(self.candidates.spread[:, 0])

    def log_jacobian(self, whitened: Tensor) -> Tensor | float:
        """Return each restart's log|det(I − B0)|. It is 0 once an order masks B0."""
        if self.order.frozen is not None:
            return 0.0
        effect, place, _ = self.same_step
        # A same-step weight is its own parameter times a constant.
        weights = whitened[effect, :, place] * self.whitening[effect, place, place, None]
        return self.log_determinant(weights * self.units[:, None])

    def sizes(self, whitened: Tensor, noise: Tensor) -> Tensor:
        """Return what each weight adds to its link's other lags, beside the (effect, restart) scale of the noise.

        That is about its t statistic over √n.
        """
        return whitened @ self.whitening * self.partial_spread / noise[..., None]

    def link_sizes(self, whitened: Tensor) -> Tensor:
        """Return, at each link's first candidate, the standard deviation of all that the link adds."""
        squares = torch.zeros_like(whitened).scatter_add(2, self.link.expand_as(whitened), whitened.square())
        return (squares + 1e-12).sqrt()

    def leading(self, sizes: Tensor) -> Tensor:
        """Return which of the (effect, restart, candidate) sizes is the largest of its link."""
        sizes = sizes.detach().abs()
        link = self.link.expand_as(sizes)
        return sizes == torch.zeros_like(sizes).scatter_reduce(2, link, sizes, "amax").gather(2, link)

    def orders(self) -> np.ndarray:
        """Return each restart's hard order, which obeys the required edges."""
        if self.order.frozen is not None:
            return self.order.frozen
        orders = self.order.nearest()
        effect, _, cause = self.same_step[:, self.required > 0].cpu().numpy()
        if not len(effect):
            return orders
        required = np.zeros((orders.shape[1],) * 2, bool)
        required[effect, cause] = True
        return np.array([respect(order, required) for order in orders])

    def best(self) -> tuple[int, np.ndarray]:
        """Return the restart with the lowest loss, and its hard order. Rounding does not choose among equals."""
        best = int((self.losses <= self.losses.min() + self.threshold**2 / 8).int().argmax())
        return best, self.orders()[best]

    def best_parameters(self) -> tuple[int, Tensor]:
        """Return the best restart, and its (effect, 1, candidate) parameters with B0 masked by its hard order."""
        best, order = self.best()
        return best, self.whitened[:, best, None] * self._allowed(order[None])

    @torch.no_grad()
    def weights(self) -> np.ndarray:
        """Return the best restart's standardised weights as (lag, effect, cause)."""
        weights = self.best_parameters()[1] @ self.whitening
        return self.candidates.expand(weights[:, 0].cpu().double().numpy())

    @torch.no_grad()
    def surviving(self) -> tuple[np.ndarray, np.ndarray]:
        """Return which (effect, candidate) weights of the best restart are edges, and the size of each one's link."""
        best, whitened = self.best_parameters()
        noise = self.noise[:, best, None, None]
        link_sizes = self.link_sizes(whitened).gather(2, self.link) / noise
        link_survives = link_sizes > SURVIVES * self.first_threshold
        lag_survives = (whitened @ self.whitening).abs() / noise > SURVIVES * self.first_threshold
        kept = (link_survives & lag_survives & (self.free > 0))[:, 0].cpu().numpy()
        kept |= self.candidates.role[:, 1:] == FORCED
        return self.candidates.explaining(kept), link_sizes[:, 0].cpu().double().numpy()


def _whitening(candidates: Candidates) -> np.ndarray:
    """Return U⁻¹ for each effect, where U Uᵀ is the correlation among the lags of each cause and U is upper triangular.

    Each lag is thus replaced by its innovation given the earlier ones, and zeroing the same-step parameter zeroes just
    the same-step weight.
    """
    used = candidates.role[:, 1:] != BARRED
    within_links = snapped(candidates.correlation[:, 1:, 1:]) * candidates.same_link * used[:, None] * used[:, :, None]
    size = used.shape[1]
    within_links[:, np.arange(size), np.arange(size)] = 1 + RIDGE
    upper = np.linalg.cholesky(within_links[:, ::-1, ::-1])[:, ::-1, ::-1]
    return snapped(np.linalg.inv(upper)) * used[:, None]
