"""Putting values on a common scale: z-scores and normal scores."""

import numpy as np
from scipy.special import ndtri


def normal_scores(lines: np.ndarray) -> np.ndarray:
    """Return Φ⁻¹((rank − ½) / n) for each series of a (series, time) array.

    Ties share their mid-rank, and values that differ by rounding alone are ties.
    """
    n = lines.shape[1]
    # A mid-rank is a multiple of ½, so 2n − 1 quantiles serve every series.
    quantiles = ndtri(np.arange(1, 2 * n) / (2 * n))
    result = np.empty(lines.shape)
    for series, scores in zip(lines, result, strict=True):
        order = np.argsort(series)
        starts_tie = np.diff(series[order], prepend=-np.inf) > 1e-10
        bounds = np.append(np.flatnonzero(starts_tie), n)
        tie_scores = quantiles[bounds[:-1] + bounds[1:] - 1]
        scores[order] = np.repeat(tie_scores, np.diff(bounds))
    return result


def standardise(
    values: np.ndarray, axis: int = -1, observed: np.ndarray | None = None, negligible: float = 0.0
) -> np.ndarray:
    """Return (x − mean) / standard deviation along `axis`, in the same precision. A constant becomes zeros.

    Parameters
    ----------
    values
        Finite numbers, also where they are not observed.
    axis
        The axis of time.
    observed
        A mask shaped like `values`. The mean is that of the observed entries, and the others become zero. The mean
        square is 1 over all entries, zeros included, so that x·y / n is still a correlation.
    negligible
        A standard deviation up to this counts as that of a constant.
    """
    centred = np.moveaxis(_centre(values, axis, observed), axis, -1)
    variance = np.einsum("...i,...i", centred, centred) / centred.shape[-1]
    deviation = np.sqrt(variance)
    deviation = np.where(deviation <= negligible, np.inf, deviation)
    centred /= deviation[..., None]
    return np.moveaxis(centred, -1, axis)


def _centre(values: np.ndarray, axis: int, observed: np.ndarray | None) -> np.ndarray:
    if observed is None or observed.all():
        return values - values.mean(axis=axis, keepdims=True)
    count = np.maximum(observed.sum(axis=axis, keepdims=True), 1).astype(values.dtype)
    mean = (values * observed).sum(axis=axis, keepdims=True) / count
    return (values - mean) * observed
