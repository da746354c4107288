"""The scale that a model works on, and the way back to the data's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri


@dataclass(frozen=True, eq=False)
class Scale:
    """Means over `resample` rows, then `transform` of each value, then first differences if `difference`."""

    transform: str = "none"
    difference: bool = False
    resample: int = 1
    #: For "rank": each column's values at evenly spaced quantiles, shape (quantiles, d).
    knots: np.ndarray | None = None

    @property
    def label(self) -> str:
        """Say what a weight on this scale relates."""
        label = {"none": "data units", "log": "natural logarithms", "rank": "normal scores of ranks"}[self.transform]
        if self.difference:
            label = f"differences of {label}"
        return label if self.resample == 1 else f"{label}, means of {self.resample} rows"

    def forward(self, values: np.ndarray) -> np.ndarray:
        """Apply `transform` to values of shape (..., d). Resampling and differencing are the caller's."""
        if self.transform == "rank":
            return np.stack([np.interp(values[..., i], *pair) for i, pair in enumerate(self._curves)], axis=-1)
        return np.log(values) if self.transform == "log" else values

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """Undo `forward`. On the rank scale the result stays within the range that was seen."""
        if self.transform == "rank":
            return np.stack([np.interp(values[..., i], z, x) for i, (x, z) in enumerate(self._curves)], axis=-1)
        return np.exp(values) if self.transform == "log" else values

    @cached_property
    def _curves(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each column's distinct knots and the normal scores of their mid-ranks."""
        assert self.knots is not None
        curves = []
        for column in self.knots.T:
            distinct, counts = np.unique(column, return_counts=True)
            curves.append((distinct, ndtri((np.cumsum(counts) - counts / 2) / len(column))))
        return curves
