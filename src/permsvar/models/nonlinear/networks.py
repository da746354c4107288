"""Every variable's nonlinear function of its inputs, evaluated in one batch. `graph.mechanism` gives the formula."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn

from permsvar.graph.mechanism import BASIS, CLIP, basis
from permsvar.models.order import SoftOrder


def _tensor(array: np.ndarray) -> Tensor:
    return torch.tensor(array, dtype=torch.float32)


class Networks(nn.Module):
    """A starting model plus a trained change: to its curves, and by a small MLP for each variable.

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
    products: Tensor

    def __init__(
        self, start: Mapping[str, np.ndarray], noise: np.ndarray, free: np.ndarray, hidden_units: int, order: SoftOrder
    ):
        """`free` masks the (effect, slot) that training may use. While `order` is soft it gates the same-step slots."""
        super().__init__()
        self.start = start
        self.order = order
        d, slots = free.shape
        self.register_buffer("inputs", torch.tensor(np.maximum(start["inputs"], 0)))
        self.register_buffer("middle", _tensor(start["middle"][:, None]))
        self.register_buffer("width", _tensor(start["width"][:, None]))
        self.register_buffer("noise", _tensor(noise[:, None]))
        self.register_buffer("free", _tensor(free[:, None]))
        self.register_buffer("start_bias", _tensor(start["bias"][:, None]))
        self.register_buffer("start_curves", _tensor(start["curves"] / noise[:, None, None]))
        self.register_buffer("products", _tensor(start["products"] / noise[:, None, None]))
        spread = _tensor(np.maximum(free.sum(axis=1), 1) ** -0.5)[:, None, None]
        self.bias = nn.Parameter(torch.zeros(d, 1))
        self.curves = nn.Parameter(torch.zeros(start["curves"].shape))
        self.hidden = nn.Parameter(torch.randn(d, hidden_units, slots, generator=order.generator) * spread)
        self.hidden_bias = nn.Parameter(torch.randn(d, hidden_units, 1, generator=order.generator))
        self.output = nn.Parameter(torch.zeros(d, 1, hidden_units))

    def forward(self, windows: Tensor, gates: Tensor | None = None) -> Tensor:
        """Return the residuals (effect, window) in units of `noise`. `gates` scales each (effect, slot)."""
        (d, slots), z = self.inputs.shape, windows.permute(1, 2, 0).contiguous()
        features = basis(z, self.middle, self.width, torch).flatten(0, 1)
        features = features.index_select(0, self.inputs.flatten()).view(d, slots, BASIS, -1)
        clipped = features[:, :, 0].clamp(-CLIP, CLIP)
        if gates is None and self.order.hard is None:
            gates = self._soft_gates()
        if gates is not None:
            features = features * gates[..., None, None]
            clipped = clipped * gates[..., None]
        left = (z[0] - self.start_bias) / self.noise - (self.products.bmm(clipped) * clipped).sum(dim=1)
        curves = self.start_curves.addcmul(self.curves, self.free.mT).view(d, 1, -1).bmm(features.flatten(1, 2))
        units = torch.baddbmm(self.hidden_bias, self.hidden * self.free, clipped).tanh()
        return left - self.bias - torch.baddbmm(curves, self.output, units).squeeze(1)

    def _soft_gates(self) -> Tensor:
        """Return 1 for a lagged slot, and for a same-step one PᵀLP: how surely its cause comes before the effect."""
        p = self.order()
        before = p.T @ (p.cumsum(dim=0) - p)
        d = len(p)
        return torch.where(self.inputs < d, before.gather(1, self.inputs % d), 1.0)

    def arrays(self, improved: np.ndarray) -> dict[str, np.ndarray]:
        """Return the model in float64. Variables outside the mask `improved` stay as they started."""
        trained = {name: value.detach().cpu().double().numpy() for name, value in self.named_parameters(recurse=False)}
        free = self.free.cpu().double().numpy()
        start = self.start
        units = self.noise.cpu().double().numpy() * improved[:, None]
        return dict(start) | {
            "bias": start["bias"] + (units * trained["bias"])[:, 0],
            "curves": start["curves"] + units[..., None] * trained["curves"] * free.swapaxes(1, 2),
            "hidden": trained["hidden"] * free,
            "hidden_bias": trained["hidden_bias"][..., 0],
            "output": units * trained["output"][:, 0],
        }
