"""The levels of many short recordings, without Nickell's (1981) bias.

    x_rt = a_r + u_rt,    u is a sparse VAR,    a_r ~ N(μ, Σ)

A short recording's own mean holds much of its noise, and subtracting it biases every regression. The GLS estimate â of
a level errs with a variance V, independently of the differences within the recording. So if â is subtracted but for a
part that has just that variance, what is left has the moments of u. That is the constrained Bayes estimate of Louis
(1984). It and the VAR are fitted in turn, as in the EM algorithm, which gives the random-effects maximum likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from permsvar.series.series import Series

#: A panel is short if its usual recording has so many rows, and holds so many values at most.
SHORT = range(3, 16)
MAX_VALUES = 200
#: It needs so many complete recordings for each variable.
RECORDINGS_PER_VARIABLE = 8
MAX_ORDER = 3
#: The multiples of the penalty for an edge that are tried, each for so many iterations.
STRICTNESS = (16, 8, 4, 2, 1)
ITERATIONS = 15
RIDGE = 1e-6


class PanelLevels(NamedTuple):
    #: (recording, variable): what to subtract.
    levels: np.ndarray
    #: Whether the BIC prefers these to one level for all.
    differ: bool


def short_panel_levels(series: Series) -> PanelLevels | None:
    """Return the recordings' levels, or None unless the series is a short panel."""
    d = series.n_vars
    starts, stops = np.array(series.recordings).T
    length = int(np.median(stops - starts))
    if length not in SHORT or length * d > MAX_VALUES:
        return None
    values = series.read()
    center = np.nanmean(values, axis=0)
    scale = np.nanstd(values, axis=0) + 1e-300
    rows = starts[:, None] + np.arange(length)
    stacked = (values[np.minimum(rows, len(values) - 1)] - center) / scale
    stacked[rows >= stops[:, None]] = np.nan
    stacked = stacked.reshape(len(starts), -1)  # (recording, row · variable)
    complete = stacked[~np.isnan(stacked).any(axis=1)]
    if len(complete) < RECORDINGS_PER_VARIABLE * d:
        return None

    count = len(complete)
    moments = complete.T @ complete / count
    spread = np.tile(np.eye(d), (length, 1))  # takes a level to each row

    def bic(covariance: np.ndarray, n_parameters: float) -> float:
        deviance = np.linalg.slogdet(covariance)[1] + np.trace(np.linalg.solve(covariance, moments))
        return float(count * deviance + n_parameters * np.log(count))

    # Edges that only make up for the bias would sustain themselves, so the fits go from a sparse VAR to a denser one.
    noise = np.eye(length * d)
    fits = []
    for strictness in STRICTNESS:
        for _ in range(ITERATIONS):
            estimator, variance = _gls(noise, spread)
            between = _excess(estimator @ moments @ estimator.T, variance)
            remover = np.eye(length * d) - spread @ _constrained(between, variance) @ estimator
            noise, n_edges = _sparse_var(remover @ moments @ remover.T, d, count, strictness)
        fits.append((bic(noise + spread @ between @ spread.T, n_edges + d), noise, between))
    best, noise, between = min(fits, key=lambda fit: fit[0])
    differ = best < bic(*_sparse_var(moments, d, count, 1))

    levels = np.zeros((len(starts), d))
    patterns, pattern_of = np.unique(~np.isnan(stacked), axis=0, return_inverse=True)
    for place, seen in enumerate(patterns):
        estimator, variance = _gls(noise[np.ix_(seen, seen)], spread[seen])
        alike = pattern_of.ravel() == place
        levels[alike] = stacked[np.ix_(alike, seen)] @ (_constrained(between, variance) @ estimator).T
    return PanelLevels(center + scale * levels, differ)


def _gls(noise: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix that takes a recording's values to â, and V."""
    weighted = np.linalg.solve(noise, spread).T
    variance = np.linalg.inv(weighted @ spread + RIDGE * np.eye(spread.shape[1]))
    return variance @ weighted, variance


def _excess(total: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return Σ: the `total` covariance of â less V, in the directions in which that is positive."""
    ratios, vectors = linalg.eigh(total, variance)
    loadings = variance @ vectors
    return loadings * np.maximum(ratios - 1, 0) @ loadings.T


def _constrained(between: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return K, such that â − K·â has the covariance V if â has Σ + V."""
    ratios, vectors = linalg.eigh(between + variance, variance)
    return variance @ vectors * (1 - np.maximum(ratios, 1) ** -0.5) @ vectors.T


def _sparse_var(moments: np.ndarray, d: int, count: int, strictness: float) -> tuple[np.ndarray, int]:
    """Fit a VAR to the moments of `count` stacked recordings. Return the covariance that it implies, and its edges."""
    length = len(moments) // d
    order = min(length // 2, MAX_ORDER)
    n_past = order * d
    size = n_past + d
    firsts = range(0, len(moments) - n_past, d)
    window = np.mean([moments[first : first + size, first : first + size] for first in firsts], axis=0)
    window += RIDGE * np.eye(size)
    n_windows = count * len(firsts)

    weights = np.zeros((d, n_past))
    for v in range(d):
        kept = np.arange(n_past)
        while len(kept):  # backward elimination under the BIC
            inverse = np.linalg.inv(window[np.ix_(kept, kept)])
            fitted = inverse @ window[kept, n_past + v]
            residual_variance = window[n_past + v, n_past + v] - fitted @ window[kept, n_past + v]
            wald = n_windows * fitted**2 / inverse.diagonal() / residual_variance
            if wald.min() > strictness * np.log(n_windows * n_past):
                weights[v, kept] = fitted
                break
            kept = np.delete(kept, wald.argmin())

    ar_filter = np.hstack([-weights, np.eye(d)])
    filters = np.eye(len(moments))
    for first in firsts:
        filters[first + n_past : first + size, first : first + size] = ar_filter
    initial = (window[:n_past, :n_past] + window[d:, d:]) / 2
    innovations = linalg.block_diag(initial, *[ar_filter @ window @ ar_filter.T] * len(firsts))
    inverse = np.linalg.inv(filters)
    return inverse @ innovations @ inverse.T, np.count_nonzero(weights)
