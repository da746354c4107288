"""Delays far beyond the dense model: sharp peaks in the cross-correlation of what that model leaves."""

import numpy as np
from scipy import fft

from permsvar.problem import Problem
from permsvar.regression.innovations import innovations
from permsvar.stats.bic import GaussianBICScore

#: Lags are tried up to this many, and up to a tenth of the rows.
FURTHEST = 400
#: The most variables that are searched, as the cost grows with their square, and the values that are read for it.
MOST_VARIABLES, VALUES = 1000, 500_000
#: A peak and its neighbours must make a correlation of this size, and it this many times the pair's usual one.
MATERIAL, SHARP = 0.1, 4.0
#: The steps to each side of its peak over which a link's delay may be spread.
SPREAD = 5


def far_candidates(problem: Problem, bic: GaussianBICScore, parents: np.ndarray, beyond: int) -> list[int]:
    """Return lags over `beyond` at which some variable seems to act, the strongest first."""
    series, d = problem.series, problem.series.n_vars
    lengths = np.array([stop - start for start, stop in problem.runs])
    tried = np.arange(beyond + 1, min(FURTHEST, series.n_rows // 10) + 1)
    tried = tried[np.maximum(lengths - tried[:, None], 0).sum(axis=1) >= 0.7 * problem.n_windows]
    if len(tried) < 4 or d > MOST_VARIABLES:
        return []
    count = min(max(VALUES // d, 10 * FURTHEST), series.n_rows)
    start = int(np.clip(sum(problem.runs[lengths.argmax()]) // 2 - count // 2, 0, series.n_rows - count))
    values = ((series.read(start, start + count) - problem.moments.center) / problem.moments.scale).T
    effects, causes = innovations(bic, parents, values, problem.lags)
    reach, strengths = int(tried[-1]), np.zeros(len(tried))
    effect_spectra, cause_spectra = _spectra(effects, causes, reach)
    for group in np.array_split(np.arange(d), -(-d * d * reach // 4_000_000)):
        products = (effect_spectra[:, group] @ cause_spectra).transpose(1, 2, 0)
        sizes = fft.irfft(np.ascontiguousarray(products))[..., tried]
        # A memory is positive. Taking out a cycle leaves a negative echo, one turn later.
        sizes[np.arange(len(group)), group] = sizes[np.arange(len(group)), group].clip(min=-np.sqrt(count))
        sizes = np.abs(sizes)
        known = np.minimum.outer((effects[group] != 0).sum(axis=1), (causes != 0).sum(axis=1)).clip(1)
        peaks, places = sizes.max(axis=2), sizes.argmax(axis=2)
        usual = np.maximum(1.25 * (sizes.sum(axis=2) - peaks) / len(tried), np.sqrt(known))
        needed = np.sqrt(2 * np.log(d * d * len(tried)) + 6)
        for e, c in np.argwhere(peaks > max(needed, SHARP) * usual):
            if peaks[e, c] <= needed * _clocked_noise(effects[group[e]], causes[c], tried[places[e, c]]):
                continue
            # A delay that is spread over some steps needs its neighbours too. A season is sharp.
            own = group[e] == c
            near = np.flatnonzero(np.abs(tried - tried[places[e, c]]) <= (2 if own else SPREAD))
            near = near[sizes[e, c, near] > np.maximum(needed * usual[e, c], 0.4 * peaks[e, c])]
            correlations = sizes[e, c, near] / known[e, c]
            if (correlations.max() if own else np.linalg.norm(correlations)) > MATERIAL:
                strengths[near] = np.maximum(strengths[near], correlations)
    return tried[np.argsort(-strengths, kind="stable")[: np.count_nonzero(strengths)]].tolist()


def _clocked_noise(effect: np.ndarray, cause: np.ndarray, lag: int) -> float:
    """Return the spread of the sum of products at this lag, as far as another lag has it too.

    Noise that is loud at set times, as with nightly jobs, meets again after every turn. A link's bursts meet only once.
    """
    size = fft.next_fast_len(2 * len(effect), real=True)
    variances = fft.irfft(fft.rfft(effect**2, size) * fft.rfft(cause**2, size).conj(), size)
    elsewhere = np.delete(variances, np.add.outer([0, lag], np.arange(-SPREAD, SPREAD + 1)).ravel())
    return float(np.sqrt(np.clip(variances[lag], 0, elsewhere.max())))


def _spectra(effects: np.ndarray, causes: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Return (frequency, effect, segment) and (frequency, segment, cause), whose product is the cross-spectrum."""
    size = 2 * fft.next_fast_len(max(reach, 32), real=True)
    hop = size - reach
    padding = ((0, 0), (reach, -effects.shape[1] % hop))
    effects, causes = (
        np.lib.stride_tricks.sliding_window_view(np.pad(lines, padding), size, axis=1)[:, ::hop].copy()
        for lines in (effects, causes)
    )
    effects[..., :reach] = 0.0  # so that each row is an effect once, and no lag wraps round
    return fft.rfft(effects).transpose(2, 0, 1).copy(), fft.rfft(causes).conj().transpose(2, 1, 0).copy()
