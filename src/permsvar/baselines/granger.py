"""The vector autoregression (Sims 1980) and its conditional Granger tests (MVGC; Barnett and Seth 2014)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.regression.linear_model import OLS

from permsvar.baselines.common import ALPHA, THRESHOLD, at_lags, require_rows, standardised_windows
from permsvar.graph.estimate import Estimate
from permsvar.problem import Problem
from permsvar.series.moments import column_statistics


def _regressions(windows: np.ndarray, allowed: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, Any]]:
    """Regress the present on the allowed past and a constant, once for each set of effects with the same regressors.

    statsmodels' VAR class takes one unbroken recording, so its OLS is given our windows instead.
    Yields the effects, the regressors as indices (lag - 1) * d + cause, and the fit.
    """
    n, _, d = windows.shape
    past = windows[:, 1:].reshape(n, -1)
    masks, group = np.unique(allowed[1:].transpose(1, 0, 2).reshape(d, -1), axis=0, return_inverse=True)
    for index, mask in enumerate(masks):
        effects = np.flatnonzero(group == index)
        design = np.column_stack([past[:, mask], np.ones(n)])
        yield effects, np.flatnonzero(mask), OLS(windows[:, 0, effects], design, hasconst=True).fit()


def var_residuals(windows: np.ndarray, penalty: float) -> tuple[int, np.ndarray]:
    """Return the VAR order that minimises n log det Σ + penalty × coefficients, and that model's residuals."""
    n, size, d = windows.shape
    best = (np.inf, 1, windows[:, 0])
    for order in range(1, size):
        ((_, _, fit),) = _regressions(windows[:, : order + 1], np.ones((order + 1, d, d), bool))
        residuals = fit.resid.reshape(n, d)
        # The small ridge keeps the determinant finite where a column is a sum of others.
        spread = np.linalg.slogdet(residuals.T @ residuals / n + 1e-12 * np.eye(d))[1]
        best = min(best, (n * spread + penalty * order * d * d, order, residuals), key=lambda entry: entry[0])
    return best[1:]


def var_weights(problem: Problem) -> np.ndarray:
    """Return the least-squares weights in the data's units, shape (lag, effect, cause)."""
    require_rows("var", problem)
    d, scale = problem.series.n_vars, column_statistics(problem.filled)[1]
    flat = np.zeros((d, problem.max_lag * d))
    for effects, regressors, fit in _regressions(standardised_windows(problem), problem.constraints.allowed):
        flat[np.ix_(effects, regressors)] = fit.params.reshape(-1, len(effects))[:-1].T
    weights = np.concatenate([np.zeros((1, d, d)), flat.reshape(d, -1, d).transpose(1, 0, 2)])
    return weights * scale[:, None] / scale


def fit_var(problem: Problem) -> Estimate:
    size = np.abs(var_weights(problem))
    note = f"var keeps weights above {THRESHOLD} in the data's units, so its graph depends on those units."
    return Estimate(size > THRESHOLD, size.max(axis=0), notes=(note,))


def granger_tests(windows: np.ndarray, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each (effect, cause) pair's Granger causality, log(reduced / full squared error), and its p-value."""
    n, _, d = windows.shape
    causality, p_values = np.zeros((d, d)), np.ones((d, d))
    for effects, regressors, fit in _regressions(windows, allowed):
        weights = fit.params.reshape(-1, len(effects))
        error = np.maximum(np.square(fit.resid.reshape(n, -1)).sum(axis=0), 1e-12)
        for cause in np.unique(regressors % d):
            own = np.flatnonzero(regressors % d == cause)
            # The rise in squared error when these regressors leave, without a second fit.
            precision = np.linalg.pinv(fit.normalized_cov_params[np.ix_(own, own)], hermitian=True)
            ratio = (weights[own] * (precision @ weights[own])).sum(axis=0) / error
            causality[effects, cause] = np.log1p(ratio)
            p_values[effects, cause] = stats.f.sf(ratio * fit.df_resid / len(own), len(own), fit.df_resid)
    return causality, p_values


def fit_mvgc(problem: Problem) -> Estimate:
    require_rows("mvgc", problem)
    windows, allowed = standardised_windows(problem), problem.constraints.allowed
    order, _ = var_residuals(windows, penalty=2.0)
    causality, p_values = granger_tests(windows[:, : order + 1], allowed[: order + 1])
    selected = at_lags(p_values < ALPHA, problem.max_lag, slice(1, order + 1)) & allowed
    note = f"mvgc tests a cause's lags together, so each pair is listed at lags 1 to {order}, the order that AIC chose."
    return Estimate(selected, causality, notes=(note,))
