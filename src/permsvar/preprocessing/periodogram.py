"""Proposing periods that the calendar does not give: narrow peaks in the columns' periodograms.

Each column is prewhitened and tapered, and its periodogram |Σ x_t·exp(−2πift)|² is divided by a local median, which
stands for the continuous spectrum. A cycle is then a high ratio at one frequency.
"""

from math import ceil

import numpy as np
from scipy import fft
from scipy.special import chdtrc

from permsvar.preprocessing.arx import MAX_ROWS
from permsvar.series.deterministic import Cycle, design
from permsvar.stats.autoregression import prewhiten

#: A peak has this many times the median power of its neighbours, which chance reaches about once in 10⁷ frequencies.
PEAK_RATIO = 36.0
#: The frequencies in each band over which a median is taken.
BAND_WIDTH = 32
#: A fainter peak is tested in this many principal components of the columns, at this rate of false alarms a series.
MAX_COMPONENTS = 12
FALSE_ALARM_RATE = 0.03


def periodogram_peaks(values: np.ndarray, weights: np.ndarray | None) -> list[float]:
    """Return the periods, in rows, of the slowest and of the strongest peak. The strongest may be a harmonic.

    `values` is (row, column): centred, consecutive rows that may have NaN. `weights` are the rows'.
    """
    if len(values) < 2 * BAND_WIDTH:
        return []
    values = np.nan_to_num(values)
    # Padded to twice as many frequencies, so that a peak between two loses little.
    n_fft = 2 * BAND_WIDTH * ceil(len(values) / BAND_WIDTH)
    ratios = _over_local_median(_periodogram(values, weights, n_fft))  # entry j is at the frequency (j + 1) / n_fft
    ratios[:, :5] = 0.0  # under three periods in the series is a trend

    height = ratios.max(axis=0) / PEAK_RATIO
    is_local_maximum = (height >= np.roll(height, 1)) & (height >= np.roll(height, -1))
    peaks = np.flatnonzero((height > 1) & is_local_maximum)
    if not len(peaks):
        # A cycle may be too faint for any one column, and still show in all together.
        period = n_fft / (ratios.mean(axis=0).argmax() + 1)
        return [period] if _significant_in_var(values, weights, period) else []

    strongest = peaks[height[peaks].argmax()]
    slowest = peaks[height[peaks] > 0.02 * height[strongest]][0]
    return [n_fft / (peak + 1) for peak in sorted({slowest, strongest})]


def _periodogram(values: np.ndarray, weights: np.ndarray | None, n_fft: int) -> np.ndarray:
    """Return (column, frequency): the power of the prewhitened columns under a Hann taper."""
    taper = np.hanning(len(values) - 1)
    if weights is not None:
        taper = taper * weights[1:] ** 0.5
    tapered = prewhiten(values).T * taper
    return np.square(np.abs(fft.rfft(tapered.astype(np.float32), n_fft)))


def _over_local_median(power: np.ndarray) -> np.ndarray:
    """Return the power at each frequency but 0, over the mean of the medians of its band and the two beside it."""
    medians = np.median(power[:, 1:].reshape(len(power), -1, BAND_WIDTH), axis=2)
    medians = np.pad(medians, ((0, 0), (1, 1)), mode="edge")
    smoothed = (medians[:, :-2] + medians[:, 1:-1] + medians[:, 2:]) / 3
    continuum = smoothed.repeat(BAND_WIDTH, axis=1)
    floor = 1e-6 * power.mean(axis=1, keepdims=True)
    return power[:, 1:] / (continuum + floor + 1e-30)


def _significant_in_var(values: np.ndarray, weights: np.ndarray | None, period: float) -> bool:
    """Test a sinusoid of this period in a VAR of the principal components, with a cubic trend, by Wilks' lambda.

    A system's resonance also makes a peak, but the VAR explains that.
    """
    values = (values[:MAX_ROWS] - values.mean(axis=0)) / (values.std(axis=0) + 1e-9)
    n_rows, n_columns = values.shape
    k = min(n_columns, n_rows // 30, MAX_COMPONENTS)
    _, eigenvectors = np.linalg.eigh(np.atleast_2d(np.cov(values.T)))
    components = values @ eigenvectors[:, -k:]

    order = int(np.clip(n_rows // (20 * k), 3, 12))
    rows = np.arange(order, n_rows)
    trend = np.vander(rows / n_rows, 4)
    past = [components[rows - lag] for lag in range(1, order + 1)]
    sinusoid = design([Cycle(period, (1,))], rows)
    table = np.hstack([trend, *past, sinusoid, components[rows]])
    if weights is not None:
        table *= np.sqrt(weights[rows, None])

    # In the QR factor's last k columns, the sinusoid's two rows are a root of the hypothesis matrix H, and the last k
    # rows are a root of the error matrix E. Then −log Λ = log det(I + E⁻¹H).
    triangle = np.asarray(np.linalg.qr(table, mode="r"))
    hypothesis_root = triangle[-k - 2 : -k, -k:]
    error_root = triangle[-k:, -k:]
    ratio_root = np.linalg.lstsq(error_root.T, hypothesis_root.T)[0]
    _, minus_log_lambda = np.linalg.slogdet(np.eye(2) + ratio_root.T @ ratio_root)
    residual_df = len(rows) - table.shape[1]
    p_value = chdtrc(2 * k, residual_df * minus_log_lambda)
    return bool(p_value * len(rows) < FALSE_ALARM_RATE)  # Bonferroni, as the period was the best of about so many
