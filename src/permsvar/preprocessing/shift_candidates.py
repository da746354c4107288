"""Proposing times for level shifts, by a moving-sum (MOSUM) scan at three bandwidths.

At bandwidth w the statistic at row t is the sum of the w rows from t on, less the sum of the w rows before.
Its peaks are then dated to the row. The criterion decides which are real.
"""

from collections.abc import Sequence
from math import ceil

import numpy as np

from permsvar.series.deterministic import Shift
from permsvar.stats.autoregression import lag1_autocorrelation, prewhiten

MAX_CANDIDATES = 24
#: A column with more shifts than this is switching, which is something that it does and that may drive others.
MAX_SHIFTS = 8
#: A column counts towards a peak by what its squared z-score has over this.
MIN_SQUARED_Z = 4
#: A squared difference of this many times the median one is worth trying as a shift.
JUMP_RATIO = 16.0
#: A level that lasts fewer rows than this, or under a hundredth of them, is a burst.
MIN_DURATION = 20


def candidate_shifts(
    values: np.ndarray, ticks: np.ndarray, weights: np.ndarray | None, known: Sequence[Shift]
) -> list[Shift]:
    """Return the times, apart from the `known` ones, at which the columns' means seem to change, the clearest first.

    Where the rows have variance `weights`, volatile spells rule the moving sums, so a calm spell's jumps come first.
    """
    n_rows = len(ticks)
    order = np.argsort(ticks, kind="stable")
    ticks = ticks[order]
    values = np.nan_to_num(values[order])
    if not values.size:
        return []

    jumps = [] if weights is None else _common_jumps(values, weights[order])
    rows = np.searchsorted(ticks, [shift.at for shift in known]).tolist()
    for row in [*jumps, *_mosum_peaks(values)]:
        if all(abs(row - other) >= max(MIN_DURATION, n_rows // 100) for other in rows):
            rows.append(row)
    times = dict.fromkeys(ticks[rows[len(known) : MAX_CANDIDATES]])  # recordings may share ticks
    return [Shift(float(at)) for at in times if at > ticks[0]]


def _common_jumps(values: np.ndarray, weights: np.ndarray) -> list[int]:
    """Return the rows, the clearest first, at which most columns step further than the noise of the time allows."""
    squares = np.square(np.diff(values, axis=0)) * weights[1:, None]
    stride = ceil(len(squares) / 4000)
    typical = np.median(squares[::stride], axis=0) + 1e-300
    height = np.median(squares / typical, axis=1)
    highest = np.argsort(-height)[:MAX_SHIFTS]
    return [int(row) + 1 for row in highest if height[row] > JUMP_RATIO]


def _mosum_peaks(values: np.ndarray) -> list[int]:
    """Return the rows at which the MOSUM statistic, pooled over the columns, peaks: the highest first."""
    n_rows, n_columns = values.shape
    cumulative = np.vstack([np.zeros(n_columns), values.cumsum(axis=0)])
    peaks: list[tuple[float, int]] = []
    for bandwidth in (n_rows // 100, n_rows // 30, n_rows // 10):
        if bandwidth < 5:
            continue
        grid = np.arange(bandwidth, n_rows - bandwidth + 1, max(bandwidth // 8, 1))
        mosum = cumulative[grid + bandwidth] - 2 * cumulative[grid] + cumulative[grid - bandwidth]
        # Standardised by its own median and MAD, which allow for a trend and for autocorrelation.
        mosum -= np.median(mosum, axis=0)
        scale = 1.5 * np.median(np.abs(mosum), axis=0) + 1e-12 * bandwidth
        excess = np.maximum(np.square(mosum / scale) - MIN_SQUARED_Z, 0)  # (grid, column)
        height = excess.sum(axis=1)

        for _ in range(MAX_SHIFTS + 2):
            top = height.argmax()
            if height[top] < MIN_SQUARED_Z:
                break
            start = max(grid[top] - bandwidth, 0)
            shifted = excess[top] > 0
            around = values[start : grid[top] + bandwidth, shifted]
            row = _cusum_location(around, excess[top, shifted])
            peaks.append((height[top], start + _refine_location(around, row)))
            height[np.abs(grid - grid[top]) < bandwidth] = 0.0
    return [row for _, row in sorted(peaks, reverse=True)]


def _cusum_location(values: np.ndarray, importance: np.ndarray) -> int:
    """Return the row at which a step explains most of the columns' variances, each counted by its `importance`.

    A step after k of n rows explains n·S_k² / (k·(n − k)), where S_k is the cumulative sum of the centred column.
    """
    n_rows = len(values)
    centred = values - values.mean(axis=0)
    cusum = centred.cumsum(axis=0)[:-1]
    total_squares = np.square(centred).sum(axis=0) + 1e-12
    pooled = np.square(cusum) @ (importance / total_squares)
    n_before = np.arange(1, n_rows)
    explained = pooled / (n_before * (n_rows - n_before))
    return int(explained.argmax()) + 1


def _refine_location(values: np.ndarray, rough: int) -> int:
    """Return the row near `rough` at which a step fits best with AR(1) errors.

    Under persistent noise, the exact row shows in the jump more than in the means.
    """
    n_rows = len(values)
    residuals = np.vstack([side - side.mean(axis=0) for side in np.split(values, [rough])])
    autocorrelation = lag1_autocorrelation(residuals)
    response = prewhiten(values - values.mean(axis=0), autocorrelation)

    rows = np.arange(max(rough - 8, 1), min(rough + 9, n_rows))
    # A prewhitened step is 0 before its row, 1 in it, and 1 − φ after it. Arrays are (candidate, column).
    height = 1 - autocorrelation
    n_after = (n_rows - 1 - rows)[:, None]
    step_squares = 1 + n_after * height**2 - (1 + n_after * height) ** 2 / (n_rows - 1)
    centred = response - response.mean(axis=0)
    sums_after = -centred.cumsum(axis=0)[rows - 1]
    cross = centred[rows - 1] + height * sums_after
    squares = np.maximum(step_squares, 1e-12) * np.square(response).sum(axis=0)
    r_squared = np.square(cross) / (squares + 1e-300)
    return int(rows[r_squared.sum(axis=1).argmax()])
