"""A fitted nonlinear model in NumPy, so that a saved graph forecasts without torch.

Each variable has K input slots. With z its standardised inputs and c the same clipped to ±CLIP, it is

    bias + Σ_k curves[k] · basis(z_k) + cᵀ products c + output · tanh(hidden c + hidden_bias).

Only the basis's linear term grows without bound, so forecasts outside the data's range stay tame.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from permsvar.core.errors import InputError

FORMAT = 1
CLIP = 4.0
#: The basis's size. Its first MONOTONE functions rise with their input.
BASIS, MONOTONE = 6, 2
KEYS = (
    *("center", "scale", "middle", "width", "quantiles", "inputs"),
    *("bias", "curves", "products", "hidden", "hidden_bias", "output"),
)


def basis(z: Any, middle: Any, width: Any, xp: Any = np) -> Any:
    """Return z and five Chebyshev polynomials of a squashed z, on a new second-last axis. `xp` is numpy or torch."""
    u = xp.tanh((z - middle) / width)
    terms = [u, 2 * u * u - 1]
    while len(terms) < BASIS - 1:
        terms.append(2 * u * terms[-1] - terms[-2])
    return xp.stack([z, *terms], -2)


class Mechanism:
    """Evaluates `Estimate.mechanism`. Variables are indices, and values are on the model's scale."""

    def __init__(self, arrays: Mapping[str, np.ndarray]):
        if int(arrays.get("format", 0)) > FORMAT:
            raise InputError("this graph's nonlinear model was saved by a newer permsvar: upgrade to use it")
        if missing := [key for key in KEYS if key not in arrays]:
            raise InputError(f"this graph's nonlinear model lacks {', '.join(missing)}: fit it again")
        self.arrays = arrays
        self.center, self.scale = arrays["center"], arrays["scale"]
        #: (effect, slot): lag * d + cause, or -1 in an empty slot.
        self.inputs = arrays["inputs"]

    def predict(self, windows: np.ndarray, effects: Sequence[int] | np.ndarray | None = None) -> np.ndarray:
        """Predict `windows[:, 0, effects]` from windows of shape (n, max_lag + 1, d). Only parents are read."""
        chosen = np.arange(len(self.center)) if effects is None else np.asarray(effects, int)
        lags, causes = np.divmod(self.inputs[chosen], len(self.center))
        z = (windows[:, lags, causes] - self.center[causes]) / self.scale[causes]
        return self._evaluate(np.where(self.inputs[chosen] >= 0, z, 0.0).transpose(1, 2, 0), chosen).T

    def response(self, cause: int, effect: int, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the cause's 1% to 99% quantiles and the effect's change over them, other parents at their means."""
        x, y = self.responses(np.array([cause]), np.array([effect]), np.array([lag]))
        return x[0], y[0]

    def responses(self, causes: np.ndarray, effects: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `response` of many edges, as two arrays (edge, point)."""
        z = self.arrays["quantiles"][causes]
        slots = self.inputs[effects] == (lags * len(self.center) + causes)[:, None]
        y = self._evaluate(slots[..., None] * z[:, None], effects)
        y = y - y[:, :1]  # so that a flat response is exactly 0, which rounding in the mean would spoil
        return self.center[causes, None] + self.scale[causes, None] * z, y - y.mean(axis=1, keepdims=True)

    def _evaluate(self, z: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """Take standardised inputs (effect, slot, n) to predictions (effect, n)."""
        part = {key: self.arrays[key][effects] for key in KEYS[6:]}
        causes = self.inputs[effects, :, None] % len(self.center)
        features, clipped = basis(z, self.arrays["middle"][causes], self.arrays["width"][causes]), z.clip(-CLIP, CLIP)
        units = np.tanh(part["hidden"] @ clipped + part["hidden_bias"][..., None])
        total = part["bias"][:, None] + np.einsum("ekb,ekbn->en", part["curves"], features)
        total += (part["products"] @ clipped * clipped).sum(axis=1) + np.einsum("eh,ehn->en", part["output"], units)
        return self.center[effects, None] + self.scale[effects, None] * total
