"""Parts of heteroskedasticity- and autocorrelation-consistent (HAC) variances of regression coefficients.

The error of a least-squares coefficient is linear in the sum of the scores sₜ = xₜ eₜ, regressor times residual.
Batch means estimate the variance of that sum from sums over consecutive rows. Bartlett's formula gives the effect of
autocorrelation that reaches beyond a batch.
"""

import numpy as np

from permsvar.stats.autocorrelation import autocorrelations
from permsvar.stats.standardise import standardise


def andrews_batch_length(residual: np.ndarray, n: float, longest: float) -> int:
    """Return the batch length for n rows, by an AR(1) plug-in rule after Andrews (1991).

    With ρ the residual's autocorrelation at lag 1, it is ∛(n · max(1, 12 ρ² / (1 − ρ²)²)), and at most `longest`.
    """
    residual = standardise(residual)
    rho = min(abs(residual[1:] @ residual[:-1]) / len(residual), 0.99)
    persistence = 12 * rho**2 / (1 - rho**2) ** 2
    length = np.cbrt(n * max(1.0, persistence))
    return max(int(min(length, longest)), 1)


def batch_means_meat(scores: np.ndarray, batch_length: int) -> np.ndarray:
    """Return Σ S Sᵀ, the middle of a sandwich covariance, from (regressor, time) scores.

    Each S is the sum of the scores in a batch of about `batch_length` consecutive rows. Batches of one row give
    White's (1980) estimator.
    """
    n = scores.shape[1]
    n_batches = max(round(n / batch_length), 1)
    starts = np.linspace(0, n, n_batches, endpoint=False, dtype=int)
    batch_sums = np.add.reduceat(scores, starts, axis=1)
    return batch_sums @ batch_sums.T


def bartlett_inflation(
    regressors: np.ndarray, residual: np.ndarray, batch_length: int = 0, tolerated: np.ndarray | None = None
) -> np.ndarray:
    """Return the factor, at least 1, by which autocorrelation inflates the variance of each coefficient.

    By Bartlett's (1935) formula it is 1 + 2 Σₕ ρₓ(h) ρₑ(h), for regressor x and residual e.

    Parameters
    ----------
    regressors
        Shape (regressor, time), each centred and with the others partialled out. Their scale does not matter.
    residual
        Shape (time,), centred.
    batch_length
        If b > 0, return only what batch means of that length miss: they count lag h in the share max(1 − h / b, 0).
    tolerated
        For each regressor, a factor that would not matter to the caller. One that cannot exceed it gets 1, which
        saves its Fourier transform.
    """
    n_regressors = len(regressors)
    residual_acf = autocorrelations(residual)
    n_lags = len(residual_acf)
    # The autocorrelations of white noise have a standard error of 1 / √n.
    root_n = np.sqrt(len(residual))
    if n_lags == 0 or np.abs(residual_acf).max() < 4 / root_n:
        return np.ones(n_regressors)
    residual_acf = np.where(np.abs(residual_acf) > 2 / root_n, residual_acf, 0.0)

    upper_bound = 1 + 2 * np.abs(residual_acf).sum()  # as |ρₓ| ≤ 1
    matters = np.ones(n_regressors, bool) if tolerated is None else tolerated < upper_bound
    products = np.zeros((n_regressors, n_lags))
    if matters.any():
        products[matters] = autocorrelations(regressors[matters]) * residual_acf
    inflation = 1 + 2 * products.sum(axis=1)

    lags = np.arange(1, n_lags + 1)
    kernel = np.maximum(1 - lags / batch_length, 0) if batch_length else np.zeros(n_lags)
    within_batches = np.maximum(1 + 2 * products @ kernel, 0.2)
    return np.maximum(inflation / within_batches, 1.0)
