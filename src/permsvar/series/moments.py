"""The moment matrix of the lagged windows, through which alone a squared loss sees the data.

The products of a large series take half the time in single precision. Each chunk of standardised rows is then
multiplied so, and the chunks are summed in double precision, which leaves errors of about 1e-7. A regression magnifies
those by at most the inverse of the covariance's least eigenvalue. So the result stands only if that eigenvalue is large
enough, and a series with random walks or with columns that determine each other is multiplied in double precision.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf

from permsvar.core.runtime import Device, Runtime
from permsvar.series.series import CHUNK_VALUES, Series
from permsvar.series.windows import lagged_view, pieces, window_starts

#: Single precision is tried where the products take more multiplications than this.
SINGLE_ABOVE = 3e10
#: With no eigenvalue below this, its errors move no t statistic by a noticeable part of 1.
LEAST_EIGENVALUE = 4e-4
#: A first look at the eigenvalues takes this many windows for each variable, in stretches of this length.
PILOT_WINDOWS = 8
PILOT_STRETCH = 32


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
    #: Whether the products were taken in single precision.
    is_single: bool = False
    #: The sum of the windows' row weights.
    total_weight: float = 0.0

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
        size, part, work = _centred(rows)
        share = size / np.maximum(count + size, 1)
        squares += np.einsum("ij,ij->j", work, work) + count * share * (part - mean) ** 2
        mean += share * (part - mean)
        count += size
    scale = np.sqrt(squares / np.maximum(count, 1))
    return mean, np.where(scale > 0, scale, 1.0)


def _centred(rows: np.ndarray) -> tuple[np.ndarray | int, np.ndarray, np.ndarray]:
    """Return each column's number of observed rows, their mean, and the rows less that, with zero for NaN."""
    mean = rows.mean(axis=0)
    if not np.isnan(mean).any():
        return len(rows), mean, rows - mean
    absent = np.isnan(rows)
    size = len(rows) - absent.sum(axis=0)
    centred = np.where(absent, 0.0, rows)
    mean = centred.sum(axis=0) / np.maximum(size, 1)
    centred -= mean
    centred[absent] = 0.0
    return size, mean, centred


def compute_moments(series: Series, runs: list[tuple[int, int]], lags: np.ndarray, runtime: Runtime) -> Moments:
    """Return the moments of the windows in `runs`, from products in single precision where that is enough."""
    center, scale = column_statistics(series)
    is_large = sum(stop - start for start, stop in runs) * len(lags) * series.n_vars**2 > SINGLE_ABOVE
    # Most series that would fail the test show it in a few pairs of consecutive rows, which spares a pass.
    if is_large and _is_well_conditioned(
        _pilot_covariance(series, runs, min(lags[-1], 1), scale), LEAST_EIGENVALUE / 4
    ):
        moments = _accumulate(series, runs, lags, runtime, center, scale, np.float32)
        if _is_well_conditioned(moments.covariance(), LEAST_EIGENVALUE):
            return moments
    return _accumulate(series, runs, lags, runtime, center, scale, np.float64)


def moments_by_difference(
    whole: Moments, series: Series, left_out: list[tuple[int, int]], lags: np.ndarray, runtime: Runtime
) -> Moments | None:
    """Return the moments of the `whole`'s windows but those in `left_out`. None if its precision is not enough."""
    precision = np.float32 if whole.is_single else np.float64
    part = _accumulate(series, left_out, lags, runtime, whole.center, whole.scale, precision)
    total_weight = whole.total_weight - part.total_weight
    rest = replace(
        whole,
        gram=(whole.total_weight * whole.gram - part.total_weight * part.gram) / total_weight,
        mean=(whole.total_weight * whole.mean - part.total_weight * part.mean) / total_weight,
        count=whole.count - part.count,
        total_weight=total_weight,
    )
    return rest if not whole.is_single or _is_well_conditioned(rest.covariance(), LEAST_EIGENVALUE) else None


def _pilot_covariance(series: Series, runs: list[tuple[int, int]], max_lag: int, scale: np.ndarray) -> np.ndarray:
    """Return the covariance of the standardised windows up to `max_lag`, in some evenly spread stretches."""
    spans = list(pieces(runs, max_lag, PILOT_STRETCH))
    step = max(sum(stop - start for start, stop in spans) // (PILOT_WINDOWS * series.n_vars), 1)
    windows = np.concatenate([lagged_view(series.read(*span) / scale, max_lag) for span in spans[::step]])
    return np.cov(windows.reshape(len(windows), -1).T)


def _is_well_conditioned(cov: np.ndarray, least: float) -> bool:
    """Say whether every eigenvalue exceeds `least`: whether cov − least · I has a Cholesky factor. cov is lost."""
    cov[np.diag_indices_from(cov)] -= least
    return bool(dpotrf(cov.T, clean=False, overwrite_a=True)[1] == 0)


def _accumulate(
    series: Series,
    runs: list[tuple[int, int]],
    lags: np.ndarray,
    runtime: Runtime,
    center: np.ndarray,
    scale: np.ndarray,
    precision: type[np.floating],
) -> Moments:
    """Sum the products chunk by chunk. Each team member multiplies its own share of the rows.

    Only the first block row takes products over all rows. The rest follows from the rows at which the windows' weight
    changes, which without weights are the ends of the runs.
    """
    d = series.n_vars
    process_group = runtime.process_group
    max_lag = int(lags[-1])
    count = sum(stop - start - max_lag for start, stop in runs)

    def read(start: int, stop: int) -> np.ndarray:
        rows = series.read(start, stop) - center
        rows /= scale
        return rows.astype(precision, copy=False)

    is_single = precision is np.float32
    # In single precision the rounding depends on the chunks, so they must not depend on the team.
    most_windows = count if is_single else -(-count // process_group.size)
    parts = list(pieces(runs, max_lag, max(min(CHUNK_VALUES // d, most_windows), 1)))
    weights = np.zeros(series.n_rows)
    ends = window_starts(runs, max_lag) + max_lag
    weights[ends] = 1.0 if series.weights is None else series.weights[ends]
    restless = series.weights is not None and np.count_nonzero(np.diff(weights)) > count / 3
    mine = [parts[index] for index in process_group.share(len(parts))]
    with runtime.observer.stage("moments", len(mine)) as advance:
        sums = (_Windows if len(lags) <= max_lag or restless else _Shifts)(d, lags, runtime.device)
        for start, stop in mine:
            sums.add(read(start, stop), weights[start + max_lag : stop])
            advance(1)
    gram, total = sums.total()
    gram = process_group.sum(gram)
    gram /= weights.sum()
    mean = process_group.sum(total) / weights.sum()
    return Moments(gram, mean, count, center, scale, is_single=is_single, total_weight=weights.sum())


class _Windows:
    """The weighted sums of z zᵀ and z, window by window."""

    def __init__(self, d: int, lags: np.ndarray, device: Device) -> None:
        self.lags = lags
        self.device = device
        self.gram = np.zeros((len(lags) * d,) * 2)
        self.sums = np.zeros(len(lags) * d)

    def add(self, rows: np.ndarray, weights: np.ndarray) -> None:
        view = lagged_view(rows, self.lags[-1])
        size = max(CHUNK_VALUES // len(self.sums), len(self.sums))  # a product then outweighs adding it to the sum
        for first in range(0, len(view), size):
            windows = view[first : first + size].take(self.lags, axis=1).reshape(-1, len(self.sums))
            roots = np.sqrt(weights[first : first + size]).astype(rows.dtype)
            windows *= roots[:, None]
            self.gram += self.device.products(windows, windows, [0])[0]
            self.sums += np.einsum("t,tc->c", roots, windows, dtype=float)

    def total(self) -> tuple[np.ndarray, np.ndarray]:
        return self.gram, self.sums


class _Shifts:
    """The same sums, for lags without a hole. Going back one lag only moves each weight to the row before.

    So block (a + 1, b + 1) is block (a, b) plus the windows at which the weight changes, each times that change.
    """

    def __init__(self, d: int, lags: np.ndarray, device: Device) -> None:
        self.device = device
        self.gram = np.zeros((len(lags), d, len(lags), d))
        self.sums = np.zeros((len(lags), d))
        #: Windows and their changes of weight, gathered into one product as most runs have just two.
        self.windows: list[np.ndarray] = []
        self.changes: list[float] = []

    def add(self, rows: np.ndarray, weights: np.ndarray) -> None:
        back = len(self.sums) - 1
        changes = np.diff(weights, prepend=0.0, append=0.0)
        now = rows[back:] if (weights == 1).all() else rows[back:] * weights[:, None].astype(rows.dtype)
        self.sums[0] += now.sum(axis=0, dtype=float)
        self.gram[0] += self.device.products(now, rows, range(back, -1, -1)).swapaxes(0, 1)
        at = np.flatnonzero(changes)
        self.windows.append(rows[at + back - 1 - np.arange(back)[:, None]])
        self.changes += changes[at].tolist()
        if len(self.changes) * self.sums.size > CHUNK_VALUES:
            self._add_changes()

    def _add_changes(self) -> None:
        if self.windows:
            windows = np.concatenate(self.windows, axis=1, dtype=float)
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
