"""Dependence that no correlation of signed values shows: through the size of the innovations, squares and products."""

import numpy as np

from permsvar.links.features.moments import Statistics, cross_moment, cumulative_sums, z_scores

#: The numbers of past rows over which a cause's volatility is summed.
SPILLOVER_SPANS = (4, 20)


def nonlinear_dependence(innovations: np.ndarray, levels: np.ndarray) -> Statistics:
    """Return how the effect's innovation u, and its volatility |u|, follow the cause's volatility, level and square.

    Both arguments are z-scores of the same rows. The interaction is corr(u(t) y(t − 1), x(t − 1)), which shows a cause
    that changes the effect's autoregressive coefficient. Extremes are clipped, so that no single row decides.
    """
    clipped = innovations.clip(-4, 4)
    volatility = z_scores(np.minimum(np.abs(innovations), 5))
    squares = z_scores(np.minimum(levels * levels, 9))
    previous = levels[:-1]
    products = z_scores(clipped[1:] * previous)
    return {
        "volatility_correlation_lag0": cross_moment(volatility, volatility),
        "volatility_correlation_lag1": cross_moment(volatility, volatility, lag=1),
        "volatility_correlation_lag2": cross_moment(volatility, volatility, lag=2),
        "volatility_on_level_lag1": cross_moment(volatility, levels, lag=1),
        "mean_on_squared_level_lag0": cross_moment(clipped, squares),
        "mean_on_squared_level_lag1": cross_moment(clipped, squares, lag=1),
        "volatility_on_squared_level_lag1": cross_moment(volatility, squares, lag=1),
        "interaction_with_own_past": cross_moment(products, previous),
    }


def volatility_spillover(innovations: np.ndarray) -> Statistics:
    """Return the correlation of the effect's volatility |u(t)| with the sum of the cause's over the rows before t.

    The semipartial correlation takes out of that sum what the other variables' sums explain.
    """
    n_rows, n_vars = innovations.shape
    volatility = z_scores(np.minimum(np.abs(innovations), 10))
    sums = cumulative_sums(volatility)
    statistics = {}
    for span in SPILLOVER_SPANS:
        starts = np.maximum(np.arange(n_rows) - span, 0)
        recent = z_scores(sums[:-1] - sums[starts])
        correlation = cross_moment(volatility, recent)
        precision = np.linalg.inv(cross_moment(recent, recent) + 0.02 * np.eye(n_vars))
        semipartial = correlation @ precision / np.sqrt(precision.diagonal())
        statistics[f"volatility_spillover.span_{span}"] = correlation
        statistics[f"semipartial_volatility_spillover.span_{span}"] = semipartial
    return statistics
