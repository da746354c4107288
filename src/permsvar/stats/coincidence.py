"""A test for a link that rests on a few events, where a correlation is far from normally distributed.

It asks how rarely chance would put the events of cause and effect in the same rows.
"""

import numpy as np

from permsvar.stats.robust import white_wald_statistic
from permsvar.stats.standardise import standardise

#: The offsets from the cause's events at which the residual's local variance is measured.
NEARBY_OFFSETS = (-3, -2, -1, 1, 2, 3)
#: The values of θ over which Chernoff's bound is optimised.
TILTS = np.geomspace(0.002, 4, 32)


def beyond_coincidence(cause: np.ndarray, coefficient: float, residual: np.ndarray, critical_value: float) -> bool:
    """Say whether the effect follows the cause's events consistently, and more often than by chance.

    White's Wald statistic tests the first and `chernoff_statistic` the second, each against the χ²(1)
    `critical_value`. Events coincide more easily in a volatile period, so the second must exceed it by the ratio of
    the residual's variance near the events to its overall variance.
    """
    if white_wald_statistic(cause, coefficient, residual) < critical_value:
        return False
    required = critical_value * max(_local_variance_ratio(cause, residual), 1.0)
    restricted_residual = residual + coefficient * cause
    return chernoff_statistic(cause, restricted_residual) >= required


def _local_variance_ratio(cause: np.ndarray, residual: np.ndarray) -> float:
    """Return the median over the nearby offsets h of Σ xₜ² e²ₜ₋ₕ / (Σ xₜ² · E e²)."""
    cause_squared = np.square(cause)
    residual_squared = np.square(residual)
    nearby = [cause_squared @ np.roll(residual_squared, offset) for offset in NEARBY_OFFSETS]
    overall = cause_squared.sum() * residual_squared.mean()
    return np.median(nearby) / (overall + 1e-300)


def chernoff_statistic(x: np.ndarray, y: np.ndarray) -> float:
    """Return −2 log of Chernoff's (1952) bound on the p-value of the correlation, if y's rows were drawn at random.

    For standardised series with s = Σ xₜ yₜ > 0, and K the empirical cumulant generating function of y,

        −2 log p ≥ 2 max over θ of (θ s − Σₜ K(θ xₜ)).

    For Gaussian series that is n r², the usual χ²(1) statistic.
    """
    x = standardise(x)
    y = standardise(y)
    cross_product = x @ y
    x_values, x_counts = _histogram(x * np.sign(cross_product))
    y_values, y_counts = _histogram(y)

    # K(θx) = log E exp(θxy), with the largest exponent factored out against overflow.
    exponents = TILTS[:, None, None] * np.outer(x_values, y_values)  # (tilt, bin of x, bin of y)
    largest = exponents.max(axis=2)
    mean_exponential = np.exp(exponents - largest[..., None]) @ y_counts / len(y)
    cumulants = largest + np.log(mean_exponential)

    # To reach its very maximum, s also needs every row without an event to be as it is, which is no evidence of a
    # link. So bound the chance of 0.99 s.
    log_bounds = 0.99 * TILTS * abs(cross_product) - cumulants @ x_counts
    return float(2 * log_bounds.max())


def _histogram(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the count of each occupied bin. Bins are even in arcsinh, so heavy tails need few."""
    bins = np.rint(6 * np.arcsinh(series)).astype(int)
    bins -= bins.min()
    counts = np.bincount(bins)
    sums = np.bincount(bins, series)
    occupied = counts > 0
    return sums[occupied] / counts[occupied], counts[occupied]
