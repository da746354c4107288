"""Single equations by least squares, with tests that allow for uneven and persistent noise.

A term is a column of the lagged design matrix: k · d + i is column i at `lags[k]`. The covariance of the coefficients
is White's sandwich with leave-one-out residuals (HC3),

    Cov(b) = (XᵀX)⁻¹ Σₜ xₜ xₜᵀ eₜ² / (1 − hₜ)² (XᵀX)⁻¹

Each variance is at least the classical one, and is multiplied by Bartlett's factor for autocorrelation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import fdtrc

from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.series.moments import Moments
from permsvar.stats.bic import ridged_inverse
from permsvar.stats.hac import bartlett_inflation, batch_means_meat

#: A standardised term with less variance than this beside the others has no weight of its own.
LEAST_VARIANCE = 1e-7
#: The rows that a regression needs beyond its terms.
SPARE_ROWS = 10


@dataclass(frozen=True, eq=False)
class Fit:
    """One equation's standardised coefficients. Those that the rows do not determine are NaN."""

    #: In ascending order.
    terms: np.ndarray
    coefficients: np.ndarray
    covariance: np.ndarray
    residual_sd: float
    residual_df: int

    def of(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return some terms' coefficients and their covariance."""
        places = np.searchsorted(self.terms, terms)
        return self.coefficients[places], self.covariance[np.ix_(places, places)]


def wald_test(values: np.ndarray, covariance: np.ndarray, residual_df: int) -> float:
    """Return the p-value of bᵀ Cov⁻¹ b / m against F(m, df), over the m values b that are not NaN."""
    known = ~np.isnan(values)
    if not known.any():
        return np.nan
    statistic = values[known] @ np.linalg.pinv(covariance[np.ix_(known, known)], hermitian=True) @ values[known]
    return float(fdtrc(known.sum(), residual_df, statistic / known.sum()))


class Regressions:
    """The equations of a problem, on a bounded sample of its windows. `moments` say how columns are standardised.

    With `n_batches`, a variance is also at least that which so many stretches of time show (batch means), as a slope
    may wander by itself.
    """

    def __init__(self, problem: Problem, moments: Moments, n_batches: int = 0) -> None:
        self.n_batches = n_batches
        self.problem = problem
        self.sample = Sample.of(problem, moments)
        self.n_columns = problem.series.n_vars

    def terms_of(self, columns: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return the terms of these columns at these places among the lags."""
        return np.sort(np.add.outer(np.asarray(places, int) * self.n_columns, columns).ravel())

    def own_past(self, effect: int) -> np.ndarray:
        return self.terms_of(np.flatnonzero(self.problem.own_past[effect]), np.arange(1, len(self.problem.lags)))

    def fit(self, effect: int, terms: np.ndarray, squared: np.ndarray | None = None) -> Fit:
        """Regress a column on terms, in the windows where all were observed. Terms in `squared` enter as squares."""
        sample = self.sample
        terms = np.unique(terms)
        complete = sample.seen(np.append(terms, effect))
        if effect in sample.observed_mask:
            complete &= sample.observed_mask[effect][sample.ends]
        n = int(complete.sum())
        df = n - len(terms) - 1 - min(self.problem.nuisance_df, n // 4)
        if df < SPARE_ROWS:
            return Fit(terms, np.full(len(terms), np.nan), np.full((len(terms),) * 2, np.nan), np.nan, 1)

        roots = sample.roots[complete]
        data = sample.columns(np.append(terms, effect))[:, complete]
        if squared is not None:
            rows = np.searchsorted(terms, squared)
            data[rows] = data[rows] ** 2 / roots
        data -= np.outer(data @ roots / (roots @ roots), roots)  # the constant, in these windows
        x, y = data[:-1], data[-1]
        precision = ridged_inverse(x @ x.T / n)
        partialled = precision @ x / n  # whose products with y are the coefficients
        coefficients = partialled @ y
        residual = y - coefficients @ x
        residual_variance = max(residual @ residual / df, LEAST_VARIANCE**2)

        leverage = np.einsum("jt,jt->t", partialled, x).clip(max=0.9)
        scores = partialled * (residual / (1 - leverage))
        covariance = scores @ scores.T
        # The diagonal alone is raised, so that no combination of the coefficients can lose variance.
        classical = precision.diagonal() * residual_variance / n
        wanted = np.maximum(covariance.diagonal(), classical)
        np.fill_diagonal(covariance, wanted)
        inflation = bartlett_inflation(partialled, residual)
        if self.n_batches:
            by_batch = batch_means_meat(scores, max(n // self.n_batches, 1)).diagonal()
            inflation = np.maximum(inflation, by_batch * self.n_batches / (self.n_batches - 1) / wanted)
        stretch = np.sqrt(inflation)
        is_determined = (precision.diagonal() < 1 / LEAST_VARIANCE) & (y @ y > n * LEAST_VARIANCE)
        coefficients[~is_determined] = np.nan
        return Fit(terms, coefficients, covariance * np.outer(stretch, stretch), residual_variance**0.5, df)

    def screen(self, effect: int, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficient and classical variance that each term would have if it alone joined `terms`."""
        cov = self._covariance
        on_terms = ridged_inverse(cov[np.ix_(terms, terms)]) @ cov[terms]
        variances = np.maximum(cov.diagonal() - np.einsum("kj,kj->j", cov[terms], on_terms), LEAST_VARIANCE**2)
        covariances = cov[effect] - cov[effect, terms] @ on_terms
        return covariances / variances, variances[effect] / variances / len(self.sample.ends)

    @cached_property
    def _covariance(self) -> np.ndarray:
        design = self.sample.columns(np.arange(self.n_columns * len(self.problem.lags)))
        return design @ design.T / design.shape[1]
