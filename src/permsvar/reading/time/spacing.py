"""The time step, and each row's place on a grid of such steps."""

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import hint
from permsvar.reading.time.axis import Axis
from permsvar.series.clock import DAY

#: Rows whose distance is within this share of a step from a whole number of steps lie on the grid.
JITTER = 0.25


def spell_step(step: float, axis: Axis) -> str:
    """Spell a step as the option takes it."""
    if not axis.in_seconds:
        return f"{step:.6g}"
    for unit, size in (("D", DAY), ("h", 3600), ("min", 60)):
        if step >= size and abs(step / size - round(step / size)) < 0.01:
            return f"{round(step / size)}{unit}"
    return f"{step:.3g}s" if step < 100 else f"{step:.0f}s"


def given_step(step: str, axis: Axis) -> float:
    """Read the option `step` in the axis' unit."""
    try:
        size = float(step)
    except ValueError:
        if not axis.in_seconds:
            raise InputError(f"The times in {axis.name} have no unit, so step must be a number or 'rows'.") from None
        try:
            size = pd.Timedelta(step.replace("d", "D") if step.endswith("d") else step).total_seconds()
        except ValueError:
            size = np.nan
    if not 0 < size < np.inf:
        raise InputError(f"step must be a positive length of time such as 15min, 2h or 0.5, or 'rows'; got {step!r}.")
    return size


def _off_grid(distances: np.ndarray, step: float) -> float:
    """Return how far from a whole number of steps nine distances in ten stay, in steps."""
    ratio = distances / step
    return float(np.quantile(np.abs(ratio - np.rint(ratio)), 0.9))


def is_seasonal(distances: np.ndarray, step: float) -> bool:
    """Whether rows one step apart alternate with a pause of one length, as the winters of several years do."""
    single = np.abs(distances / step - 1) < 0.11
    if single.all() or single.mean() <= 1 / 3:
        return False
    pause = np.median(distances[~single])
    return bool(1.9 * step < pause < 40 * step and np.mean(np.abs(distances[~single] / pause - 1) < 0.11) > 0.8)


def usual_step(distances: np.ndarray) -> float:
    """Estimate the step from the positive distances between rows."""
    short, median = np.quantile(distances, [0.2, 0.5], method="lower")
    if median > 1.5 * short and is_seasonal(distances, short):
        return usual_step(distances[distances < 1.5 * short])
    # With half the rows absent, the median is two steps.
    if median <= 4 * short and _off_grid(distances, short) < 0.01:
        return float(f"{distances[np.abs(distances / short - 1) < 0.01].mean():.9g}")
    single = np.abs(distances / median - 1) < (0.5 if _off_grid(distances, median) < JITTER else 0.8)
    mean = float(distances[single].mean())
    intended = (round(mean / 3600) * 3600.0, round(mean / 60) * 60.0, float(f"{mean:.2g}"))
    return next((step for step in intended if abs(step / mean - 1) < 0.005), mean)


def irregular(axis: Axis, distances: np.ndarray) -> InputError:
    low, usual, high = np.quantile(distances, [0.05, 0.5, 0.95])
    suggested = spell_step(float(f"{min(high, 3 * usual):.1g}"), axis)
    return InputError(
        f"The times in {axis.name} are not evenly spaced: rows are {spell_step(low, axis)} to {spell_step(high, axis)} "
        f"apart. Average onto a grid with {hint('step', suggested)}, or take the rows as consecutive with 'rows'."
    )


def steps_between(distances: np.ndarray, step: float, axis: Axis) -> np.ndarray:
    """Return the whole number of steps in each distance. Rounding each by itself lets a clock drift."""
    ratio, positive = distances / step, distances[distances > 0]
    if np.mean(positive < 0.2 * step) > 0.08 and np.mean(np.abs(positive / step - 1) < JITTER) < 0.5:
        raise irregular(axis, positive)
    if _off_grid(positive, step) >= JITTER:  # a late row and an early one are then no gap and no repeat
        return np.where(ratio < 1.8, ratio > 0, np.rint(ratio)).astype(np.int64)
    # Small distances add up, so that a burst of fast rows spreads over the steps that it spans.
    small = ratio < 0.5
    spans = np.where(small, ratio, 0).cumsum()
    spans -= np.maximum.accumulate(np.where(small, 0, spans))
    return np.where(small, np.diff(np.rint(spans), prepend=0), np.rint(np.minimum(ratio, 1e15))).astype(np.int64)


def stray_times(times: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Mark the lone times that lie far before or after the rest of their recording. The rows are sorted."""
    starts = np.diff(groups) != 0
    distances = np.where(starts, 0, np.diff(times))
    far = distances > (10 * np.quantile(distances[distances > 0], 0.9) if distances.any() else 0)
    if not far.any():
        return np.zeros(len(times), bool)
    stretches = pd.Series(times).groupby(np.append(0, far | starts).cumsum())
    rest = pd.Series(times).where(stretches.transform("nunique") > 1).groupby(groups)
    return ((times < rest.transform("min")) | (times > rest.transform("max"))).to_numpy()


def regular_pauses(steps: np.ndarray) -> np.ndarray:
    """Mark the skips of two or more rows that come with one length and one period, as nights do."""
    lengths, counts = np.unique(steps[steps > 2], return_counts=True)
    if counts.max(initial=0) < max(0.08 * len(steps), 5):
        return np.zeros(len(steps), bool)
    pauses = steps == lengths[counts.argmax()]
    periods = pd.Series(steps.cumsum()[pauses]).diff()
    return pauses & (periods.value_counts(normalize=True).max() > 0.5)


def business_days(times: np.ndarray, step: float, axis: Axis) -> np.ndarray | None:
    """Count weekdays, if the rows are daily, span a fortnight or more and never fall on a weekend."""
    if axis.origin is None or abs(step / DAY - 1) > 0.05 or np.ptp(times) < 14 * DAY:
        return None
    # Local midnight east of Greenwich is the evening before in UTC.
    for shift in (0, DAY / 2):
        days = ((times + axis.origin + shift) // DAY).astype("datetime64[D]")
        if np.is_busday(days).all():
            return np.busday_count(days.min(), days)
    return None
