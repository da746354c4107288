"""The moment matrix of the lagged windows, through which alone a squared loss sees the data."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsyrk

from permsvar.core.runtime import Runtime
from permsvar.series.series import CHUNK_VALUES, Series
from permsvar.series.windows import lagged_view, pieces, window_starts


@dataclass(frozen=True, eq=False)
class Moments:
    """Float64 moments of the windows z of (x - center) / scale. Entry lag * d + i is variable i at that lag."""

    #: Mean of z zᵀ, shape (D, D) with D = (max_lag + 1) * d.
    gram: np.ndarray
    #: Mean of z, shape (D,).
    mean: np.ndarray
    count: int
    center: np.ndarray
    scale: np.ndarray

    @property
    def n_vars(self) -> int:
        return len(self.center)

    def covariance(self) -> np.ndarray:
        """Return the covariance of z, as a new array."""
        covariance = np.outer(self.mean, -self.mean)
        covariance += self.gram
        return covariance


def column_statistics(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean and standard deviation over its observed rows."""
    count, mean, squares = np.zeros((3, series.n_vars))
    for _, rows in series.chunks():
        absent = np.isnan(rows)
        size = len(rows) - absent.sum(axis=0)
        work = np.where(absent, 0.0, rows)
        part = work.sum(axis=0) / np.maximum(size, 1)
        work -= part
        work[absent] = 0.0
        share = size / np.maximum(count + size, 1)
        squares += np.einsum("ij,ij->j", work, work) + count * share * (part - mean) ** 2
        mean += share * (part - mean)
        count += size
    scale = np.sqrt(squares / np.maximum(count, 1))
    return mean, np.where(scale > 0, scale, 1.0)


def compute_moments(series: Series, runs: list[tuple[int, int]], lags: np.ndarray, runtime: Runtime) -> Moments:
    """Accumulate the moments of the windows in `runs`. Each team member multiplies its own share of the rows.

    Only the first block row takes products over all rows. The rest follows from the ends of the runs.
    """
    d, team, max_lag = series.n_vars, runtime.team, int(lags[-1])
    center, scale = column_statistics(series)
    count = sum(stop - start - max_lag for start, stop in runs)

    def read(start: int, stop: int) -> np.ndarray:
        rows = series.read(start, stop) - center
        rows /= scale
        return rows

    parts = list(pieces(runs, max_lag, max(min(CHUNK_VALUES // d, -(-count // team.size)), 1)))
    if len(lags) <= max_lag or series.weights is not None:  # no block follows from another
        gram, sums = np.zeros((len(lags) * d, len(lags) * d), order="F"), np.zeros(len(lags) * d)
        for start, stop in (parts[index] for index in team.share(len(parts))):
            view = lagged_view(read(start, stop), max_lag)
            roots = np.ones(len(view)) if series.weights is None else np.sqrt(series.weights[start + max_lag : stop])
            size = max(CHUNK_VALUES // len(sums), 1)
            for first in range(0, len(view), size):
                windows = view[first : first + size].take(lags, axis=1).reshape(-1, len(sums))
                windows *= roots[first : first + size, None]
                gram = dsyrk(1.0, windows.T, 1.0, gram, overwrite_c=True)  # in place, and the upper triangle only
                sums += np.einsum("t,tc->c", roots[first : first + size], windows)
        gram[:] = gram.T + np.triu(gram, 1)
        weight = count if series.weights is None else series.weights[window_starts(runs, max_lag) + max_lag].sum()
        return Moments(team.sum(gram.T) / weight, team.sum(sums) / weight, count, center, scale)
    products, total = np.zeros((max_lag + 1, d, d)), np.zeros(d)
    with runtime.observer.stage("moments", len(team.share(len(parts)))) as advance:
        for index in team.share(len(parts)):
            rows = read(*parts[index])
            total += rows[max_lag:].sum(axis=0)
            for lag in range(max_lag + 1):
                products[lag] += rows[max_lag:].T @ rows[max_lag - lag : len(rows) - lag]
            advance(1)
    heads = np.stack([read(start, start + max_lag + 1)[:-1][::-1] for start, _ in runs], axis=1)
    tails = np.stack([read(stop - max_lag - 1, stop)[1:][::-1] for _, stop in runs], axis=1)
    gram, sums = _complete(team.sum(products), team.sum(total), heads, tails)
    gram /= count
    return Moments(gram, sums / count, count, center, scale)


def _complete(
    products: np.ndarray, total: np.ndarray, heads: np.ndarray, tails: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of z zᵀ and z from their lag-0 parts.

    Going back one lag gains a row at the head of each run and loses one at its tail. Both have shape
    (max_lag, runs, d), latest row first.
    """
    lags, d = len(products), len(total)
    gram = np.empty((lags, d, lags, d))
    for offset, block in enumerate(products):
        for a, b in enumerate(range(offset, lags)):
            if a:
                block = block + heads[a - 1].T @ heads[b - 1] - tails[a - 1].T @ tails[b - 1]
            gram[a, :, b], gram[b, :, a] = block, block.T
    sums = np.cumsum([total, *(heads - tails).sum(axis=1)], axis=0)
    return gram.reshape(lags * d, lags * d), sums.ravel()
