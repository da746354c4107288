"""A bounded sample of windows, for what moments cannot show: the shape of residuals, ranks and outliers.

A window is one row of the lagged design matrix: all variables at a time t, and at each lag before it. Its column
k · d + i is variable i at `lags[k]`.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from math import ceil

import numpy as np

from permsvar.problem import Problem
from permsvar.series.moments import Moments
from permsvar.series.windows import by_variable, pieces, window_starts

#: A sample has this many windows or this many values, whichever is more, and every window if there are fewer.
WINDOWS = 16_000
VALUES = 2_000_000
#: It is taken in about this many stretches, spread evenly over the series.
STRETCHES = 32


@dataclass(frozen=True, eq=False)
class Sample:
    """Stretches of consecutive rows, joined in time order. No window reaches from one stretch into the next."""

    #: (row, variable), on the model's scale, with no NaN.
    rows: np.ndarray
    #: (variable, row): False where a value is imputed.
    observed: np.ndarray
    #: The (start, stop) rows of the stretches in the series.
    spans: list[tuple[int, int]]
    lags: np.ndarray
    #: What `values` is standardised by.
    center: np.ndarray
    scale: np.ndarray
    #: The row weights, if the fit is by weighted least squares.
    weights: np.ndarray | None = None
    #: `Problem.observed_mask` of these rows.
    observed_mask: dict[int, np.ndarray] = field(default_factory=dict)
    #: `Problem.event_columns`.
    event_columns: tuple[int, ...] = ()

    @classmethod
    def of(cls, problem: Problem, moments: Moments | None = None, windows: int | None = None) -> "Sample":
        """Take a systematic sample of about `windows` windows. Nothing in it is random.

        It is standardised as `moments` are, or without them by its own mean and standard deviation.
        """
        windows = min(windows or max(WINDOWS, VALUES // problem.series.n_vars), problem.n_windows)
        return problem.once(("sample", moments, windows), lambda: cls._take(problem, moments, windows))

    @classmethod
    def _take(cls, problem: Problem, moments: Moments | None, windows: int) -> "Sample":
        spans = _choose_spans(problem, windows)
        parts = [problem.filled.read(*span) for span in spans]
        rows = parts[0] if len(parts) == 1 else np.concatenate(parts)
        observed = np.ones(rows.T.shape, bool)
        if problem.gaps.bridged:
            observed[:] = np.concatenate([~np.isnan(problem.series.read_measured(*span)) for span in spans]).T
        center = moments.center if moments else rows.mean(axis=0)
        scale = moments.scale if moments else rows.std(axis=0)
        row_weights = problem.series.weights
        return cls(
            rows=rows,
            observed=observed,
            spans=spans,
            lags=problem.lags,
            center=center,
            scale=np.where(scale > 0, scale, 1.0),
            weights=None if row_weights is None else _within(row_weights, spans),
            observed_mask={variable: _within(mask, spans) for variable, mask in problem.observed_mask.items()},
            event_columns=problem.event_columns,
        )

    @cached_property
    def values(self) -> np.ndarray:
        """The standardised data, shape (variable, row)."""
        return by_variable(self.rows, self.center, self.scale)

    @cached_property
    def runs(self) -> list[tuple[int, int]]:
        """The (start, stop) of the stretches in `rows`."""
        lengths = [stop - start for start, stop in self.spans]
        bounds = np.cumsum([0, *lengths]).tolist()
        return list(pairwise(bounds))

    @cached_property
    def ends(self) -> np.ndarray:
        """Each window's latest row."""
        max_lag = self.lags[-1]
        return window_starts(self.runs, max_lag) + max_lag

    @cached_property
    def roots(self) -> np.ndarray:
        """√w for each window's row weight w, with mean w = 1. Least squares on windows times √w is weighted."""
        row_weights = np.ones(len(self.ends)) if self.weights is None else self.weights[self.ends]
        return np.sqrt(row_weights / row_weights.mean())

    def columns(self, columns: np.ndarray) -> np.ndarray:
        """Return √w (x − weighted mean) for these columns of the design matrix, shape (column, window)."""
        values = self._lagged(self.values, columns)
        if self.weights is None:
            values -= values.mean(axis=1, keepdims=True)
            return values
        row_weights = self.roots[:, None] ** 2
        mean = values @ row_weights / len(row_weights)
        return (values - mean) * self.roots

    def seen(self, columns: np.ndarray) -> np.ndarray:
        """Return which windows have all of `columns` observed."""
        return np.all(self._lagged(self.observed, columns), axis=0)

    def known(self, effects: np.ndarray, lags: np.ndarray, causes: np.ndarray) -> np.ndarray:
        """Return each equation's complete cases as a (variable, window) mask.

        In those the variable was observed, and so were its parents in the edges that the three arrays list.
        """
        complete = self.observed[:, self.ends]
        imputed_variables = np.flatnonzero(~self.observed.all(axis=1))
        for edge in np.flatnonzero(np.isin(causes, imputed_variables)):
            complete[effects[edge]] &= self.observed[causes[edge], self.ends - lags[edge]]
        for variable, mask in self.observed_mask.items():
            complete[variable] &= mask[self.ends]
        return complete

    def residual(self, v: int, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return variable v's residual in each window, where `weights` are the coefficients of `columns`."""
        return np.append(-weights, 1.0) @ self.columns(np.append(columns, v))

    @cached_property
    def _rows_by_lag(self) -> np.ndarray:
        """The row that each window reads at each lag, shape (lag, window)."""
        return self.ends - self.lags[:, None]

    def _lagged(self, table: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the (column, window) design matrix of a (variable, row) table."""
        result = np.empty((len(columns), len(self.ends)), table.dtype)
        for out, column in zip(result, columns, strict=True):
            lag_index, variable = divmod(column, len(table))
            rows = self._rows_by_lag[lag_index]
            if len(self.spans) == 1:  # a slice is several times faster
                out[:] = table[variable, rows[0] : rows[-1] + 1]
            else:  # no index is out of range, but in its default mode NumPy would buffer the output
                table[variable].take(rows, out=out, mode="clip")
        return result


def _choose_spans(problem: Problem, n_wanted: int) -> list[tuple[int, int]]:
    """Cut the series into stretches, and keep evenly spaced ones that hold about `n_wanted` windows."""
    if problem.n_windows <= n_wanted:
        return problem.runs
    length = max(n_wanted // STRETCHES, 2 * problem.max_lag + 40)
    stretches = list(pieces(problem.runs, problem.max_lag, length))
    n_kept = ceil(len(stretches) * n_wanted / problem.n_windows)
    return [stretches[i] for i in np.linspace(0, len(stretches) - 1, n_kept, dtype=int)]


def _within(by_row: np.ndarray, spans: list[tuple[int, int]]) -> np.ndarray:
    return np.concatenate([by_row[start:stop] for start, stop in spans])
