"""Each variable at a glance: its range, how much of it is missing, and its course in a few points."""

from dataclasses import dataclass

import numpy as np

from permsvar.series.series import Series


@dataclass(frozen=True, eq=False)
class Overview:
    """Arrays with an entry per variable, in the order of `names`."""

    names: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray
    #: The share of the rows with no value. Short gaps were filled before, and do not count.
    missing: np.ndarray
    #: The means over equal stretches of rows, shape (variables, points). NaN where a stretch has no value.
    course: np.ndarray


def overview(series: Series, points: int = 60) -> Overview:
    """Summarise a series in one pass."""
    points = min(points, series.n_rows)
    low, high = np.full((2, series.n_vars), np.nan)
    sums, counts = np.zeros((2, points, series.n_vars))
    for start, rows in series.chunks():
        low, high = np.fmin(low, np.fmin.reduce(rows)), np.fmax(high, np.fmax.reduce(rows))
        stretches, firsts = np.unique((start + np.arange(len(rows))) * points // series.n_rows, return_index=True)
        for stretch, part in zip(stretches, np.split(rows, firsts[1:]), strict=True):
            seen = ~np.isnan(part)
            sums[stretch] += part.sum(axis=0, where=seen)
            counts[stretch] += seen.sum(axis=0)
    course = sums / np.where(counts > 0, counts, np.nan)
    return Overview(series.names, low, high, 1 - counts.sum(axis=0) / series.n_rows, course.T)
