"""What fitted equations leave unexplained, on a bounded sample of windows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from permsvar.graph.model import Edges, open_mechanism
from permsvar.graph.system import lag_matrices
from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.series.moments import Moments
from permsvar.series.windows import lagged_view

#: The size of the sample behind intercepts, noise scales and diagnostics.
SAMPLE_VALUES, FEWEST_WINDOWS, MOST_WINDOWS = 3_000_000, 2000, 20_000


@dataclass(frozen=True, eq=False)
class Residuals:
    """Fitted equations on the scale of the problem's series, and their residuals in a sample."""

    names: tuple[str, ...]
    #: Their lags are counted in steps.
    edges: Edges
    sample: Sample
    #: (window, variable), and zero where the equation was not observed.
    values: np.ndarray
    intercept: np.ndarray
    #: Each variable's residual standard deviation.
    noise: np.ndarray
    is_linear: bool

    @property
    def n_vars(self) -> int:
        return len(self.names)


def residuals_of(
    problem: Problem,
    selected: np.ndarray,
    weights: np.ndarray | None,
    mechanism: Mapping[str, np.ndarray] | None = None,
) -> Residuals:
    """Apply the `selected` (lag, effect, cause) edges, or a nonlinear `mechanism`. Missing `weights` are fitted."""
    series = problem.series
    edges = _edges(problem, selected, weights)
    edges = edges._replace(lag=problem.lags[edges.lag])
    sample = Sample.of(problem, windows=int(np.clip(SAMPLE_VALUES // series.n_vars, FEWEST_WINDOWS, MOST_WINDOWS)))
    residuals = sample.rows[sample.ends] - _predict(sample, edges, mechanism, problem.max_lag)
    known = sample.known(*edges[:3]).T
    counts = sample.roots**2
    intercept = counts @ (residuals * known) / np.maximum(counts @ known, 1e-300)
    residuals = (residuals - intercept) * known
    noise = np.sqrt(np.square(residuals).sum(axis=0) / _degrees_of_freedom(known, edges, problem.n_windows))
    return Residuals(series.names, edges, sample, residuals, intercept, noise, mechanism is None)


def _edges(problem: Problem, selected: np.ndarray, weights: np.ndarray | None) -> Edges:
    lag, effect, cause = np.unravel_index(np.flatnonzero(selected), selected.shape)
    edges = Edges(effect, lag, cause, np.zeros(len(lag))).take(np.argsort(effect, kind="stable"))
    if weights is not None:
        return edges._replace(weight=weights[edges.lag, edges.effect, edges.cause].astype(float))
    return edges._replace(weight=_least_squares(edges, problem.moments)) if len(lag) else edges


def _least_squares(edges: Edges, moments: Moments) -> np.ndarray:
    """Regress each effect on its parents and a constant."""
    weights = np.zeros(len(edges.lag))
    columns = edges.lag * moments.n_vars + edges.cause
    effects, firsts = np.unique(edges.effect, return_index=True)
    for effect, mine in zip(effects, np.split(np.arange(len(weights)), firsts[1:]), strict=True):
        used = np.append(columns[mine], effect)
        covariance = moments.gram[np.ix_(used, used)] - np.outer(moments.mean[used], moments.mean[used])
        # The ridge only matters where the parents are collinear or outnumber the rows.
        weights[mine] = np.linalg.solve(covariance[:-1, :-1] + 1e-11 * np.eye(len(mine)), covariance[:-1, -1])
    return weights * moments.scale[edges.effect] / moments.scale[edges.cause]


def _predict(sample: Sample, edges: Edges, arrays: Mapping[str, np.ndarray] | None, max_lag: int) -> np.ndarray:
    """Predict the last row of each window from the variables' parents, with no intercept of our own."""
    d = sample.rows.shape[1]
    if arrays is not None:
        mechanism, windows = open_mechanism(arrays), lagged_view(sample.rows, max_lag)
        batches = np.array_split(sample.ends - max_lag, len(sample.ends) // 1024 + 1)
        return np.concatenate([mechanism.predict(windows[batch]) for batch in batches])
    columns = np.ascontiguousarray(sample.rows.T)
    total = np.zeros_like(columns)
    for lag, weights in lag_matrices(edges, d).items():
        used = np.flatnonzero(np.diff(weights.indptr))
        matrix = weights[used].toarray() if weights.nnz > 0.1 * d * d else weights[used]
        total[used, lag:] += (matrix @ columns)[:, : columns.shape[1] - lag]
    return total.T[sample.ends]


def _degrees_of_freedom(known: np.ndarray, edges: Edges, n_windows: int) -> np.ndarray:
    fitted = np.bincount(edges.effect, minlength=known.shape[1]) + 1
    return np.maximum(known.sum(axis=0) * (1 - fitted / n_windows), 1)
