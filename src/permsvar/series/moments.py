"""The moment matrix of the lagged windows, through which alone a squared loss sees the data."""

from dataclasses import dataclass

import numpy as np

from permsvar.runtime import Runtime
from permsvar.series.series import CHUNK_VALUES, Series
from permsvar.series.windows import lagged_view, pieces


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

    @property
    def max_lag(self) -> int:
        return len(self.mean) // self.n_vars - 1


def column_statistics(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean and standard deviation over its observed rows."""
    count, mean, squares = np.zeros((3, series.n_vars))
    for _, rows in series.chunks():
        seen = ~np.isnan(rows)
        size = seen.sum(axis=0)
        part = rows.sum(axis=0, where=seen) / np.maximum(size, 1)
        share = size / np.maximum(count + size, 1)
        squares += np.square(rows - part).sum(axis=0, where=seen) + count * share * (part - mean) ** 2
        mean += share * (part - mean)
        count += size
    scale = np.sqrt(squares / np.maximum(count, 1))
    return mean, np.where(scale > 0, scale, 1.0)


def compute_moments(series: Series, runs: list[tuple[int, int]], max_lag: int, runtime: Runtime) -> Moments:
    """Accumulate the moments of the windows in `runs`. Each team member reads its own share of the rows."""
    d, team = series.n_vars, runtime.team
    center, scale = column_statistics(series)
    parts = list(pieces(runs, max_lag, max(CHUNK_VALUES // d, 1)))
    size = (max_lag + 1) * d
    gram, total = np.zeros((size, size)), np.zeros(size)
    for index in team.share(len(parts)):
        flat = lagged_view((series.read(*parts[index]) - center) / scale, max_lag).reshape(-1, size)
        gram += flat.T @ flat
        total += flat.sum(axis=0)
    count = sum(stop - start - max_lag for start, stop in runs)
    return Moments(team.sum(gram) / count, team.sum(total) / count, count, center, scale)
