"""Putting values on a common scale."""

import numpy as np
from scipy.special import ndtri


def normal_scores(lines: np.ndarray) -> np.ndarray:
    """Replace each line's values by the normal quantiles of their mid-ranks. Values apart by rounding alone tie."""
    n = lines.shape[1]
    quantiles, result = ndtri(np.arange(1, 2 * n) / (2 * n)), np.empty(lines.shape)
    for line, scores in zip(lines, result, strict=True):
        order = np.argsort(line)
        bounds = np.append(np.flatnonzero(np.diff(line[order], prepend=-np.inf) > 1e-10), n)
        scores[order] = np.repeat(quantiles[bounds[:-1] + bounds[1:] - 1], np.diff(bounds))
    return result


def standardise(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Return (x − mean) / standard deviation along `axis`, in the same precision. A constant becomes zeros."""
    centred = np.moveaxis(values - values.mean(axis=axis, keepdims=True), axis, -1)
    variance = np.einsum("...i,...i", centred, centred) / centred.shape[-1]
    centred /= np.maximum(np.sqrt(variance), 1e-12)[..., None]
    return np.moveaxis(centred, -1, axis)
