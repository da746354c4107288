"""Lagged windows: the one place that decides which rows form one."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from permsvar.series.series import Series

CACHED_VALUES = 1 << 16


def lagged_view(values: np.ndarray, max_lag: int) -> np.ndarray:
    """Return a view w of shape (rows - max_lag, max_lag + 1, d) with w[t, lag] = values[t + max_lag - lag]."""
    return sliding_window_view(values, max_lag + 1, axis=0).transpose(0, 2, 1)[:, ::-1]


def by_variable(rows: np.ndarray, center: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return (rows − center) / scale as a (variable, row) table. Taking few rows at a time keeps them in the cache."""
    table = np.empty(rows.T.shape)
    size = max(CACHED_VALUES // len(table), 64)
    for start in range(0, len(rows), size):
        table[:, start : start + size] = ((rows[start : start + size] - center) / scale).T
    return table


def true_runs(mask: np.ndarray) -> np.ndarray:
    """Return the (start, stop) of each run of True, shape (runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def stretches(series: Series, max_lag: int, usable: np.ndarray | None = None) -> list[tuple[int, int]]:
    """Return the (start, stop) rows of each run that holds a window, crosses no break and has only usable rows.

    By default a row is usable if it has no NaN.
    """
    if usable is None:
        usable = np.concatenate([~np.isnan(rows).any(axis=1) for _, rows in series.chunks()])
    return [
        (int(first + start), int(first + stop))
        for first, last in series.recordings
        for start, stop in true_runs(usable[first:last])
        if stop - start > max_lag
    ]


def selected_runs(series: Series, runs: list[tuple[int, int]], max_lag: int) -> list[tuple[int, int]]:
    """Keep the windows that end in a selected row. Their lags reach outside, so the runs that result may overlap."""
    if series.selection is None:
        return runs
    return [
        (int(start + first), int(start + last + max_lag))
        for start, stop in runs
        for first, last in true_runs(series.selection[start + max_lag : stop] > 0)
    ]


def window_starts(runs: list[tuple[int, int]], max_lag: int) -> np.ndarray:
    """Return each window's first row, which is also its index in `lagged_view` of the whole series."""
    return np.concatenate([np.empty(0, np.int64), *(np.arange(start, stop - max_lag) for start, stop in runs)])


def other_runs(runs: list[tuple[int, int]], part: list[tuple[int, int]], max_lag: int) -> list[tuple[int, int]]:
    """Return the runs that hold those windows of `runs` which are not in `part`."""
    starts = np.setdiff1d(window_starts(runs, max_lag), window_starts(part, max_lag))
    is_start = np.bincount(starts) > 0
    return [(first, last + max_lag) for first, last in true_runs(is_start).tolist()]


def pieces(runs: list[tuple[int, int]], max_lag: int, size: int) -> Iterator[tuple[int, int]]:
    """Cut runs into (start, stop) rows of at most `size` windows each. Every window is in exactly one."""
    for start, stop in runs:
        for first in range(start, stop - max_lag, size):
            yield first, min(first + size + max_lag, stop)


def split_runs(
    runs: list[tuple[int, int]], max_lag: int, share: float
) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """Cut runs at one row, into those with about the first `share` of the windows and the rest."""
    starts = window_starts(runs, max_lag)
    cut = int(starts[min(int(share * len(starts)), len(starts) - 1)]) + max_lag
    before = [(start, min(stop, cut)) for start, stop in runs if min(stop, cut) - start > max_lag]
    return before, [(max(start, cut), stop) for start, stop in runs if stop - max(start, cut) > max_lag]
