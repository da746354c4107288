"""A bounded sample of windows, for what moments cannot show: the shape of residuals, ranks and outliers."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from permsvar.problem import Problem
from permsvar.series.moments import Moments
from permsvar.series.windows import pieces, window_starts

#: A sample has this many windows or this many values, whichever is more, and every window if there are fewer.
WINDOWS, VALUES = 16_000, 2_000_000
#: It is taken in about this many stretches, spread over the series.
STRETCHES = 32


@dataclass(frozen=True, eq=False)
class Sample:
    """Stretches of consecutive rows, joined in time order."""

    #: (rows, d), on the model's scale, with no NaN.
    rows: np.ndarray
    #: (d, rows): False where a value bridges a gap.
    observed: np.ndarray
    #: Where the stretches lie in the series.
    spans: list[tuple[int, int]]
    lags: np.ndarray
    #: What `values` is standardised by.
    center: np.ndarray
    scale: np.ndarray
    #: The series' `weights` of these rows.
    weights: np.ndarray | None = None
    #: `Problem.observed_mask` of these rows.
    observed_mask: dict[int, np.ndarray] = field(default_factory=dict)
    #: `Problem.event_columns`.
    event_columns: tuple[int, ...] = ()

    @classmethod
    def of(cls, problem: Problem, moments: Moments | None = None, windows: int | None = None) -> "Sample":
        """Draw about `windows` windows. With `moments` they are standardised as those are, and else by themselves."""
        lag, spans = problem.max_lag, problem.runs
        wanted = windows or max(WINDOWS, VALUES // problem.series.n_vars)
        if problem.n_windows > wanted:
            spans = list(pieces(spans, lag, max(wanted // STRETCHES, 2 * lag + 40)))
            count = -(-len(spans) * wanted // problem.n_windows)
            spans = [spans[i] for i in np.linspace(0, len(spans) - 1, count, dtype=int)]
        rows = np.concatenate([problem.filled.read(*span) for span in spans])
        observed = np.ones(rows.shape[::-1], bool)
        if problem.gaps.bridged:
            observed[:] = np.concatenate([~np.isnan(problem.series.read(*span)) for span in spans]).T
        center, scale = (moments.center, moments.scale) if moments else (rows.mean(axis=0), rows.std(axis=0))
        weights = problem.series.weights
        if weights is not None:
            weights = np.concatenate([weights[start:stop] for start, stop in spans])
        observed_mask = {
            v: np.concatenate([new[start:stop] for start, stop in spans]) for v, new in problem.observed_mask.items()
        }
        scale = np.where(scale > 0, scale, 1.0)
        return cls(rows, observed, spans, problem.lags, center, scale, weights, observed_mask, problem.event_columns)

    @cached_property
    def values(self) -> np.ndarray:
        """The standardised rows, a variable to a line: shape (d, rows)."""
        return np.ascontiguousarray(((self.rows - self.center) / self.scale).T)

    @cached_property
    def runs(self) -> list[tuple[int, int]]:
        """Where the stretches lie in `rows`."""
        return list(pairwise(np.cumsum([0, *(stop - start for start, stop in self.spans)]).tolist()))

    @cached_property
    def ends(self) -> np.ndarray:
        """Each window's latest row."""
        return window_starts(self.runs, self.lags[-1]) + self.lags[-1]

    @cached_property
    def roots(self) -> np.ndarray:
        """What each window is multiplied by, so that sums of products are weighted."""
        weights = np.ones(len(self.ends)) if self.weights is None else self.weights[self.ends]
        return np.sqrt(weights / weights.mean())

    def columns(self, columns: np.ndarray) -> np.ndarray:
        """Return the centred values of window columns, shape (columns, windows), each window weighted."""
        values = self._take(self.values, columns)
        if self.weights is None:
            return values - values.mean(axis=1, keepdims=True)
        return (values - values @ self.roots[:, None] ** 2 / len(self.roots)) * self.roots

    def seen(self, columns: np.ndarray) -> np.ndarray:
        """Return which windows have all of `columns` observed."""
        return np.all(self._take(self.observed, columns), axis=0)

    def known(self, effects: np.ndarray, lags: np.ndarray, causes: np.ndarray) -> np.ndarray:
        """Return (variable, window): whether the variable was observed, and so were its parents in these edges."""
        known, patchy = self.observed[:, self.ends], np.isin(causes, np.flatnonzero(~self.observed.all(axis=1)))
        for effect, lag, cause in zip(effects[patchy], lags[patchy], causes[patchy], strict=True):
            known[effect] &= self.observed[cause, self.ends - lag]
        for v, new in self.observed_mask.items():
            known[v] &= new[self.ends]
        return known

    def residual(self, v: int, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.append(-weights, 1.0) @ self.columns(np.append(columns, v))

    @cached_property
    def _rows(self) -> np.ndarray:
        return self.ends - self.lags[:, None]

    def _take(self, table: np.ndarray, columns: np.ndarray) -> np.ndarray:
        result = np.empty((len(columns), len(self.ends)), table.dtype)
        for line, column in zip(result, columns, strict=True):
            lag, variable = divmod(column, len(table))
            table[variable].take(self._rows[lag], out=line, mode="clip")
        return result
