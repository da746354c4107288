"""Variance weights, for noise that grows and shrinks in all variables together.

The innovations are taken to be e_it = σ_t·s_i·ε_it, with one volatility σ_t. That is forecast by an exponentially
weighted moving average (EWMA) of earlier absolute innovations, and row t gets the weight 1 / σ_t², as in weighted least
squares. Unweighted, a few volatile spells would decide the graph.
"""

import numpy as np

from permsvar.preprocessing.removal import recording_of
from permsvar.series.series import Series
from permsvar.stats.autoregression import ar_residuals

MIN_ROWS = 200
#: The innovations are the residuals of each column's autoregression of this order.
AR_ORDER = 2
#: The time constants, in rows, that are tried for the EWMA.
SPANS = (4, 12, 36, 108)
#: Weights are used where a test without them would have this many times its nominal variance.
MIN_VARIANCE_INFLATION = 1.3
#: No row counts more than this many times the median one, however calm its past.
MAX_WEIGHT = 10.0
#: With more variables than this, a weight changes only by STEP_RATIO times or more.
STEPPED_ABOVE = 100
STEP_RATIO = 1.5


def variance_weights(probes: Series, switching: np.ndarray) -> np.ndarray | None:
    """Return each row's weight, 1 on average, or None if the columns share too little volatility.

    The jumps in the rows of the mask `switching` are the effects of an input, and no noise.
    """
    if probes.n_rows < MIN_ROWS or probes.n_vars < 2:
        return None
    sizes = _absolute_innovations(probes, switching)
    if _variance_inflation(sizes) < MIN_VARIANCE_INFLATION:
        return None

    mean_size = sizes.mean(axis=1)

    def laplace_loss(scale: np.ndarray) -> float:
        """Return the negative log likelihood of the innovations, were they Laplace with this scale."""
        return (np.log(scale) + mean_size / scale).sum()

    forecasts = [_ewma_forecast(mean_size, span) + 0.02 for span in SPANS]
    volatility = min(forecasts, key=laplace_loss)
    volatility = np.pad(volatility, (AR_ORDER, 0), mode="edge")  # the first rows have no innovation
    weights = volatility**-2.0
    weights = np.minimum(weights, MAX_WEIGHT * np.median(weights))
    return weights / weights.mean()


def piecewise_constant(weights: np.ndarray) -> np.ndarray:
    """Hold each weight until it is out by STEP_RATIO times. Moments then take a third of the time."""
    held = []
    current = float(weights[0])
    for weight in weights.tolist():
        if not current / STEP_RATIO < weight < current * STEP_RATIO:
            current = weight
        held.append(current)
    return np.array(held) / np.mean(held)


def _absolute_innovations(probes: Series, switching: np.ndarray) -> np.ndarray:
    """Return (row, column): |e| over its column's mean, capped. It is 1 where it is unknown."""
    sizes, known = ar_residuals(probes.read(), AR_ORDER, recording_of(probes))
    known &= ~switching[AR_ORDER:, None]
    sizes = np.abs(sizes) * known
    sizes /= sizes.sum(axis=0) / np.maximum(known.sum(axis=0), 1) + 1e-300
    return np.where(known, np.minimum(sizes, 20), 1.0)


def _variance_inflation(sizes: np.ndarray) -> float:
    """Estimate E[σ⁴] / E[σ²]², by which shared volatility inflates the variance of a correlation.

    For a log-normal σ that is (E[σ²] / E[σ]²)⁴. The inner ratio comes from forecasting each half of the columns from
    the other, as a column's own spells are for its own tests to allow for.
    """
    by_tail = np.argsort(np.square(sizes).sum(axis=0), kind="stable")
    first = sizes[:, by_tail[0::2]].mean(axis=1)
    second = sizes[:, by_tail[1::2]].mean(axis=1)
    products = _ewma_forecast(first, SPANS[1]) * second + _ewma_forecast(second, SPANS[1]) * first
    ratio = np.mean(products) / (2 * first.mean() * second.mean())
    return ratio**4


def _ewma_forecast(values: np.ndarray, span: int) -> np.ndarray:
    """Return an exponentially weighted mean of the rows before each. Later rows may hold that row's effects."""
    decay = np.exp(-np.arange(5 * span) / span)
    kernel = np.append(0, decay)  # 0 for the row itself
    presample = np.full(len(decay), values[: 2 * span].mean())
    return np.convolve(np.append(presample, values), kernel / kernel.sum(), "valid")
