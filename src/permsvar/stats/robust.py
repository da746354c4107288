"""Tests of one regression coefficient that stay valid under heteroskedasticity, after White (1980).

Throughout, x is a centred regressor with the other regressors partialled out, b its coefficient, and e the residual.
The restricted residual u = e + b x is what would be left without x.
"""

import numpy as np


def white_score_statistic(scores: np.ndarray) -> np.ndarray:
    """Return the self-normalised statistic (Σ sₜ)² / Σ sₜ² for each series of (series, time) scores.

    It is asymptotically χ²(1) if the scores are uncorrelated with mean zero, however their variance changes. With
    s = x u it is the robust score (Lagrange multiplier) test of b = 0.
    """
    total = scores.sum(axis=1).astype(float)
    variance = np.einsum("ij,ij->i", scores, scores).astype(float)
    return total**2 / (variance + 1e-300)


def white_wald_statistic(regressor: np.ndarray, coefficient: float, residual: np.ndarray) -> float:
    """Return the Wald statistic b² / Var(b), with White's Var(b) = Σ x² e² / (Σ x²)².

    Unlike the score statistic, it is not bounded by the number of rows in which x moves, so it suits rare events.
    """
    squares = np.square(regressor)
    total = float(coefficient * squares.sum())
    variance = float(squares @ np.square(residual))
    return total**2 / (variance + 1e-300)


def white_variance_ratio(regressors: np.ndarray, restricted_residuals: np.ndarray) -> np.ndarray:
    """Return White's variance of each coefficient over the classical one: E[x² u²] / (E[x²] E[u²]), at least 1.

    Both arrays have shape (regressor, time). The ratio is capped at √(κx·κu) / 3, where κ is the kurtosis. The cap
    is 1 for Gaussian data, which therefore does not suffer from the ratio's sampling error.
    """
    n = regressors.shape[1]
    x_squared = _relative_squares(regressors)
    u_squared = _relative_squares(restricted_residuals)
    ratio = np.einsum("jt,jt->j", x_squared, u_squared) / n
    x_kurtosis = np.einsum("jt,jt->j", x_squared, x_squared) / n
    u_kurtosis = np.einsum("jt,jt->j", u_squared, u_squared) / n
    cap = np.sqrt(x_kurtosis * u_kurtosis) / 3
    return np.maximum(np.minimum(ratio, cap), 1.0)


def _relative_squares(series: np.ndarray) -> np.ndarray:
    squares = np.square(series)
    squares /= squares.mean(axis=1, keepdims=True) + 1e-300
    return squares
