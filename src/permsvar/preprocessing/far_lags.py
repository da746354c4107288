"""Proposing delays far beyond a VAR's lags: sharp peaks in the cross-correlation of prewhitened series (Haugh, 1976).

For each pair the statistic is |Σ_t e_t·c_(t−lag)|, where e is the effect's innovation in the VAR, and c is the cause's
given its own past. Both have variance 1, so without a link the sum over n rows has the standard deviation √n.
"""

from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from permsvar.problem import Problem
from permsvar.regression.innovations import innovations
from permsvar.stats.bic import GaussianBICScore

#: Lags are tried up to this many, and up to a tenth of the rows.
MAX_FAR_LAG = 400
#: The most variables that are searched, as the cost grows with their square, and the values that are read for it.
MAX_VARIABLES = 1000
SAMPLE_VALUES = 500_000
#: About this many sums, one for each pair and lag, are held at a time.
BATCH_VALUES = 4_000_000
#: A peak and its neighbours must make a correlation of this size, and the peak be this many standard deviations high.
MIN_CORRELATION = 0.1
MIN_Z_SCORE = 4.0
#: The steps to each side of its peak over which a link's delay may be spread. A seasonal lag is sharper.
LINK_SPREAD = 5
SEASONAL_SPREAD = 2


def far_candidates(
    problem: Problem, bic: GaussianBICScore, parents: np.ndarray, beyond: int, skipped: np.ndarray | None = None
) -> list[int]:
    """Return lags over `beyond` at which some variable seems to act, the strongest first.

    The innovations in the rows of the mask `skipped` are no evidence.
    """
    d = problem.series.n_vars
    lags = _testable_lags(problem, beyond)
    if len(lags) < 4 or d > MAX_VARIABLES:
        return []
    start, stop = _central_rows(problem)
    rows = (problem.series.read(start, stop) - problem.moments.center) / problem.moments.scale
    effects, causes = innovations(bic, parents, rows.T, problem.lags)
    if skipped is not None:
        effects[:, skipped[start:stop]] = 0.0
        causes[:, skipped[start:stop]] = 0.0
    max_lag = int(lags[-1])
    effect_spectra, cause_spectra = _segment_spectra(effects, causes, max_lag)
    cause_counts = (causes != 0).sum(axis=1)
    # The largest of m standard normal values is about √(2·log m).
    critical_z = np.sqrt(2 * np.log(d * d * len(lags)) + 6)

    strengths = np.zeros(len(lags))
    n_batches = ceil(d * d * max_lag / BATCH_VALUES)
    for batch in np.array_split(np.arange(d), n_batches):
        cross_spectra = (effect_spectra[:, batch] @ cause_spectra).transpose(1, 2, 0)
        sums = fft.irfft(np.ascontiguousarray(cross_spectra))[..., lags]  # (effect in the batch, cause, lag)
        # A seasonal autocorrelation is positive. Subtracting a cycle leaves a negative one, a period later.
        own = (np.arange(len(batch)), batch)
        sums[own] = sums[own].clip(min=-np.sqrt(effects.shape[1]))
        sums = np.abs(sums)

        effect_counts = (effects[batch] != 0).sum(axis=1)
        counts = np.minimum.outer(effect_counts, cause_counts).clip(1)
        peaks = sums.max(axis=2)
        # A normal variable's standard deviation is 1.25 times its mean absolute value, here over the other lags.
        empirical_sd = 1.25 * (sums.sum(axis=2) - peaks) / len(lags)
        null_sd = np.maximum(empirical_sd, np.sqrt(counts))

        for place, cause in np.argwhere(peaks > max(critical_z, MIN_Z_SCORE) * null_sd):
            pair = (place, cause)
            effect = batch[place]
            peak_lag = lags[sums[pair].argmax()]
            if peaks[pair] <= critical_z * _periodic_noise_sd(effects[effect], causes[cause], peak_lag):
                continue
            # A delay that is spread over some steps needs its neighbours too.
            is_seasonal = effect == cause
            spread = SEASONAL_SPREAD if is_seasonal else LINK_SPREAD
            is_near = np.abs(lags - peak_lag) <= spread
            is_high = sums[pair] > np.maximum(critical_z * null_sd[pair], 0.4 * peaks[pair])
            kept = np.flatnonzero(is_near & is_high)
            correlations = sums[pair][kept] / counts[pair]
            size = correlations.max() if is_seasonal else np.linalg.norm(correlations)
            if size > MIN_CORRELATION:
                strengths[kept] = np.maximum(strengths[kept], correlations)
    strongest_first = np.argsort(-strengths, kind="stable")
    return lags[strongest_first[: np.count_nonzero(strengths)]].tolist()


def _testable_lags(problem: Problem, beyond: int) -> np.ndarray:
    """Return the lags over `beyond` that would keep most of the problem's windows."""
    longest = min(MAX_FAR_LAG, problem.series.n_rows // 10)
    lags = np.arange(beyond + 1, longest + 1)
    run_lengths = np.array([stop - start for start, stop in problem.runs])
    n_windows = np.maximum(run_lengths - lags[:, None], 0).sum(axis=1)
    return lags[n_windows >= 0.7 * problem.n_windows]


def _central_rows(problem: Problem) -> tuple[int, int]:
    """Return the start and stop of a bounded stretch of rows, around the middle of the longest run."""
    series = problem.series
    n_rows = min(max(SAMPLE_VALUES // series.n_vars, 10 * MAX_FAR_LAG), series.n_rows)
    run_start, run_stop = max(problem.runs, key=lambda run: run[1] - run[0])
    middle = (run_start + run_stop) // 2
    start = int(np.clip(middle - n_rows // 2, 0, series.n_rows - n_rows))
    return start, start + n_rows


def _periodic_noise_sd(effect: np.ndarray, cause: np.ndarray, lag: int) -> float:
    """Return the heteroskedastic standard deviation √(Σ e_t²·c_(t−lag)²), capped by the largest at any other lag.

    Noise that is loud at set times, as with nightly jobs, meets again after every period. A link's bursts meet only
    once, and the cap keeps them from counting against it.
    """
    n_fft = fft.next_fast_len(2 * len(effect), real=True)
    cross_spectrum = fft.rfft(effect**2, n_fft) * fft.rfft(cause**2, n_fft).conj()
    variances = fft.irfft(cross_spectrum, n_fft)
    offsets = np.arange(-LINK_SPREAD, LINK_SPREAD + 1)
    elsewhere = np.delete(variances, np.concatenate([offsets, lag + offsets]))
    return float(np.sqrt(np.clip(variances[lag], 0, elsewhere.max())))


def _segment_spectra(effects: np.ndarray, causes: np.ndarray, max_lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Return (frequency, effect, segment) and (frequency, segment, cause), whose product is the cross-spectrum.

    The segments overlap by `max_lag` rows, as in the overlap-save method.
    """
    length = 2 * fft.next_fast_len(max(max_lag, 32), real=True)
    hop = length - max_lag
    padding = ((0, 0), (max_lag, -effects.shape[1] % hop))

    def segments(lines: np.ndarray) -> np.ndarray:
        return sliding_window_view(np.pad(lines, padding), length, axis=1)[:, ::hop].copy()

    effect_segments = segments(effects)
    effect_segments[..., :max_lag] = 0.0  # so that each row is an effect once, and no lag wraps round
    effect_spectra = fft.rfft(effect_segments).transpose(2, 0, 1).copy()
    cause_spectra = fft.rfft(segments(causes)).conj().transpose(2, 1, 0).copy()
    return effect_spectra, cause_spectra
