"""Correlations within blocks of time. A link holds from one block to the next, and a coincidence does not."""

import numpy as np

from permsvar.links.features.moments import Statistics, cross_moment, z_scores

N_BLOCKS = 10
#: A short series has fewer blocks, of at least this many rows.
MIN_BLOCK_ROWS = 5


def blockwise_innovations(innovations: np.ndarray) -> Statistics:
    """Sum up, over the blocks, the plain and the partial correlations of innovations at lags 0 and 1."""
    residuals = _given_the_others(innovations, ridge=0.05)
    lagged = _block_correlations(innovations, innovations, lag=1)
    return _over_blocks(
        {
            "correlation_lag0": _block_correlations(innovations, innovations),
            "correlation_lag1": lagged,
            "correlation_asymmetry_lag1": lagged - lagged.mT,
            "partial_correlation_lag0": -_block_correlations(residuals, residuals),
            "semipartial_correlation_lag1": _block_correlations(residuals, innovations, lag=1),
        }
    )


def blockwise_levels(levels: np.ndarray) -> Statistics:
    """Sum up, over the blocks, the plain and the partial correlations of levels within the step."""
    residuals = _given_the_others(levels, ridge=0.02)
    return _over_blocks(
        {
            "correlation_lag0": _block_correlations(levels, levels),
            "partial_correlation_lag0": -_block_correlations(residuals, residuals),
        }
    )


def _over_blocks(by_block: dict[str, np.ndarray]) -> Statistics:
    """Return the mean of each (block, effect, cause) array, and that mean over the blocks' standard deviation."""
    statistics = {}
    for name, correlations in by_block.items():
        mean = correlations.mean(axis=0)
        deviation = correlations.std(axis=0) + 0.01
        statistics[f"{name}.block_mean"] = mean
        statistics[f"{name}.block_mean_over_std"] = np.tanh(mean / deviation / 2)
    return statistics


def _given_the_others(values: np.ndarray, ridge: float) -> np.ndarray:
    """Return the standardised residuals of each variable's ridge regression on the others, the columns of X Σ⁻¹.

    The correlation of two of them is minus the partial correlation of their variables.
    """
    identity = np.eye(values.shape[1], dtype=values.dtype)
    precision = np.linalg.inv(cross_moment(values, values) + ridge * identity)
    return z_scores(values @ precision)


def _block_correlations(effects: np.ndarray, causes: np.ndarray, lag: int = 0) -> np.ndarray:
    """Return corr(y(t), x(t − lag)) of z-scores within each block, shape (block, effect, cause)."""
    n_rows = len(causes) - lag
    n_blocks = max(min(N_BLOCKS, n_rows // MIN_BLOCK_ROWS), 1)
    length = n_rows // n_blocks
    effect_blocks = _normalised_blocks(effects[lag:], n_blocks, length)
    cause_blocks = _normalised_blocks(causes, n_blocks, length)
    return effect_blocks.mT @ cause_blocks


def _normalised_blocks(values: np.ndarray, n_blocks: int, length: int) -> np.ndarray:
    """Return (block, time, variable), centred and scaled to a norm of about 1 within each block."""
    blocks = values[: n_blocks * length].reshape(n_blocks, length, values.shape[1])
    blocks = blocks - blocks.mean(axis=1, keepdims=True)
    sums_of_squares = np.einsum("btv,btv->bv", blocks, blocks)
    norms = np.sqrt(sums_of_squares + 0.02 * length)  # so that a nearly constant block correlates with nothing
    return blocks / norms[:, None]
