"""Autoregressive filters, which take a series' own persistence out before it is compared with anything else."""

import numpy as np
from scipy.linalg.blas import dtbsv


def lag1_autocorrelation(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Return Σ x_t·x_(t−1) / Σ x_t² along the time `axis`: the Yule-Walker estimate of an AR(1) coefficient.

    The values must be centred already, and have no NaN. A series of zeros gives 0.
    """
    values = np.moveaxis(values, axis, 0)
    lagged_products = np.einsum("t...,t...->...", values[1:], values[:-1])
    squares = np.einsum("t...,t...->...", values, values)
    return lagged_products / (squares + 1e-300)


def prewhiten(values: np.ndarray, coefficients: np.ndarray | None = None, axis: int = 0) -> np.ndarray:
    """Return x_t − φ·x_(t−1), which is one step shorter along the time `axis`.

    The `coefficients` φ broadcast against the other axes. By default each series has its `lag1_autocorrelation`.
    """
    if coefficients is None:
        coefficients = lag1_autocorrelation(values, axis)
    values = np.moveaxis(values, axis, 0)
    filtered = values[1:] - coefficients * values[:-1]
    return np.moveaxis(filtered, 0, axis)


def ar1_filter(shocks: np.ndarray, coefficients: np.ndarray | float) -> np.ndarray:
    """Return x_t = φ_t·x_(t−1) + shock_t, from rest, by solving that bidiagonal system. There is a φ for each step."""
    bands = np.zeros((2, len(shocks)), order="F")
    bands[1, :-1] = -coefficients
    return dtbsv(1, bands, shocks, lower=True, diag=True)


def ar_residuals(values: np.ndarray, order: int, segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit x_t = φ_1·x_(t−1) + … + φ_p·x_(t−p) + e_t to each column by least squares, with no constant.

    `values` is (row, column) and may have NaN. `segments` numbers each row's unbroken stretch, in rising order.
    Return the residuals from row `order` on, and where they are known. One that would need a missing value, or a row
    of another segment, is unknown and 0.
    """
    n_rows, n_columns = values.shape
    same_segment = segments[order:] == segments[:-order]
    ridge = 1e-9 * n_rows * np.eye(order)
    residuals = np.empty((n_columns, n_rows - order))
    known = np.empty(residuals.shape, bool)
    for v, column in enumerate(values.T):  # one at a time, so that its lags stay in the cache
        windows = np.stack([column[order - lag : n_rows - lag] for lag in range(order + 1)])
        known[v] = ~np.isnan(windows).any(axis=0) & same_segment
        windows[:, ~known[v]] = 0.0
        gram = windows @ windows.T
        coefficients = np.linalg.solve(gram[1:, 1:] + ridge, gram[1:, 0])
        residuals[v] = np.append(1.0, -coefficients) @ windows
    return residuals.T, known.T
