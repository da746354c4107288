"""From log-odds that hold on simulated systems to ones that hold on real data."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit, logit

#: The calibration multiplies the odds by this at most. Every labelled set has links, and a user's file may have none.
MOST_RAISED = 4.0
#: The calibration that changes nothing.
UNCALIBRATED = np.array([1.0, 0.0, 0.0, 0.0, 0.0])


def calibration_terms(raw: np.ndarray) -> Iterator[np.ndarray | float]:
    """Yield the terms of the calibrated (effect, cause) log-odds.

    They are the raw ones, a constant, the number of variables, the raw ones above even, and the cause's other effects.
    Real data hides many links, so a clear yes holds better than a clear no. And what seems to drive everything often
    just stands in for something that was not measured.
    """
    yield from (raw, 1.0, np.log(min(len(raw), 64) / 10), np.maximum(raw, 0))
    chances = expit(raw)
    np.fill_diagonal(chances, 0.0)
    yield np.log1p(chances.sum(axis=0) - chances)


def adjusted(raw: np.ndarray, calibration: np.ndarray) -> np.ndarray:
    """Return the calibrated log-odds. Raising two readings of one link never makes a feedback of them."""
    terms = zip(calibration, calibration_terms(raw), strict=True)
    odds = np.minimum(sum(weight * term for weight, term in terms), raw + np.log(MOST_RAISED))
    pairs = np.nonzero(np.maximum(odds, odds.T) > 0)
    here, back, raw_here, raw_back = (expit(table[pairs]) for table in (odds, odds.T, raw, raw.T))
    room = np.maximum(raw_here + raw_back, 1)
    odds[pairs] = logit(np.clip(here * np.minimum(room / (here + back), 1), 1e-12, 1 - 1e-12))
    return odds
