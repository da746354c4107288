"""How much autocorrelation widens a weight's variance, by Bartlett's formula: 1 + 2 Σ ρ_cause(h) ρ_residual(h)."""

import numpy as np
from scipy import fft

FURTHEST = 1000


def autocorrelations(lines: np.ndarray) -> np.ndarray:
    """Return those of centred lines from lag 1 up to a quarter of their length, along the last axis."""
    n = lines.shape[-1]
    reach = min(n // 4, FURTHEST)
    size = fft.next_fast_len(n + reach, real=True)
    scaled = (lines / (np.abs(lines).max(axis=-1, keepdims=True) + 1e-37)).astype(np.float32)
    sums = fft.irfft(np.square(np.abs(fft.rfft(scaled, size))), size)[..., : reach + 1]
    return sums[..., 1:] / (sums[..., :1] + 1e-30)


def variance_inflation(
    causes: np.ndarray, residual: np.ndarray, batch: int = 0, harmless: np.ndarray | None = None
) -> np.ndarray:
    """Return the factor for each cause, given the others. With `batch`, only what batches of that length miss.

    A cause whose factor cannot reach its `harmless` one is spared the work, and gets 1.
    """
    own = autocorrelations(residual)
    if not len(own) or np.abs(own).max() < 4 / np.sqrt(len(residual)):
        return np.ones(len(causes))
    own, terms = np.where(np.abs(own) > 2 / np.sqrt(len(residual)), own, 0.0), np.zeros((len(causes), len(own)))
    if (wanted := np.ones(len(causes), bool) if harmless is None else harmless < 1 + 2 * np.abs(own).sum()).any():
        terms[wanted] = autocorrelations(causes[wanted]) * own
    seen = np.maximum(1 - np.arange(1, len(own) + 1) / batch, 0) if batch else np.zeros(len(own))
    return np.maximum((1 + 2 * terms.sum(axis=1)) / np.maximum(1 + 2 * terms @ seen, 0.2), 1.0)
