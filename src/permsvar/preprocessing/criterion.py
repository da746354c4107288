"""The one criterion by which every deterministic term is chosen: its posterior probability.

A term has k regressors. A column has the term with probability π, and its coefficients then follow Zellner's g-prior,
with g = n·r / k for a term that explains r times the variance of the column's innovations. That is a spike-and-slab
prior (George and McCulloch, 1993). With G the column's gain, or likelihood-ratio statistic, at coefficients that are
shrunk by g / (1 + g), its Bayes factor is

    B = mean over r of exp((G − k·log(1 + g)) / 2),

and the term's, from all columns together, is the mean over π of Π (1 − π + π·B)^w. The weights w keep columns that
move together from counting as separate evidence. A term that was the best of m candidates has its odds divided by m.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

#: The values of r, which are equally likely. A term that is much smaller than the least cannot fake a link.
EFFECT_SIZES = np.array([1 / 64, 1 / 8, 1, 8])
#: The odds that a series has a term of some kind, before its data are seen.
PRIOR_ODDS = 0.1
#: The values of logit π, over the logarithm of the number of columns.
PREVALENCE_GRID = np.linspace(-1, 1, 5)[:, None]


class Posterior(NamedTuple):
    """What the data say of a term."""

    #: The log odds that the series has it.
    log_odds: float
    #: The expected share π of the columns that have it, if it does.
    prevalence: float

    def share(self, log_bayes_factor: float) -> float:
        """Return how much of the term to subtract from a column that has this evidence of it."""
        column_log_odds = log_bayes_factor + np.log(self.prevalence / (1 - self.prevalence))
        return _soft_threshold(self.log_odds) * _soft_threshold(column_log_odds)


def log_bayes_factors(gains: Callable[[np.ndarray], np.ndarray], size: int, count: float) -> np.ndarray:
    """Return each column's log B for a term of `size` regressors on `count` rows.

    `gains` takes the shrinkage factors g / (1 + g), and returns the gains with those along the first axis.
    """
    g = count * EFFECT_SIZES / size
    by_effect_size = (gains(g / (1 + g)).T - size * np.log1p(g)).T / 2
    return np.logaddexp.reduce(by_effect_size, axis=0) - np.log(len(g))


def posterior(log_factors: np.ndarray, column_weights: np.ndarray, n_candidates: float) -> Posterior:
    """Pool the columns' log Bayes factors. The values of π are spread from one column to all but one."""
    n_columns = len(log_factors)
    log_odds = PREVALENCE_GRID * np.log(n_columns)
    by_column = np.logaddexp(0, log_odds + log_factors) - np.logaddexp(0, log_odds)
    by_prevalence = by_column @ column_weights
    total = np.logaddexp.reduce(by_prevalence)
    prevalence = np.exp(by_prevalence - total) @ (1 / (1 + np.exp(-log_odds[:, 0])))
    return Posterior(float(total + np.log(PRIOR_ODDS / n_candidates / len(log_odds))), float(prevalence))


def column_weights(values: np.ndarray) -> np.ndarray:
    """Return w = 1 / Σ ρ² over each column's correlations ρ with all, so that m copies of a column count as one."""
    centred = values - values.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=0) + 1e-300
    return 1 / np.maximum(np.square(centred.T @ centred).sum(axis=0), 1)


def _soft_threshold(log_odds: float) -> float:
    """Rise from 0 at even odds, where a term enters, to 1. A near miss then changes next to nothing."""
    return max(float(np.tanh(log_odds)), 0.0)
