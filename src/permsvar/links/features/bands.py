"""Correlations within frequency bands. Sensor noise and clock errors blur single steps, and spare the slow bands."""

from itertools import pairwise

import numpy as np

from permsvar.links.features.moments import Statistics, cross_moment, cumulative_sums, partial_correlation, z_scores

#: Each band is the difference of the centred moving averages over two neighbouring spans, in rows.
SPANS = (1, 3, 10, 40, 200)


def band_statistics(values: np.ndarray) -> tuple[Statistics, Statistics]:
    """Return the statistics of the pairs in each band, and each variable's log variance in each band."""
    sums = cumulative_sums(values)
    averages = {span: _moving_average(sums, span) for span in SPANS}
    of_pairs: Statistics = {}
    of_variables: Statistics = {}
    for short, long in pairwise(SPANS):
        band = averages[short] - averages[long]
        suffix = f"band_{short}to{long}"
        for name, statistic in _within_band(z_scores(band), short).items():
            of_pairs[f"{name}.{suffix}"] = statistic
        of_variables[f"log_variance.{suffix}"] = np.log(band.var(axis=0) + 1e-6) / 5
    return of_pairs, of_variables


def directness(correlation: np.ndarray) -> np.ndarray:
    """Return by how much a pair is closer than by way of any third variable: tanh(I_xy − max_z min(I_xz, I_yz)).

    I = −log(1 − ρ²) is twice the Gaussian mutual information. By the data processing inequality, the margin is negative
    for the ends of a chain x → z → y. ARACNE prunes edges by the same rule (Margolin et al. 2006).
    """
    off_diagonal = 1 - np.eye(len(correlation))
    strength = np.minimum(np.abs(correlation) * off_diagonal, 1.0)
    information = -np.log(1.002 - strength**2)
    weaker_leg = np.minimum(information[:, None], information[None])  # (y, x, z)
    return np.tanh(information - weaker_leg.max(axis=2))


def _within_band(band: np.ndarray, span: int) -> Statistics:
    """Return how the pairs of one standardised band move together, and which of the two leads by `span` rows."""
    n_rows, n_vars = band.shape
    correlation = cross_moment(band, band)
    lagged = cross_moment(band, band, lag=min(span, n_rows // 4))
    ridge = 0.01 + 0.3 * n_vars * span / n_rows  # a band has about n_rows / span independent rows
    precision = np.linalg.inv(correlation + ridge * np.eye(n_vars))
    soft_sign = np.tanh(5 * correlation)
    return {
        "correlation": correlation,
        "partial_correlation": partial_correlation(precision),
        "directness": directness(correlation),
        "lead": (lagged - lagged.T) * soft_sign,
    }


def _moving_average(sums: np.ndarray, span: int) -> np.ndarray:
    """Return the centred moving average from `cumulative_sums`. The window is cut short at either end."""
    n_rows = len(sums) - 1
    offsets = np.arange(n_rows) - span // 2
    starts = np.maximum(offsets, 0)
    stops = np.minimum(offsets + span, n_rows)
    totals = sums.take(stops, axis=0)
    totals -= sums.take(starts, axis=0)
    totals /= (stops - starts)[:, None]
    return totals.astype(np.float32)
