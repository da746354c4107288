"""The small computations that the families of statistics share."""

import numpy as np

from permsvar.stats.standardise import standardise

#: Statistics by name. Each has shape (effect, cause), or (variable,) if it describes single variables.
Statistics = dict[str, np.ndarray]


def z_scores(values: np.ndarray) -> np.ndarray:
    """Standardise each column. The result is float32, which halves the cost of the products that follow."""
    return standardise(values, axis=0).astype(np.float32, copy=False)


def cross_moment(effects: np.ndarray, causes: np.ndarray, lag: int = 0) -> np.ndarray:
    """Return E[y(t) x(t − lag)], shape (effect, cause). Of z-scores, that is the sample cross-correlation."""
    n_rows = len(causes)
    earlier = causes[: max(n_rows - lag, 0)]
    return effects[lag:].T @ earlier / n_rows


def to_correlation(covariance: np.ndarray) -> np.ndarray:
    """Return C_ij / √(C_ii C_jj)."""
    deviations = np.sqrt(np.abs(covariance.diagonal()))
    return covariance / np.outer(deviations, deviations)


def partial_correlation(precision: np.ndarray) -> np.ndarray:
    """Return the correlation of each two columns given all others: −P_ij / √(P_ii P_jj)."""
    return -to_correlation(precision)


def cumulative_sums(values: np.ndarray) -> np.ndarray:
    """Return S, with one more row than `values`, such that S[stop] − S[start] is the sum of values[start:stop]."""
    zeros = np.zeros(values.shape[1])
    return np.vstack([zeros, values.cumsum(axis=0, dtype=float)])
