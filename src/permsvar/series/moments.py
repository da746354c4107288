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

    #: Mean of z zᵀ, shape (D, D) with D = (max_lag + 1) * d. It is empty if there are `local` moments instead.
    gram: np.ndarray
    #: Mean of z, shape (D,).
    mean: np.ndarray
    count: int
    center: np.ndarray
    scale: np.ndarray
    #: In a screened system, each variable's candidate columns and their covariance.
    local: list[tuple[np.ndarray, np.ndarray]] | None = None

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

    Only the first block row takes products over all rows. The rest follows from the rows at which the windows' weight
    changes, which without weights are the ends of the runs.
    """
    d = series.n_vars
    process_group = runtime.process_group
    max_lag = int(lags[-1])
    center, scale = column_statistics(series)
    count = sum(stop - start - max_lag for start, stop in runs)

    def read(start: int, stop: int) -> np.ndarray:
        rows = series.read(start, stop) - center
        rows /= scale
        return rows

    parts = list(pieces(runs, max_lag, max(min(CHUNK_VALUES // d, -(-count // process_group.size)), 1)))
    weights = np.zeros(series.n_rows)
    ends = window_starts(runs, max_lag) + max_lag
    weights[ends] = 1.0 if series.weights is None else series.weights[ends]
    restless = series.weights is not None and np.count_nonzero(np.diff(weights)) > count / 3
    mine = [parts[index] for index in process_group.share(len(parts))]
    with runtime.observer.stage("moments", len(mine)) as advance:
        sums = (_Windows if len(lags) <= max_lag or restless else _Shifts)(d, lags)
        for start, stop in mine:
            sums.add(read(start, stop), weights[start + max_lag : stop])
            advance(1)
    gram, total = sums.total()
    gram = process_group.sum(gram)
    gram /= weights.sum()
    return Moments(gram, process_group.sum(total) / weights.sum(), count, center, scale)


class _Windows:
    """The weighted sums of z zᵀ and z, window by window."""

    def __init__(self, d: int, lags: np.ndarray) -> None:
        self.lags = lags
        self.gram = np.zeros((len(lags) * d,) * 2, order="F")
        self.sums = np.zeros(len(lags) * d)

    def add(self, rows: np.ndarray, weights: np.ndarray) -> None:
        view = lagged_view(rows, self.lags[-1])
        size = max(CHUNK_VALUES // len(self.sums), 1)
        for first in range(0, len(view), size):
            windows = view[first : first + size].take(self.lags, axis=1).reshape(-1, len(self.sums))
            roots = np.sqrt(weights[first : first + size])
            windows *= roots[:, None]
            self.gram = dsyrk(1.0, windows.T, 1.0, self.gram, overwrite_c=True)  # in place, and the upper triangle only
            self.sums += np.einsum("t,tc->c", roots, windows)

    def total(self) -> tuple[np.ndarray, np.ndarray]:
        self.gram[:] = self.gram.T + np.triu(self.gram, 1)
        return self.gram.T, self.sums


class _Shifts:
    """The same sums, for lags without a hole. Going back one lag only moves each weight to the row before.

    So block (a + 1, b + 1) is block (a, b) plus the windows at which the weight changes, each times that change.
    """

    def __init__(self, d: int, lags: np.ndarray) -> None:
        self.gram = np.zeros((len(lags), d, len(lags), d))
        self.sums = np.zeros((len(lags), d))
        #: Windows and their changes of weight, gathered into one product as most runs have just two.
        self.windows: list[np.ndarray] = []
        self.changes: list[float] = []

    def add(self, rows: np.ndarray, weights: np.ndarray) -> None:
        back = len(self.sums) - 1
        changes = np.diff(weights, prepend=0.0, append=0.0)
        now = rows[back:] if (weights == 1).all() else rows[back:] * weights[:, None]
        self.sums[0] += now.sum(axis=0)
        for lag in range(back + 1):
            self.gram[0, :, lag] += now.T @ rows[back - lag : len(rows) - lag]
        at = np.flatnonzero(changes)
        self.windows.append(rows[at + back - 1 - np.arange(back)[:, None]])
        self.changes += changes[at].tolist()
        if len(self.changes) * self.sums.size > CHUNK_VALUES:
            self._add_changes()

    def _add_changes(self) -> None:
        if self.windows:
            windows = np.concatenate(self.windows, axis=1)
            changes = np.array(self.changes)
            for a, rows in enumerate(windows):
                self.sums[a + 1] += changes @ rows
                weighted = rows.T * changes
                for b in range(a, len(windows)):
                    self.gram[a + 1, :, b + 1] += weighted @ windows[b]
        self.windows = []
        self.changes = []

    def total(self) -> tuple[np.ndarray, np.ndarray]:
        self._add_changes()
        gram = self.gram
        size = self.sums.size
        for a, b in zip(*np.triu_indices(len(gram)), strict=True):
            if a:
                gram[a, :, b] += gram[a - 1, :, b - 1]
            gram[b, :, a] = gram[a, :, b].T if a < b else (gram[a, :, a] + gram[a, :, a].T) / 2
        return gram.reshape(size, size), self.sums.cumsum(axis=0).ravel()
