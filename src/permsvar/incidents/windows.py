"""Statistics of windows of residuals, and their spread over normal windows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

#: A fault makes a window whose statistic is S likelier in proportion to S to this power.
POWER = 4
#: The normal rows hold at least this many windows of each width that is used, which is at most the second.
FEWEST_WINDOWS = 8
WIDEST = 256


class Windows(NamedTuple):
    width: int
    #: (windows): the first row of each.
    starts: np.ndarray
    #: (statistic, windows, variables): |Σe| / √n, and then the root of Σ(e² − 1) / √n, over the n observed rows.
    sizes: np.ndarray


def widths_for(n_normal: int) -> list[int]:
    """Return 1, 2, 4, … as far as this many normal rows can calibrate."""
    widest = int(np.clip(n_normal // FEWEST_WINDOWS, 1, WIDEST))
    return [2**exponent for exponent in range(widest.bit_length())]


def windows_of(errors: np.ndarray, widths: list[int]) -> Iterator[Windows]:
    """Yield the half-overlapping windows of each width that fits. The widths are 1, 2, 4, …"""
    observed = np.isfinite(errors)
    errors = np.where(observed, errors, 0.0)
    # Sums of neighbouring sums. Differences of running totals would lose small values after a huge one.
    tiles = np.stack([observed, errors, errors**2])
    for width in widths:
        if width > len(errors):
            return
        sums = tiles
        if width > 1:
            sums = tiles[:, :-1] + tiles[:, 1:]
            tiles = sums[:, ::2]
        root_count = np.sqrt(sums[0].clip(1))
        excess = (sums[2] - sums[0]).clip(0)
        sizes = np.stack([np.abs(sums[1]) / root_count, np.sqrt(excess / root_count)])
        yield Windows(width, np.arange(sums.shape[1]) * max(width // 2, 1), sizes)


def tilt(sizes: np.ndarray) -> np.ndarray:
    """Return sizes to the `POWER`, kept finite."""
    return np.square(np.square(np.minimum(sizes, 1e50)))


def spread_of(sizes: np.ndarray) -> np.ndarray:
    """Return (E S⁴)^¼ over (…, windows, variables), but at least 1, which is about that of white noise."""
    return tilt(sizes).mean(axis=-2).clip(1) ** (1 / POWER)


def run_lengths(values: np.ndarray) -> np.ndarray:
    """Return for how many rows, up to and with each one, a variable has kept exactly its value."""
    changed = np.ones(values.shape, bool)
    changed[1:] = values[1:] != values[:-1]
    rows = np.arange(len(values))[:, None]
    return 1.0 + rows - np.maximum.accumulate(np.where(changed, rows, 0))
