"""The innovations of a sparse VAR, e_t = x_t − Σ_k B_k·x_(t−k). Long delays and changing effects show in them."""

import numpy as np
from scipy import sparse

from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.parents import unflatten

#: Innovations are winsorised at this many standard deviations, so that no burst decides.
CLIP = 4


def innovations(
    bic: GaussianBICScore, parents: np.ndarray, values: np.ndarray, lags: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the innovations given `parents`, and given each variable's own past alone, each of shape (d, rows).

    `values` are standardised consecutive rows of that shape, and may have NaN. The results are standardised and
    winsorised, and are 0 where they are unknown.
    """
    d = bic.n_vars
    own_past = np.tile(np.eye(d, dtype=bool), len(lags))
    own_past[:, :d] = False
    given_parents = _winsorise(_residuals(bic, parents, values, lags))
    given_own_past = _winsorise(_residuals(bic, own_past, values, lags))
    return given_parents, given_own_past


def _residuals(bic: GaussianBICScore, parents: np.ndarray, values: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Return the residuals of each variable's regression on its lagged parents, or NaN where one is unknown."""
    n_rows = values.shape[1]
    coefficients = unflatten(bic.weights(parents))  # (lag, effect, cause)
    residuals = values.copy()
    for lag, matrix in zip(lags[1:], coefficients[1:], strict=True):
        # Sparse, so that a missing value reaches only the variables that it is a parent of.
        residuals[:, lag:] -= sparse.csr_array(matrix) @ values[:, : n_rows - lag]
    residuals[:, : lags[-1]] = np.nan
    return residuals


def _winsorise(residuals: np.ndarray) -> np.ndarray:
    """Standardise each line over its known values and clip it, in single precision. NaN becomes 0."""
    known = ~np.isnan(residuals)
    counts = np.maximum(known.sum(axis=1, keepdims=True), 1)
    residuals = np.nan_to_num(residuals).astype(np.float32)
    for _ in range(2):  # a burst inflates the first standard deviation
        means = residuals.sum(axis=1, keepdims=True) / counts
        residuals = (residuals - means.astype(np.float32)) * known
        variances = np.einsum("vt,vt->v", residuals, residuals)[:, None] / counts
        residuals /= np.sqrt(variances) + 1e-12
        residuals = residuals.clip(-CLIP, CLIP)
    return residuals
