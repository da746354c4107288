"""Series computed from another's rows: at once if that is in memory, and on request if it is on disk."""

from collections.abc import Callable

import numpy as np

from permsvar.series.series import CHUNK_VALUES, LazyRows, Rows, Series


class _Computed(LazyRows):
    def __init__(self, compute: Callable[[int, int], np.ndarray], shape: tuple[int, int]) -> None:
        self.compute = compute
        self.shape = shape

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.compute(start, stop)


def derive(
    source: Series, compute: Callable[[int, int], np.ndarray], n_rows: int | None = None, n_vars: int | None = None
) -> Rows:
    """Return the rows that `compute` makes, held in memory only if those of `source` are."""
    shape = (source.n_rows if n_rows is None else n_rows, n_vars or source.n_vars)
    if not isinstance(source.values, np.ndarray):
        return _Computed(compute, shape)
    values = np.empty(shape)
    size = max(CHUNK_VALUES // source.n_vars, 1)
    for start in range(0, shape[0], size):
        values[start : start + size] = compute(start, min(start + size, shape[0]))
    return values
