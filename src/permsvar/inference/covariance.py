"""The covariance of each equation's weights."""

import numpy as np

from permsvar.core.threads import HEAVY_VARIABLES, parallel_map
from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.regression.blocks import block_count, score_covariances
from permsvar.regression.equations import Equations, covariance_of
from permsvar.stats.autocorrelation import variance_inflation
from permsvar.stats.bic import ridged_inverse
from permsvar.stats.standardise import standardise

#: A sandwich variance that rests on a few events is often far too small. It is at least this share of the usual one.
LEAST_VARIANCE = 0.8


def weight_covariances(problem: Problem, sample: Sample, equations: Equations, weights: np.ndarray) -> list[np.ndarray]:
    """Return the covariance of each effect's standardised weights."""

    def parts(v: int) -> tuple[np.ndarray, np.ndarray, int, np.ndarray, np.ndarray]:
        columns, sums = equations.moments(v)
        n, cov, found = max(sums[0, 0], 1.0), covariance_of(sums), weights[v, columns[:-1]]
        inverse, mean, lines = ridged_inverse(cov[:-1, :-1]), sums[0, 1:] / n, sample.columns(columns)
        floor = LEAST_VARIANCE * inverse.diagonal() * max(cov[-1, -1] - found @ cov[:-1, -1], 0.0) / n
        residual = np.append(-found, 1.0) @ lines
        batch = _batch_length(residual, n)
        small_sample = n / max(n - len(columns) - min(problem.nuisance_df, n / 2), 1) * n / max(n - batch, 1)
        drawn = problem.imputations.variance_inflation(columns, problem.lags) if problem.imputations else 1.0
        widths = np.sqrt(small_sample * drawn * variance_inflation(inverse @ lines[:-1], residual, batch))
        bread = np.column_stack([-inverse @ mean[:-1], inverse]) * widths[:, None] / n
        return columns, np.concatenate([[found @ mean[:-1] - mean[-1]], -found, [1.0]]), batch, bread, floor

    every = parallel_map(
        parts, len(weights), problem.runtime, "confidence/persistence", heavy=len(weights) > HEAVY_VARIABLES
    )
    lists, residuals, batches, breads, floors = zip(*every, strict=True)
    middles = score_covariances(problem, lists, residuals, batches)
    covariances = [bread @ middle @ bread.T for bread, middle in zip(breads, middles, strict=True)]
    factors = [
        np.sqrt(np.maximum(floor / (cov.diagonal() + 1e-300), 1))
        for floor, cov in zip(floors, covariances, strict=True)
    ]
    return [cov * np.outer(factor, factor) for cov, factor in zip(covariances, factors, strict=True)]


def _batch_length(residual: np.ndarray, n: float) -> int:
    """Return n^(1/3), or more by Andrews' (1991) rule where the residual is persistent."""
    residual = standardise(residual)
    rho = min(abs(residual[1:] @ residual[:-1]) / len(residual), 0.99)
    return max(int(min(np.cbrt(n * max(1.0, 12 * rho**2 / (1 - rho**2) ** 2)), n / block_count(int(n)))), 1)
