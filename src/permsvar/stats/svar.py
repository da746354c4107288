"""The recursion of a structural VAR."""

import numpy as np


def run_svar(weights: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """Return x with x_t = sum over lags of weights[lag] x_(t - lag) + shocks_t, from a past of zeros."""
    from scipy import sparse

    max_lag = len(weights) - 1
    d = weights.shape[1]
    mixing = np.linalg.inv(np.eye(d) - weights[0])
    mixing[np.abs(mixing) < 1e-14] = 0.0
    lagged = mixing @ np.hstack([np.zeros((d, 0)), *weights[:0:-1]])  # oldest lag first
    step = sparse.csr_array(lagged) if d > 100 else lagged
    values = np.zeros((max_lag + len(shocks), d))
    np.matmul(shocks, mixing.T, out=values[max_lag:])
    for t in range(len(shocks)):
        values[t + max_lag] += step @ values[t : t + max_lag].ravel()
    return values[max_lag:]
