"""Each variable at a glance: its range, how much of it is missing, and its course in a few points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from permsvar.series.series import Series


@dataclass(frozen=True, eq=False)
class Overview:
    """Arrays with an entry per variable. Those that may be None are absent before graph format 3."""

    low: np.ndarray
    high: np.ndarray
    #: The share of the rows that had no value, filled or not.
    missing: np.ndarray
    #: The means over equal stretches of rows, shape (variables, points). NaN where a stretch has no value.
    course: np.ndarray
    #: Of the whole series: its rows and recordings, and its first and last time if it has dates.
    size: np.ndarray
    span: np.ndarray
    #: The extremes of the same stretches, without the values that are no evidence.
    least: np.ndarray | None = None
    greatest: np.ndarray | None = None
    #: The time at which each stretch starts, if the series has dates.
    stretch_times: np.ndarray | None = None
    #: The last rows one by one, shape (variables, rows): all rows of a small series.
    recent: np.ndarray | None = None
    #: Which of those values are no evidence, as they were filled in or the fit left them out.
    is_set_aside: np.ndarray | None = None
    recent_times: np.ndarray | None = None
    #: The (start, stop) rows within which the fit's windows lie.
    runs: np.ndarray | None = None
    #: By column, on the model's scale: the mean of the deterministic terms that were subtracted.
    mean_subtracted: np.ndarray | None = None


def stretch_starts(n_rows: int, points: int) -> np.ndarray:
    """Return the first row of each of `points` equal stretches."""
    return -(-np.arange(points) * n_rows // points)


def overview(series: Series, points: int = 60, set_aside: Callable[[int, int], np.ndarray] | None = None) -> Overview:
    """Summarise a series in one pass. `set_aside(start, stop)` masks the values that the stretches' extremes omit."""
    points = min(points, series.n_rows)
    low, high = np.full((2, series.n_vars), np.nan)
    least, greatest = np.full((2, points, series.n_vars), np.nan)
    sums, counts = np.zeros((2, points, series.n_vars))
    for start, rows in series.chunks():
        evidence = rows
        if set_aside is not None and (mask := set_aside(start, start + len(rows))).any():
            evidence = np.where(mask, np.nan, rows)
            low = np.fmin(low, np.fmin.reduce(rows))
            high = np.fmax(high, np.fmax.reduce(rows))
        stretches, firsts = np.unique((start + np.arange(len(rows))) * points // series.n_rows, return_index=True)
        for stretch, first, stop in zip(stretches, firsts, [*firsts[1:], len(rows)], strict=True):
            part = rows[first:stop]
            total = part.sum(axis=0)
            count = np.full(series.n_vars, len(part))
            if len(patchy := np.flatnonzero(np.isnan(total))):
                total[patchy] = np.nansum(part[:, patchy], axis=0)
                count[patchy] = (~np.isnan(part[:, patchy])).sum(axis=0)
            sums[stretch] += total
            counts[stretch] += count
            least[stretch] = np.fmin(least[stretch], np.fmin.reduce(evidence[first:stop]))
            greatest[stretch] = np.fmax(greatest[stretch], np.fmax.reduce(evidence[first:stop]))
    course = sums / np.where(counts > 0, counts, np.nan)
    times = series.times
    return Overview(
        low=np.fmin(low, np.fmin.reduce(least)),
        high=np.fmax(high, np.fmax.reduce(greatest)),
        missing=1 - counts.sum(axis=0) / series.n_rows + [series.filled.get(name, 0.0) for name in series.names],
        course=course.T,
        size=np.array([series.n_rows, len(series.recordings)]),
        span=np.empty(0) if times is None else times[[0, -1]],
        least=least.T,
        greatest=greatest.T,
        stretch_times=None if times is None else times[stretch_starts(series.n_rows, points)],
    )
