"""From log-odds that hold on simulated systems to ones that hold on real data: Platt (1999) scaling with covariates."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit, logit

#: The calibration multiplies the odds by this at most. Every labelled set has links, and a user's file may have none.
MAX_ODDS_RATIO = 4.0
#: The coefficients that change nothing.
UNCALIBRATED = np.array([1.0, 0.0, 0.0, 0.0, 0.0])


def calibration_terms(raw: np.ndarray) -> Iterator[np.ndarray | float]:
    """Yield the five regressors of the calibrated log-odds, given the raw (effect, cause) ones."""
    yield raw
    yield 1.0

    n_vars = min(len(raw), 64)
    yield np.log(n_vars / 10)

    # A second slope above even odds. Real data hides many links, so a clear yes holds better than a clear no.
    yield np.maximum(raw, 0)

    # The cause's expected number of other effects. What seems to drive everything often stands in for a confounder.
    probabilities = expit(raw)
    np.fill_diagonal(probabilities, 0.0)
    other_effects = probabilities.sum(axis=0) - probabilities
    yield np.log1p(other_effects)


def calibrated_log_odds(raw: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Return Σ coefficient · term over `calibration_terms`, within two limits.

    The odds rise by MAX_ODDS_RATIO at most. And the probabilities of a pair's two directions sum to at most 1, or to
    their raw sum if that is more, so that a link of uncertain direction does not become a feedback.
    """
    terms = zip(coefficients, calibration_terms(raw), strict=True)
    log_odds = sum(coefficient * term for coefficient, term in terms)
    log_odds = np.minimum(log_odds, raw + np.log(MAX_ODDS_RATIO))

    likely = np.nonzero(np.maximum(log_odds, log_odds.T) > 0)  # no other pair can sum to more than 1
    forward = expit(log_odds[likely])
    backward = expit(log_odds.T[likely])
    raw_sum = expit(raw[likely]) + expit(raw.T[likely])
    max_sum = np.maximum(raw_sum, 1)
    shrinkage = np.minimum(max_sum / (forward + backward), 1)
    log_odds[likely] = logit(np.clip(forward * shrinkage, 1e-12, 1 - 1e-12))
    return log_odds
