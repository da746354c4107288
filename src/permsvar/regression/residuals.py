"""The residuals eₜ = xₜ − c − Σₖ Bₖ xₜ₋ₖ of fitted equations, on a bounded sample of windows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from permsvar.graph.model import Edges, open_mechanism
from permsvar.graph.system import lag_matrices
from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.series.moments import Moments
from permsvar.series.windows import lagged_view

#: The sample behind intercepts, noise scales and diagnostics has this many values, within these limits on its windows.
SAMPLE_VALUES = 3_000_000
MIN_WINDOWS = 2000
MAX_WINDOWS = 20_000


@dataclass(frozen=True, eq=False)
class Residuals:
    """Fitted equations on the scale of the problem's series, and their residuals in a sample."""

    names: tuple[str, ...]
    #: Their lags are counted in steps.
    edges: Edges
    sample: Sample
    #: (window, variable), and zero outside an equation's complete cases.
    values: np.ndarray
    intercept: np.ndarray
    #: Each variable's residual standard deviation.
    noise: np.ndarray
    is_linear: bool
    #: `Problem.own_past`. The residuals of such a pair are dependent by construction.
    own_past: np.ndarray

    @property
    def n_vars(self) -> int:
        return len(self.names)


def residuals_of(
    problem: Problem,
    selected: np.ndarray,
    coefficients: np.ndarray | None,
    mechanism: Mapping[str, np.ndarray] | None = None,
) -> Residuals:
    """Apply the `selected` (lag, effect, cause) edges, or a nonlinear `mechanism`, and estimate the intercepts.

    Without `coefficients`, those of the edges are fitted by least squares.
    """
    edges = _edges(problem, selected, coefficients)
    n_windows = int(np.clip(SAMPLE_VALUES // problem.series.n_vars, MIN_WINDOWS, MAX_WINDOWS))
    sample = Sample.of(problem, windows=n_windows)
    if mechanism is None:
        values = sample.rows[sample.ends] - _predict_linear(sample, edges)
    else:
        values = sample.rows[sample.ends] - _predict_nonlinear(sample, mechanism, problem.max_lag)

    complete = sample.known(edges.effect, edges.lag, edges.cause).T
    row_weights = sample.roots**2
    total_weight = np.maximum(row_weights @ complete, 1e-300)
    intercept = row_weights @ (values * complete) / total_weight
    values = (values - intercept) * complete

    sum_of_squares = np.square(values).sum(axis=0)
    noise = np.sqrt(sum_of_squares / _degrees_of_freedom(complete, edges, problem.n_windows))
    is_linear = mechanism is None
    return Residuals(problem.series.names, edges, sample, values, intercept, noise, is_linear, problem.own_past)


def _edges(problem: Problem, selected: np.ndarray, coefficients: np.ndarray | None) -> Edges:
    """List the selected edges by effect, each with its lag in steps and its coefficient."""
    lag_index, effect, cause = np.unravel_index(np.flatnonzero(selected), selected.shape)
    edges = Edges(effect, lag_index, cause, weight=np.zeros(len(effect)))
    edges = edges.take(np.argsort(effect, kind="stable"))
    if coefficients is not None:
        edges = edges._replace(weight=coefficients[edges.lag, edges.effect, edges.cause].astype(float))
    elif len(effect) > 0:
        edges = edges._replace(weight=_least_squares(edges, problem.moments))
    return edges._replace(lag=problem.lags[edges.lag])


def _least_squares(edges: Edges, moments: Moments) -> np.ndarray:
    """Return each edge's coefficient, from the regression of its effect on all its parents and a constant."""
    standardised = np.zeros(len(edges.lag))
    columns = edges.lag * moments.n_vars + edges.cause
    effects, starts = np.unique(edges.effect, return_index=True)
    edges_by_effect = np.split(np.arange(len(columns)), starts[1:])
    for effect, incoming in zip(effects, edges_by_effect, strict=True):
        used = np.append(columns[incoming], effect)
        mean = moments.mean[used]
        cov = moments.gram[np.ix_(used, used)] - np.outer(mean, mean)
        # Any method may have chosen these parents, so they can be collinear or outnumber the rows. Only then does the
        # ridge matter, and solving is then far more accurate than multiplying by an inverse.
        ridge = 1e-11 * np.eye(len(incoming))
        standardised[incoming] = np.linalg.solve(cov[:-1, :-1] + ridge, cov[:-1, -1])
    return standardised * moments.scale[edges.effect] / moments.scale[edges.cause]


def _predict_linear(sample: Sample, edges: Edges) -> np.ndarray:
    """Return Σₖ Bₖ xₜ₋ₖ, shape (window, variable)."""
    n_rows, d = sample.rows.shape
    series = np.ascontiguousarray(sample.rows.T)
    prediction = np.zeros_like(series)
    for lag, sparse_matrix in lag_matrices(edges, d).items():
        effects = np.flatnonzero(np.diff(sparse_matrix.indptr))  # those with a parent at this lag
        matrix = sparse_matrix[effects]
        if sparse_matrix.nnz > 0.1 * d * d:  # a dense product is then faster
            matrix = matrix.toarray()
        prediction[effects, lag:] += (matrix @ series)[:, : n_rows - lag]
    return prediction.T[sample.ends]


def _predict_nonlinear(sample: Sample, arrays: Mapping[str, np.ndarray], max_lag: int) -> np.ndarray:
    """Return the mechanism's prediction, shape (window, variable). Batches bound the memory."""
    mechanism = open_mechanism(arrays)
    windows = lagged_view(sample.rows, max_lag)
    batches = np.array_split(sample.ends - max_lag, len(sample.ends) // 1024 + 1)
    return np.concatenate([mechanism.predict(windows[batch]) for batch in batches])


def _degrees_of_freedom(complete: np.ndarray, edges: Edges, n_windows: int) -> np.ndarray:
    """Return m (1 − p / n) for each equation: its p parameters were fitted on n windows, of which the sample has m."""
    n_parameters = np.bincount(edges.effect, minlength=complete.shape[1]) + 1
    n_sampled = complete.sum(axis=0)
    return np.maximum(n_sampled * (1 - n_parameters / n_windows), 1)
