"""How far each pair's correlation stands out of what two unrelated series of their kinds would show."""

import numpy as np

from permsvar.links.features.linear import AR_ORDER
from permsvar.links.features.moments import Statistics, cross_moment
from permsvar.stats.autocorrelation import autocorrelations

#: A correlation of this many standard errors gives a statistic of 1.
CLEAR_Z = 6.0


def significance(values: np.ndarray) -> Statistics:
    """Return the signed χ² of the correlation within the step."""
    (same_step,) = _signed_chi_squared(values, max_lag=0)
    return {"chi2_lag0": same_step}


def lagged_significance(values: np.ndarray) -> Statistics:
    """Return the same, and the largest χ² of the cross-correlations at lags 1 to AR_ORDER."""
    same_step, *lagged = _signed_chi_squared(values, max_lag=AR_ORDER)
    return {"chi2_lag0": same_step, "chi2_max_lags1to4": np.abs(lagged).max(axis=0)}


def _signed_chi_squared(values: np.ndarray, max_lag: int) -> list[np.ndarray]:
    """Return n ρ |ρ| / (a · v · CLEAR_Z²) at each lag from 0, for the cross-correlation ρ of z-scores.

    Two factors, each at least 1, widen the variance of ρ. a = 1 + 2 Σ_h ρ_x(h) ρ_y(h) allows for autocorrelation
    (Bartlett 1935), and v = E[x² y²] for volatility that the two have in common (White 1980).
    """
    acf = autocorrelations(values.T)
    serial_inflation = np.maximum(1 + 2 * acf @ acf.T, 1.0)
    effective_rows = len(values) / serial_inflation
    scale = effective_rows / CLEAR_Z**2
    squares = values * values
    by_lag = []
    for lag in range(max_lag + 1):
        correlation = cross_moment(values, values, lag)
        volatility_inflation = np.maximum(cross_moment(squares, squares, lag), 1.0)
        by_lag.append(scale * correlation * np.abs(correlation) / volatility_inflation)
    return by_lag
