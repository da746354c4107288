"""What the checks share: finding correlations that are both large and significant, and summing them up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from permsvar.core.words import listing
from permsvar.stats.robust import white_score_statistic

#: The family-wise error rate: the chance that one family of comparisons fires on clean data.
ALPHA = 1e-3
#: Checks over several lags compare at most this many pairs: all of them up to 400 variables.
MAX_COMPARED = 400**2
#: At most this many pairs are tested for significance at once, and this many coefficients for constancy.
MAX_TESTED = 300


class Violation(NamedTuple):
    """A dependence of one variable's residual on another variable, or on itself. They sort by size."""

    #: An absolute correlation, or in the check of stationarity a share of variance.
    size: float
    variable: int
    other: int
    lag: int = 0


def has_nonzero_mean(products: np.ndarray, n_comparisons: int) -> np.ndarray:
    """Test each series of (series, time) products, at the Bonferroni level ALPHA / `n_comparisons`.

    White's statistic allows for shared volatility and heavy tails.
    """
    critical_z = -ndtri(ALPHA / (2 * n_comparisons))
    return white_score_statistic(products) > critical_z**2


def correlated_pairs(
    first: np.ndarray, second: np.ndarray, min_correlation: float, n_families: int, allowed: np.ndarray | bool = True
) -> list[Violation]:
    """Return the pairs of a series in `first` and one in `second` whose correlation is large and significant.

    Both are standardised (series, time) arrays. Only the (first, second) pairs that are `allowed` count. The Bonferroni
    correction is for `n_families` such calls.
    """
    n = first.shape[1]
    correlation = np.abs(first @ second.T) * allowed / n
    # Below three standard errors nothing can be significant.
    large = np.flatnonzero(correlation > max(min_correlation, 3 / np.sqrt(n)))
    descending = np.argsort(-correlation.ravel()[large])
    rows, columns = np.unravel_index(large[descending[:MAX_TESTED]], correlation.shape)
    significant = has_nonzero_mean(first[rows] * second[columns], correlation.size * n_families)
    pairs = zip(rows[significant], columns[significant], strict=True)
    return [Violation(float(correlation[i, j]), i, j) for i, j in pairs]


def evenly_spaced(count: int, limit: int) -> np.ndarray:
    """Return the indices below `count`, thinned to `limit` if there are more."""
    return np.linspace(0, count - 1, min(count, limit)).round().astype(int)


def screened_variables(n_vars: int) -> np.ndarray:
    """Return the variables whose residuals are compared with every variable."""
    return evenly_spaced(n_vars, max(MAX_COMPARED // n_vars, 1))


def worst_names(names: Sequence[str], violations: Sequence[Violation]) -> str:
    """List for a message the variables with the largest violations."""
    largest_first = [names[violation.variable] for violation in sorted(violations, reverse=True)]
    return listing(list(dict.fromkeys(largest_first)), 3)


def severity(violations: Sequence[Violation], min_correlation: float, n_vars: int, n_windows: int) -> np.ndarray:
    """Return `Finding.doubt`, from the largest correlation in which each variable takes part.

    It is 0 up to the larger of `min_correlation` and four standard errors, and rises to 1 at twice that.
    """
    limit = max(min_correlation, 4 / np.sqrt(n_windows))
    result = np.zeros(n_vars)
    for violation in violations:
        excess = min(violation.size / limit - 1, 1.0)
        np.maximum.at(result, [violation.variable, violation.other], excess)
    return result
