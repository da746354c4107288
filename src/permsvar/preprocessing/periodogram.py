"""Proposing periods that the calendar does not give: narrow peaks in the columns' periodograms.

Each column is prewhitened and tapered, and its periodogram |Σ x_t·exp(−2πift)|² is divided by a local median, which
stands for the continuous spectrum. A cycle is then a high ratio at one frequency.
"""

from math import ceil

import numpy as np
from scipy import fft

from permsvar.preprocessing.criterion import log_bayes_factors, posterior
from permsvar.stats.autoregression import prewhiten

#: The frequencies in each band over which a median is taken.
BAND_WIDTH = 32
#: So many of the highest peaks are weighed, and so many of the likeliest are proposed.
MAX_PEAKS = 32
MAX_PROPOSALS = 3


def periodogram_peaks(values: np.ndarray, weights: np.ndarray | None) -> list[float]:
    """Return the periods, in rows, of the likeliest peaks, which may be harmonics, and of the slowest likely one.

    `values` is (row, column): centred, consecutive rows that may have NaN. `weights` are the rows'.
    """
    n_rows, n_columns = values.shape
    if n_rows < 2 * BAND_WIDTH:
        return []
    # Padded to twice as many frequencies, so that a peak between two loses little.
    n_fft = 2 * BAND_WIDTH * fft.next_fast_len(ceil(n_rows / BAND_WIDTH), real=True)
    power = _periodogram(values, weights, n_fft)
    ratios = _over_local_median(power)  # entry j is at the frequency (j + 1) / n_fft
    ratios[:, :5] = 0.0  # under three periods in the series is a trend

    height = np.square(ratios, dtype=float).sum(axis=0)
    is_local_maximum = (height >= np.roll(height, 1)) & (height >= np.roll(height, -1))
    peaks = np.flatnonzero(is_local_maximum)
    peaks = peaks[np.argsort(-height[peaks], kind="stable")[:MAX_PEAKS]]

    def log_odds(peak: int) -> float:
        gains = 2 * np.log(2) * ratios[:, peak]  # χ²(2) has the median 2·log 2
        log_factors = log_bayes_factors(lambda shrinkage: np.outer(shrinkage, gains), 2, n_rows)
        return posterior(log_factors, np.ones(n_columns), n_candidates=n_rows**2).log_odds

    odds = np.array([log_odds(peak) for peak in peaks])
    likeliest = peaks[np.argsort(-odds, kind="stable")[:MAX_PROPOSALS]]
    likely = peaks[odds > 0]
    proposed = {likeliest[0], likely.min(initial=likeliest[0]), *np.intersect1d(likeliest, likely)}
    return [n_fft / (peak + 1) for peak in sorted(proposed)]


def _periodogram(values: np.ndarray, weights: np.ndarray | None, n_fft: int) -> np.ndarray:
    """Return (column, frequency): the power of the prewhitened columns under a Hann taper."""
    taper = np.hanning(len(values) - 1)
    if weights is not None:
        taper = taper * weights[1:] ** 0.5
    power = np.empty((values.shape[1], n_fft // 2 + 1), np.float32)
    for v, column in enumerate(values.T):  # one at a time, so that it stays in the cache
        tapered = prewhiten(np.nan_to_num(column)) * taper
        power[v] = np.square(np.abs(fft.rfft(tapered.astype(np.float32), n_fft)))
    return power


def _over_local_median(power: np.ndarray) -> np.ndarray:
    """Return the power at each frequency but 0, over the mean of the medians of its band and the two beside it."""
    medians = np.median(power[:, 1:].reshape(len(power), -1, BAND_WIDTH), axis=2)
    medians = np.pad(medians, ((0, 0), (1, 1)), mode="edge")
    smoothed = (medians[:, :-2] + medians[:, 1:-1] + medians[:, 2:]) / 3
    continuum = smoothed.repeat(BAND_WIDTH, axis=1)
    floor = 1e-6 * power.mean(axis=1, keepdims=True)
    return power[:, 1:] / (continuum + floor + 1e-30)
