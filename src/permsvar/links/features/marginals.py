"""The persistence, shape and resolution of single variables. Each statistic has shape (variable,)."""

import numpy as np

from permsvar.links.features.moments import Statistics

#: Z-scores that are closer than this count as equal.
TIED = 1e-6


def autocorrelation(values: np.ndarray, lag: int) -> np.ndarray:
    """Return E[x(t) x(t − lag)] of z-scores."""
    n_rows = len(values)
    earlier = values[: max(n_rows - lag, 0)]
    return np.einsum("tv,tv->v", values[lag:], earlier) / n_rows


def skewness(values: np.ndarray) -> np.ndarray:
    """Return E[x³] of z-scores."""
    return (values * values * values).mean(axis=0)


def excess_kurtosis(values: np.ndarray) -> np.ndarray:
    """Return E[x⁴] − 3 of z-scores."""
    squares = values * values
    return (squares * squares).mean(axis=0) - 3


def discreteness(values: np.ndarray) -> Statistics:
    """Return the share of rows that repeat the one before, and log(distinct values) / log(rows)."""
    repeats = np.abs(np.diff(values, axis=0)) < TIED
    gaps = np.diff(np.sort(values, axis=0), axis=0)
    n_gaps = (gaps > TIED).sum(axis=0)
    return {
        "share_of_repeats": repeats.mean(axis=0),
        "log_distinct_values": np.log1p(n_gaps) / np.log(len(values)),
    }
