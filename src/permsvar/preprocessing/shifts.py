"""Selecting a trend and level shifts, each of which can pass for the other.

A term is kept if its gain, the likelihood-ratio statistic in the ARX regression, passes its penalty.
"""

from collections.abc import Sequence

import numpy as np

from permsvar.preprocessing.arx import ARXScore
from permsvar.series.deterministic import Shift, Term, Trend

#: The degrees of freedom that are tried for a trend.
TREND_SIZES = (1, 2, 3, 6, 12, 24)
#: What a trend, each of its degrees of freedom, and a shift must gain. Each is more than a random walk gains by chance.
TREND_PENALTY = 12.0
DF_PENALTY = 10.0
SHIFT_PENALTY = 36.0
#: A column with more shifts than this is switching, which is something that it does and that may drive others.
MAX_SHIFTS = 8


def penalty_of(terms: Sequence[Term]) -> float:
    """Return what a trend and shifts must gain together."""
    return sum(SHIFT_PENALTY if isinstance(term, Shift) else TREND_PENALTY + DF_PENALTY * term.size for term in terms)


def select_trend(score: ARXScore, given: Sequence[Term]) -> Trend | None:
    """Return the most flexible trend that improves on the simpler ones in some columns, net of its penalty."""
    n_columns = len(score.counts)
    baseline = score.deviance(given)
    best_gains = np.zeros(n_columns)
    selected = None
    for size in TREND_SIZES:
        if len(score.ticks) < 25 * size or np.ptp(score.ticks) <= 4 * size:
            continue
        trend = Trend(float(score.ticks.min()), float(score.ticks.max()), size)
        net_gains = baseline - score.deviance([*given, trend]) - penalty_of([trend])
        # Among many columns, one or two always seem to bend.
        by_chance = n_columns // 16 if size > 1 else 0
        if (net_gains > best_gains).sum() > by_chance:
            best_gains = np.maximum(best_gains, net_gains)
            selected = trend
    return selected


def select_shifts(
    score: ARXScore, candidates: Sequence[Shift], given: Sequence[Term], continuous: np.ndarray
) -> list[Shift]:
    """Eliminate the weakest candidates until each of the rest passes its penalty in the `continuous` columns."""
    if not candidates:
        return []
    shifts = list(candidates)
    eligible = continuous.copy()
    # In a volatile spell, gains are larger by chance.
    variance_ratios = score.local_variance_ratios([shift.at for shift in shifts])
    while shifts:
        gains = score.drop_one_gains([*given, *shifts])[:, -len(shifts) :] / variance_ratios  # (column, shift)
        eligible &= (gains > SHIFT_PENALTY).sum(axis=1) <= MAX_SHIFTS
        gains *= eligible[:, None]
        # Smaller shifts count if several columns have them at once.
        pooled = np.maximum(gains - SHIFT_PENALTY / 2, 0).sum(axis=0)
        evidence = np.maximum(gains.max(axis=0), pooled)
        if evidence.min() > SHIFT_PENALTY:
            break
        weakest = evidence.argmin()
        del shifts[weakest]
        variance_ratios = np.delete(variance_ratios, weakest, axis=1)
    return sorted(shifts, key=lambda shift: shift.at)
