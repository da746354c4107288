"""The HAC covariance of each equation's coefficients: a sandwich with batch means.

    Cov(b) = A M Aᵀ

The meat M estimates the variance of Σ (1, x) e from batches of consecutive windows, so the errors may be
heteroskedastic and autocorrelated. The bread A = Cov(x)⁻¹ [−x̄, I] / n is the part of (XᵀX)⁻¹ that gives the slopes.
Each coefficient's variance is then multiplied by

- n / (n − parameters) · n / (n − batch length), for small samples;
- a factor for the uncertainty of the latent factors, from their multiple imputations;
- Bartlett's factor, for the autocorrelation that reaches beyond a batch.
"""

from typing import NamedTuple

import numpy as np

from permsvar.core.threads import is_heavy, parallel_map
from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.regression.blocks import block_count, sandwich_meats
from permsvar.regression.equations import Equations, covariance_of
from permsvar.stats.bic import ridged_inverse
from permsvar.stats.hac import andrews_batch_length, bartlett_inflation

#: A sandwich variance that rests on a few events is often far too small. It is at least this share of the classical.
MIN_VARIANCE_RATIO = 0.8


class _Sandwich(NamedTuple):
    """All of one equation's covariance but the meat, which takes a pass over the rows."""

    #: The parents, and then the effect.
    columns: np.ndarray
    #: (−intercept, −coefficients, 1), whose product with (1, columns) is the residual.
    contrast: np.ndarray
    batch_length: int
    #: (parent, 1 + parent), with each row multiplied by the root of its variance's factors.
    bread: np.ndarray
    min_variances: np.ndarray

    def covariance(self, meat: np.ndarray) -> np.ndarray:
        """Return A M Aᵀ, with each variance raised to its minimum and the correlations kept."""
        cov = self.bread @ meat @ self.bread.T
        shortfall = self.min_variances / (cov.diagonal() + 1e-300)
        stretch = np.sqrt(np.maximum(shortfall, 1))
        return cov * np.outer(stretch, stretch)


def weight_covariances(problem: Problem, sample: Sample, equations: Equations, weights: np.ndarray) -> list[np.ndarray]:
    """Return for each effect the covariance of its parents' coefficients.

    `weights` are the standardised (effect, column) coefficients, and the covariances are on their scale.
    """
    d = len(weights)

    def prepare(effect: int) -> _Sandwich:
        columns, sums = equations.moments(effect)
        return _prepare_sandwich(problem, sample, columns, sums, weights[effect, columns[:-1]])

    sandwiches = parallel_map(prepare, d, problem.runtime, "confidence/persistence", is_heavy(problem.n_windows, d))
    meats = sandwich_meats(
        problem,
        columns=[sandwich.columns for sandwich in sandwiches],
        contrasts=[sandwich.contrast for sandwich in sandwiches],
        batch_lengths=[sandwich.batch_length for sandwich in sandwiches],
    )
    return [sandwich.covariance(meat) for sandwich, meat in zip(sandwiches, meats, strict=True)]


def _prepare_sandwich(
    problem: Problem, sample: Sample, columns: np.ndarray, sums: np.ndarray, coefficients: np.ndarray
) -> _Sandwich:
    """Take the bread from the moments `sums` of all rows, and the autocorrelations from the sample."""
    n = max(sums[0, 0], 1.0)
    mean = sums[0, 1:] / n
    cov = covariance_of(sums)
    precision = ridged_inverse(cov[:-1, :-1])
    intercept = mean[-1] - coefficients @ mean[:-1]
    contrast = np.concatenate([[-intercept], -coefficients, [1.0]])

    data = sample.columns(columns)
    residual = contrast[1:] @ data  # the sample's columns are centred
    batch_length = andrews_batch_length(residual, n, longest=n / block_count(int(n)))

    residual_df = max(n - len(columns) - min(problem.nuisance_df, n / 2), 1)
    small_sample_factor = n / residual_df * n / max(n - batch_length, 1)
    imputation_factor = problem.imputations.variance_inflation(columns, problem.lags) if problem.imputations else 1.0
    # Up to scale, precision @ x is each regressor with the others partialled out.
    bartlett_factor = bartlett_inflation(precision @ data[:-1], residual, batch_length)
    inflation = small_sample_factor * imputation_factor * bartlett_factor
    bread = np.column_stack([-precision @ mean[:-1], precision])
    bread = bread * np.sqrt(inflation)[:, None] / n

    residual_variance = max(cov[-1, -1] - coefficients @ cov[:-1, -1], 0.0)
    min_variances = MIN_VARIANCE_RATIO * precision.diagonal() * residual_variance / n
    return _Sandwich(columns, contrast, batch_length, bread, min_variances)
