"""Finding a trend and level shifts, each of which can pass for the other."""

from collections.abc import Sequence

import numpy as np

from permsvar.preprocessing.arx import ARXScore
from permsvar.series.deterministic import Shift, Term, Trend

SIZES = (1, 2, 3, 6, 12, 24)
#: What a trend and each of its columns must gain, and a shift. Each is more than a random walk offers by chance.
TREND_COST, COLUMN_COST, SHIFT_COST = 12.0, 10.0, 36.0
#: A column with more shifts than this is switching, which is something that it does and that may drive others.
MOST_SHIFTS = 8
TRIED = 24
#: A step of this many times the median one, squared, is worth trying as a shift.
JUMP = 16.0
#: A level that lasts fewer rows than this, or under a hundredth of them, is a burst.
SHORTEST = 20


def cost_of(terms: Sequence[Term]) -> float:
    """Return what a trend and shifts must gain together."""
    return sum(SHIFT_COST if isinstance(term, Shift) else TREND_COST + COLUMN_COST * term.size for term in terms)


def best_trend(judge: ARXScore, given: Sequence[Term]) -> Trend | None:
    """Return the trend with as many bends as pay in some column."""
    base, best, found = judge.losses(given), np.zeros(len(judge.count)), None
    for size in (size for size in SIZES if 25 * size <= len(judge.ticks) and np.ptp(judge.ticks) > 4 * size):
        trend = Trend(float(judge.ticks.min()), float(judge.ticks.max()), size)
        worth = base - judge.losses([*given, trend]) - cost_of([trend])
        # Among many columns, one or two always seem to bend.
        if (worth > best).sum() > (size > 1) * (len(worth) // 16):
            best, found = np.maximum(best, worth), trend
    return found


def confirmed_shifts(judge: ARXScore, tried: Sequence[Shift], given: Sequence[Term], steady: np.ndarray) -> list[Shift]:
    """Drop the weakest shifts until each of the rest pays in one of the `steady` columns."""
    shifts, steady = list(tried), steady.copy()
    loudness = judge.loudness([shift.at for shift in shifts]) if shifts else np.ones(0)
    while shifts:
        gains = judge.gains([*given, *shifts])[:, -len(shifts) :] / loudness
        steady &= (gains > SHIFT_COST).sum(axis=1) <= MOST_SHIFTS
        gains *= steady[:, None]
        # Smaller shifts count if several columns have them at once.
        worth = np.maximum(gains.max(axis=0), np.maximum(gains - SHIFT_COST / 2, 0).sum(axis=0))
        if worth.min() > SHIFT_COST:
            break
        del shifts[worth.argmin()]
        loudness = np.delete(loudness, worth.argmin(), axis=1)
    return sorted(shifts, key=lambda shift: shift.at)


def likely_shifts(values: np.ndarray, ticks: np.ndarray, steady: np.ndarray, counts: np.ndarray | None) -> list[Shift]:
    """Return the times at which the mean of the rows after differs most from that of the rows before.

    Where rows have weights (`counts`), the wild spells rule those means, so a calm spell's jumps come first.
    """
    order = np.argsort(ticks, kind="stable")
    values, ticks, n = np.nan_to_num(values[order]), ticks[order], len(ticks)
    # A measured state that switches now and then is a cause. Its effects' shifts are not the clock's doing.
    switches = np.diff(values[:, ~steady], axis=0) != 0
    caused = np.flatnonzero(switches[:, switches.sum(axis=0) <= 2 * MOST_SHIFTS].any(axis=1)) + 1
    sums = np.vstack([np.zeros(steady.sum()), values[:, steady].cumsum(axis=0)])
    peaks: list[tuple[float, int, int]] = []
    for width in (width for width in (n // 100, n // 30, n // 10) if width >= 5 and steady.any()):
        at = np.arange(width, n - width + 1, max(width // 8, 1))
        steps = sums[at + width] - 2 * sums[at] + sums[at - width]
        steps -= np.median(steps, axis=0)
        steps = np.square(steps / (1.5 * np.median(np.abs(steps), axis=0) + 1e-12 * width))
        height = np.maximum(steps - 4, 0).sum(axis=1)
        for _ in range(MOST_SHIFTS + 2):
            if height[top := height.argmax()] < 4:
                break
            around = slice(max(at[top] - width, 0), at[top] + width)
            weights = np.maximum(steps[top] - 4, 0)
            peaks.append(
                (
                    height[top],
                    around.start + _sharpest(values[around][:, steady][:, weights > 0], weights[weights > 0]),
                    width,
                )
            )
            height[np.abs(at - at[top]) < width] = 0.0
    rows: list[int] = []
    jumps = [] if counts is None else _jumps(values[:, steady], counts[order])
    for row in [*jumps, *(row for _, row, _ in sorted(peaks, reverse=True))]:
        if (
            all(abs(row - other) >= max(SHORTEST, n // 100) for other in rows)
            and not ((row - caused >= -2) & (row - caused <= 8)).any()
        ):
            rows.append(row)
    return [Shift(float(at)) for at in dict.fromkeys(ticks[rows[:TRIED]]) if at > ticks[0]]


def _jumps(values: np.ndarray, counts: np.ndarray) -> list[int]:
    """Return the rows, the clearest first, at which most columns step further than the noise of the time allows."""
    if not values.size:
        return []
    steps = np.square(np.diff(values, axis=0)) * counts[1:, None]
    height = np.median(steps / (np.median(steps[:: -(-len(steps) // 4000)], axis=0) + 1e-300), axis=1)
    return [int(row) + 1 for row in np.argsort(-height)[:MOST_SHIFTS] if height[row] > JUMP]


def _sharpest(values: np.ndarray, weights: np.ndarray) -> int:
    """Return the row at which a step best explains the weighted columns."""
    n, before = len(values), np.arange(1, len(values))
    centred = values - values.mean(axis=0)
    gains = np.square(centred.cumsum(axis=0)[:-1]) @ (weights / (np.square(centred).sum(axis=0) + 1e-12))
    rough = int((gains / (before * (n - before))).argmax()) + 1
    # With noise that persists, the exact row shows in the jump more than in the means.
    noise = np.vstack([part - part.mean(axis=0) for part in np.split(values, [rough])])
    memory = (noise[1:] * noise[:-1]).sum(axis=0) / (np.square(noise).sum(axis=0) + 1e-300)
    rows = np.arange(max(rough - 8, 1), min(rough + 9, n))
    steps = (np.arange(n) >= rows[:, None])[..., None]
    steps, centred = (a[..., 1:, :] - memory * a[..., :-1, :] for a in (steps, centred))
    steps -= steps.mean(axis=1, keepdims=True)
    shares = np.square((steps * centred).sum(axis=1)) / (
        np.square(steps).sum(axis=1) * np.square(centred).sum(axis=0) + 1e-300
    )
    return int(rows[shares.sum(axis=1).argmax()])
