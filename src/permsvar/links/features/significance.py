"""How far each pair's correlation stands out of what two unrelated series of their kinds would show."""

import numpy as np

from permsvar.links.features.linear import mean_products
from permsvar.stats.autocorrelation import autocorrelations

#: This many standard errors count as 1.
CLEAR = 6.0


def significance(rows: np.ndarray, lags: int = 0) -> list[np.ndarray]:
    """Return the signed chi-squared of standardised rows' correlation, and the largest at up to `lags` rows' delay.

    It allows for each column's memory, and for the wild rows that two columns have in common.
    """
    memory, squares = autocorrelations(rows.T), rows * rows
    scale = len(rows) / np.maximum(1 + 2 * memory @ memory.T, 1.0) / CLEAR**2
    by_lag = []
    for lag in range(lags + 1):
        correlation = mean_products(rows, rows, lag)
        by_lag.append(scale * correlation * np.abs(correlation) / np.maximum(mean_products(squares, squares, lag), 1.0))
    return [by_lag[0], np.abs(by_lag[1:]).max(axis=0)] if lags else by_lag
