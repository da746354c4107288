"""Each variable at a glance: its range, how much of it is missing, and its course in a few points."""

from dataclasses import dataclass

import numpy as np

from permsvar.series.series import Series


@dataclass(frozen=True, eq=False)
class Overview:
    """Arrays with an entry per variable."""

    low: np.ndarray
    high: np.ndarray
    #: The share of the rows that had no value, filled or not.
    missing: np.ndarray
    #: The means over equal stretches of rows, shape (variables, points). NaN where a stretch has no value.
    course: np.ndarray
    #: Of the whole series: its rows and recordings, and its first and last time if it has dates.
    size: np.ndarray
    span: np.ndarray


def overview(series: Series, points: int = 60) -> Overview:
    """Summarise a series in one pass."""
    points = min(points, series.n_rows)
    low, high = np.full((2, series.n_vars), np.nan)
    sums, counts = np.zeros((2, points, series.n_vars))
    for start, rows in series.chunks():
        low = np.fmin(low, np.fmin.reduce(rows))
        high = np.fmax(high, np.fmax.reduce(rows))
        stretches, firsts = np.unique((start + np.arange(len(rows))) * points // series.n_rows, return_index=True)
        for stretch, part in zip(stretches, np.split(rows, firsts[1:]), strict=True):
            total = part.sum(axis=0)
            count = np.full(series.n_vars, len(part))
            if len(patchy := np.flatnonzero(np.isnan(total))):
                total[patchy] = np.nansum(part[:, patchy], axis=0)
                count[patchy] = (~np.isnan(part[:, patchy])).sum(axis=0)
            sums[stretch] += total
            counts[stretch] += count
    course = sums / np.where(counts > 0, counts, np.nan)
    missing = 1 - counts.sum(axis=0) / series.n_rows + [series.filled.get(name, 0.0) for name in series.names]
    span = np.empty(0) if series.times is None else series.times[[0, -1]]
    return Overview(low, high, missing, course.T, np.array([series.n_rows, len(series.recordings)]), span)
