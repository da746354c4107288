"""The scale that a model works on, and the way back to the data's units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.special import ndtri

Transform = Literal["none", "log", "rank"]
_LABELS = {"none": "data units", "log": "natural logarithms", "rank": "normal scores of ranks"}


def _one_or_each(setting: Any) -> Any:
    """Return the one value that all columns share, or else an array with each column's."""
    values = np.asarray(setting)
    return values.flat[0].item() if (values == values.flat[0]).all() else values


@dataclass(frozen=True, eq=False)
class Scale:
    """Means over `resample` rows, then `transform` of each value, then first differences where `difference`.

    `transform` and `difference` are one value if all columns share it, and otherwise an array of shape (d,). Either
    way, the masks `is_log`, `is_ranked` and `is_differenced` broadcast along a last axis of columns.
    """

    transform: str | np.ndarray = "none"
    difference: bool | np.ndarray = False
    resample: int = 1
    #: If any column is ranked: each column's values at evenly spaced quantiles, shape (quantiles, d).
    knots: np.ndarray | None = None

    @classmethod
    def by_column(
        cls,
        transform: str | Sequence[str],
        difference: bool | Sequence[bool],
        resample: int = 1,
        knots: np.ndarray | None = None,
    ) -> "Scale":
        """Return the scale with these settings, each one value or a list with each column's."""
        return cls(_one_or_each(transform), _one_or_each(difference), resample, knots)

    @property
    def is_log(self) -> np.ndarray:
        return np.asarray(self.transform == "log")

    @property
    def is_ranked(self) -> np.ndarray:
        return np.asarray(self.transform == "rank")

    @property
    def is_differenced(self) -> np.ndarray:
        return np.asarray(self.difference)

    @property
    def is_transformed(self) -> bool:
        """Whether `forward` changes any column."""
        return bool(np.any(self.transform != "none"))

    @property
    def lost_rows(self) -> int:
        """The rows that differencing takes from the start of a recording."""
        return int(self.is_differenced.any())

    def of(self, column: int) -> "Scale":
        """Return the scale of one column."""
        transform = self.transform if isinstance(self.transform, str) else str(self.transform[column])
        difference = bool(self.is_differenced[column] if self.is_differenced.ndim else self.difference)
        knots = None if self.knots is None else self.knots[:, [column]]
        return Scale(transform, difference, self.resample, knots)

    @property
    def label(self) -> str:
        """Say what a weight on this scale relates."""
        is_shared = isinstance(self.transform, str) and not self.is_differenced.ndim
        return self._with_means(self._unit if is_shared else "each variable's own scale")

    def edge_labels(self, causes: np.ndarray, effects: np.ndarray, n_columns: int) -> list[str]:
        """Say what the weight of each edge relates, as in "data units → natural logarithms" if its ends differ."""
        units = [self.of(column)._unit for column in range(n_columns)]
        ends = (dict.fromkeys([units[cause], units[effect]]) for cause, effect in zip(causes, effects, strict=True))
        return [self._with_means(" → ".join(distinct)) for distinct in ends]

    @property
    def _unit(self) -> str:
        return "differences of " * self.lost_rows + _LABELS[str(self.transform)]

    def _with_means(self, label: str) -> str:
        return label if self.resample == 1 else f"{label}, means of {self.resample} rows"

    def forward(self, values: np.ndarray) -> np.ndarray:
        """Apply `transform` to values of shape (..., d). Resampling and differencing are the caller's."""
        if not self.is_transformed:
            return values
        result = np.log(values, out=np.array(values, float), where=self.is_log)
        for column, (quantiles, scores) in self._curves.items():
            result[..., column] = np.interp(values[..., column], quantiles, scores)
        return result

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """Undo `forward`. On the rank scale the result stays within the range that was seen."""
        if not self.is_transformed:
            return values
        result = np.exp(values, out=np.array(values, float), where=self.is_log)
        for column, (quantiles, scores) in self._curves.items():
            result[..., column] = np.interp(values[..., column], scores, quantiles)
        return result

    def changes(self, rows: np.ndarray) -> np.ndarray:
        """Difference the columns that are differenced, in (step, ..., d) rows. The first `lost_rows` go."""
        if not self.lost_rows:
            return rows
        return np.where(self.is_differenced, np.diff(rows, axis=0), rows[1:])

    def levels(self, steps: np.ndarray, last: np.ndarray | float = 0.0) -> np.ndarray:
        """Undo `changes` for (step, ..., d) values that follow the row `last`."""
        if not self.lost_rows:
            return steps
        return np.where(self.is_differenced, last + steps.cumsum(axis=0), steps)

    @cached_property
    def _curves(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Return each ranked column's distinct knots and the normal scores of their mid-ranks."""
        if self.knots is None:
            return {}
        curves = {}
        for column in np.flatnonzero(np.broadcast_to(self.is_ranked, self.knots.shape[1])).tolist():
            distinct, counts = np.unique(self.knots[:, column], return_counts=True)
            curves[column] = (distinct, ndtri((np.cumsum(counts) - counts / 2) / len(self.knots)))
        return curves
