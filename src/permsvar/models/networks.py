"""Every variable's nonlinear function of its inputs, evaluated in one batch. `graph.mechanism` gives the formula."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn

from permsvar.graph.mechanism import CLIP, basis
from permsvar.models.order import SoftOrder


def _tensor(array: np.ndarray) -> Tensor:
    return torch.tensor(array, dtype=torch.float32)


class Networks(nn.Module):
    """A starting model plus a trained change: to its curves and products, and by a small MLP for each variable.

    The change is in units of the start's residuals, `noise`. One learning rate then suits both a river, whose past
    leaves a millionth of its variance, and white noise.
    """

    inputs: Tensor
    middle: Tensor
    width: Tensor
    noise: Tensor
    free: Tensor
    start_bias: Tensor
    start_curves: Tensor
    start_products: Tensor

    def __init__(
        self, start: Mapping[str, np.ndarray], noise: np.ndarray, free: np.ndarray, hidden_units: int, order: SoftOrder
    ):
        """`free` masks the (effect, slot) that training may use. While `order` is soft it gates the same-step slots."""
        super().__init__()
        self.start, self.order = start, order
        d, slots = free.shape
        self.register_buffer("inputs", torch.tensor(np.maximum(start["inputs"], 0)))
        for name in ("middle", "width"):
            self.register_buffer(name, _tensor(start[name][start["inputs"] % d][:, None]))
        for name in ("bias", "curves", "products"):
            self.register_buffer(f"start_{name}", _tensor(start[name]))
        self.register_buffer("noise", _tensor(noise[:, None]))
        self.register_buffer("free", _tensor(free))
        spread = _tensor(np.maximum(free.sum(axis=1), 1) ** -0.5)[:, None, None]
        self.bias = nn.Parameter(torch.zeros(d))
        self.curves = nn.Parameter(torch.zeros(start["curves"].shape))
        self.products = nn.Parameter(torch.zeros(d, slots, slots))
        self.hidden = nn.Parameter(torch.randn(d, slots, hidden_units, generator=order.generator) * spread)
        self.hidden_bias = nn.Parameter(torch.randn(d, 1, hidden_units, generator=order.generator))
        self.output = nn.Parameter(torch.zeros(d, hidden_units, 1))

    def forward(self, windows: Tensor, gates: Tensor | None = None) -> Tensor:
        """Return the residuals (effect, window) in units of `noise`. `gates` scales each (effect, slot)."""
        z = windows.flatten(1)[:, self.inputs].transpose(0, 1)  # (effect, window, slot)
        features, clipped = basis(z, self.middle, self.width, torch), z.clamp(-CLIP, CLIP)
        if gates is None and self.order.hard is None:
            gates = self._soft_gates()
        if gates is not None:
            features, clipped = features * gates[:, None, :, None], clipped * gates[:, None]
        features, free, noise = features.flatten(2), self.free[..., None], self.noise[..., None]
        curves = (self.start_curves / noise + self.curves * free).flatten(1)[..., None]
        products = self.start_products / noise + self.products * (self.start_products != 0)
        units = torch.baddbmm(self.hidden_bias, clipped, self.hidden * free).tanh()
        fitted = torch.baddbmm(features @ curves, units, self.output)[..., 0] + (clipped @ products * clipped).sum(2)
        return (windows[:, 0].T - self.start_bias[:, None]) / self.noise - self.bias[:, None] - fitted

    def _soft_gates(self) -> Tensor:
        """Return 1 for a lagged slot, and for a same-step one PᵀLP: how surely its cause comes before the effect."""
        p = self.order()
        before, d = p.T @ (p.cumsum(dim=0) - p), len(p)
        return torch.where(self.inputs < d, before.gather(1, self.inputs % d), 1.0)

    def arrays(self, improved: np.ndarray) -> dict[str, np.ndarray]:
        """Return the model in float64. Variables outside the mask `improved` stay as they started."""
        trained = {name: value.detach().cpu().double().numpy() for name, value in self.named_parameters(recurse=False)}
        free, start = self.free.cpu().double().numpy()[..., None], self.start
        units = (self.noise.cpu().double().numpy() * improved[:, None])[..., None]
        return dict(start) | {
            "bias": start["bias"] + units[:, 0, 0] * trained["bias"],
            "curves": start["curves"] + units * trained["curves"] * free,
            "products": start["products"] + units * trained["products"] * (start["products"] != 0),
            "hidden": trained["hidden"] * free,
            "hidden_bias": trained["hidden_bias"][:, 0],
            "output": (units * trained["output"])[..., 0],
        }
