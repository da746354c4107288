"""Drop the edges that are significant only because the classical test does not apply to them.

The BIC keeps a parent whose likelihood ratio exceeds the penalty. That assumes stationary series with independent
errors of constant variance. Two further tests allow for:

- heteroskedastic or autocorrelated errors, by White's (1980) variance and Bartlett's (1935) formula;
- spurious regression between random walks (Granger and Newbold 1974), by a critical value after Engle and
  Granger (1987).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from permsvar.core.threads import is_heavy, parallel_map
from permsvar.problem.sample import Sample
from permsvar.stats.bic import GaussianBICScore, ridged_inverse
from permsvar.stats.coincidence import beyond_coincidence
from permsvar.stats.hac import bartlett_inflation
from permsvar.stats.robust import white_score_statistic, white_variance_ratio
from permsvar.stats.standardise import standardise
from permsvar.stats.stepwise import FORCED
from permsvar.structure.structure import Structure

#: The upper 0.1% point of χ²(1).
CHI2_CRITICAL_VALUE = 10.83
#: A unit root cannot be ruled out if n (1 − ρ) is below this, where ρ is the autocorrelation at lag 1.
UNIT_ROOT_LIMIT = 30.0
#: Between series with unit roots t² follows the Engle-Granger law, whose far tail lies about this much above χ²(1)'s.
ENGLE_GRANGER_SHIFT = 12.0


class _PartialRegression(NamedTuple):
    """A regression in the Frisch-Waugh-Lovell form, in which each coefficient is that of a simple regression."""

    #: (regressor, window): each less its projection on the others.
    regressors: np.ndarray
    coefficients: np.ndarray
    residual: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray) -> "_PartialRegression":
        """Regress y on the (regressor, window) array x. Both are centred."""
        n = len(y)
        precision = ridged_inverse(x @ x.T / n)
        coefficients = precision @ (x @ y) / n
        partialling = precision / np.diag(precision)[:, None]
        return cls(partialling @ x, coefficients, y - coefficients @ x)

    def restricted_residuals(self) -> np.ndarray:
        """Return (regressor, window): the residual without that regressor, in which no outlier has fitted itself."""
        return self.residual + self.coefficients[:, None] * self.regressors


def prune_by_robust_test(bic: GaussianBICScore, sample: Sample, found: Structure) -> Structure:
    """Drop the edges that rest on coinciding bursts or events, on autocorrelated errors, or on unit roots.

    Each test is repeated until all parents pass, as dropping one changes the statistics of the others. A variable's
    own lags and its required parents are never dropped.
    """

    def prune_equation(effect: int) -> np.ndarray:
        columns = np.flatnonzero(found.parents[effect])
        is_own_lag = columns % bic.n_vars == effect
        droppable = ~is_own_lag & (bic.constraints.role[effect, columns] != FORCED)
        for test in (_fails_robust_test, _fails_unit_root_test):
            while droppable.any():
                failed = test(bic, sample, effect, columns, droppable)
                if not failed.any():
                    break
                columns = columns[~failed]
                droppable = droppable[~failed]
        return columns

    pruned = parallel_map(prune_equation, bic.n_vars, bic.runtime, "flukes", is_heavy(*sample.rows.shape))
    return replace(found, parents=bic.mask(pruned))


def _fails_robust_test(
    bic: GaussianBICScore, sample: Sample, effect: int, columns: np.ndarray, droppable: np.ndarray
) -> np.ndarray:
    """Mark the parents among `columns` that fail under heteroskedastic and autocorrelated errors.

    A parent is suspect if its classical statistic falls short once divided by White's variance ratio and Bartlett's
    factor. So are true causes that come in bursts or as rare events. A suspect therefore stays if it passes with the
    outliers clipped, or passes the test for rare events.
    """
    data = sample.columns(np.append(columns, effect))
    x = data[:-1]
    y = data[-1]
    fit = _PartialRegression.of(x, y)

    margin = _inflation_margin(bic, effect, columns)
    white_ratio = white_variance_ratio(fit.regressors, fit.restricted_residuals())
    tolerated = np.where(droppable, margin / white_ratio, np.inf)
    bartlett_factor = bartlett_inflation(fit.regressors, fit.residual, tolerated=tolerated)
    suspect = droppable & (white_ratio * bartlett_factor > np.maximum(margin, 1 + 1e-9))
    if not suspect.any():
        return suspect

    # A statistic grows with the rows, so a sample of a longer series need only reach its share of the penalty.
    sample_penalty = bic.penalty * len(y) / bic.count
    critical_value = max(sample_penalty, min(CHI2_CRITICAL_VALUE, bic.penalty))
    failed = suspect.copy()
    failed[suspect] = _clipped_score_statistics(x[suspect], x[~suspect], y) < critical_value
    if effect in sample.event_columns:
        # Clipping two event series would leave only their deterministic terms to compare.
        failed |= suspect & np.isin(columns % bic.n_vars, sample.event_columns)
    for j in np.flatnonzero(failed):
        inflated_value = critical_value * bartlett_factor[j]
        failed[j] = not beyond_coincidence(fit.regressors[j], fit.coefficients[j], fit.residual, inflated_value)
    return failed


def _drop_one_increase(bic: GaussianBICScore, effect: int, columns: np.ndarray) -> tuple[np.ndarray, float]:
    """Return how much the residual variance rises without each parent, and that variance with all of them."""
    coefficients, residual_variance, precision = bic.regress(effect, columns)
    return coefficients**2 / np.diag(precision), residual_variance


def _inflation_margin(bic: GaussianBICScore, effect: int, columns: np.ndarray) -> np.ndarray:
    """Return the inflation of its variance that each parent can bear.

    That is its squared partial correlation r², over the least that pays the penalty: −n log(1 − r²) = penalty.
    """
    increase, residual_variance = _drop_one_increase(bic, effect, columns)
    partial_r2 = increase / (increase + residual_variance)
    break_even_r2 = -np.expm1(-bic.penalty / bic.count)
    return partial_r2 / break_even_r2


def _clipped_score_statistics(suspects: np.ndarray, controls: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return each suspect regressor's robust χ²(1) statistic, once outliers are softly clipped by tanh.

    Only the `controls` are regressed out before clipping, or the suspects' false coefficients would confirm each
    other. Clipping brings out the slow errors of fitted deterministic terms, so Bartlett's factor is estimated again.
    """
    n = len(y)
    data = np.vstack([suspects, y])
    control_precision = ridged_inverse(controls @ controls.T / n)
    data -= data @ controls.T @ control_precision @ controls / n

    mean_deviation = np.abs(data).mean(axis=1, keepdims=True)
    data = standardise(np.tanh(data / (mean_deviation + 1e-300)))

    fit = _PartialRegression.of(data[:-1], data[-1])
    statistics = white_score_statistic(fit.regressors * fit.restricted_residuals())
    return statistics / bartlett_inflation(fit.regressors, fit.residual)


def _fails_unit_root_test(
    bic: GaussianBICScore, sample: Sample, effect: int, columns: np.ndarray, droppable: np.ndarray
) -> np.ndarray:
    """Mark the weakest parent among `columns`, if its likelihood ratio is below its critical value.

    That value is the penalty, plus ENGLE_GRANGER_SHIFT where both cause and effect may have a unit root.
    """
    increase, residual_variance = _drop_one_increase(bic, effect, columns)
    likelihood_ratio = bic.count * np.log1p(increase / residual_variance)
    excess = likelihood_ratio - bic.penalty
    if len(sample.lags) > 1:
        unit_root = _may_have_unit_root(bic, effect, np.append(columns % bic.n_vars, effect))
        excess -= ENGLE_GRANGER_SHIFT * (unit_root[:-1] & unit_root[-1])
    excess[~droppable] = np.inf

    weakest = excess.argmin()
    failed = np.zeros(len(columns), bool)
    failed[weakest] = excess[weakest] < 0
    return failed


def _may_have_unit_root(bic: GaussianBICScore, effect: int, variables: np.ndarray) -> np.ndarray:
    """Judge each variable by the size of Dickey and Fuller's (1979) coefficient statistic, n (ρ − 1)."""
    count = len(variables)
    cov = bic.among(effect, np.append(variables, variables + bic.n_vars))
    variance_product = cov.diagonal()[:count] * cov.diagonal()[count:]
    rho = cov.diagonal(count) / np.sqrt(np.abs(variance_product) + 1e-300)  # rounding may leave a variance below 0
    return bic.count * (1 - rho) < UNIT_ROOT_LIMIT
