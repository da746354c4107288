"""Columns that went through a smoothing filter, such as a moving average or a low-pass filter.

A filter that reads later rows shows each change before it happened, so that its causes seem to follow it. A column
alone cannot show which rows its filter read. It does show the filter: a system's own inertia only tilts the spectrum,
whereas a filter takes some frequencies out altogether, with the sensor's noise.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from permsvar.series.columns import Column, sample_columns
from permsvar.series.kinds import STEPWISE, column_kinds
from permsvar.series.series import Series

#: The spectrum is the mean over stretches of at most this many rows, and needs this many at least.
LONGEST_STRETCH = 4096
FEWEST_ROWS = 128
#: A notch is a narrow band with under this share of the power around it. A moving average of w rows has one at 1 / w.
NOTCH = 0.03
#: A stop band has under this share of the power an octave below. Each pole of a system leaves 1 / 4, so this is six.
STOP_BAND = 1 / 4096
#: The Fourier frequencies in a narrow band.
BAND = 8


def smoothed_columns(series: Series) -> tuple[str, ...]:
    """Return the names of the columns whose spectrum has a notch or a stop band."""
    kinds = column_kinds(series)
    columns = [
        index for index, name in enumerate(series.names) if kinds[index] not in STEPWISE and name not in series.fresh
    ]
    found = []
    for index, column in sample_columns(series, columns if series.n_rows >= FEWEST_ROWS else []):
        if len(column.values) < FEWEST_ROWS:
            continue
        power = _band_powers(column)
        if _has_notch(power) or _has_stop_band(power):
            found.append(series.names[index])
    return tuple(found)


def _band_powers(column: Column) -> np.ndarray:
    """Return Welch's estimate of the spectrum, in narrow bands that overlap by half, from frequency 0 to ½."""
    length = min(len(column.values), LONGEST_STRETCH) // BAND * BAND
    stretches = sliding_window_view(column.values, length)[:: length // 2]
    stretches = stretches - stretches.mean(axis=1, keepdims=True)
    periodogram = np.square(np.abs(np.fft.rfft(stretches * np.hanning(length)))).mean(axis=0)
    halves = periodogram[1:].reshape(-1, BAND // 2).mean(axis=1)
    return (halves[1:] + halves[:-1]) / 2 + np.finfo(float).tiny


def _has_notch(power: np.ndarray) -> bool:
    """Compare each band with the median power around it, which no cycle's peak can raise."""
    reach = max(len(power) // 8, 4)
    around = sliding_window_view(np.concatenate([power, power[: -reach - 1 : -1]]), 2 * reach + 1)
    medians = np.partition(around, reach, axis=1)[:, reach]
    return bool((power[reach:] < NOTCH * medians).any())


def _has_stop_band(power: np.ndarray) -> bool:
    """Compare, for frequencies f, the greatest power beyond 2 f with the median power just below f."""
    if power[-1] > STOP_BAND * power[2:].max():
        return False
    greatest_beyond = np.maximum.accumulate(power[::-1])[::-1]
    cuts = np.unique(np.geomspace(4, len(power) // 2 - 1, 12).astype(int))
    below = [np.sort(power[2 * cut // 3 : cut + 1]) for cut in cuts]
    medians = np.array([band[len(band) // 2] for band in below])
    return bool((greatest_beyond[2 * cuts + 1] < STOP_BAND * medians).any())
