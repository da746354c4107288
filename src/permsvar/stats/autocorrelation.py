"""The sample autocorrelation function."""

import numpy as np
from scipy import fft

#: The longest lag that is estimated.
MAX_LAG = 1000


def autocorrelations(lines: np.ndarray) -> np.ndarray:
    """Return ρ(h) = Σ xₜ xₜ₊ₕ / Σ xₜ² of centred series along the last axis, for h from 1 to min(n / 4, MAX_LAG)."""
    n = lines.shape[-1]
    max_lag = min(n // 4, MAX_LAG)
    # Padding with zeros keeps the circular convolution from wrapping round.
    padded_length = fft.next_fast_len(n + max_lag, real=True)
    # Scaled to at most 1, the squares fit in single precision.
    peak = np.abs(lines).max(axis=-1, keepdims=True)
    scaled = (lines / (peak + 1e-37)).astype(np.float32)
    periodogram = np.square(np.abs(fft.rfft(scaled, padded_length)))
    autocovariances = fft.irfft(periodogram, padded_length)[..., : max_lag + 1]
    return autocovariances[..., 1:] / (autocovariances[..., :1] + 1e-30)
