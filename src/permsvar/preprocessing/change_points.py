"""Weights that change over time. One that changes its sign averages to nothing, and no other test would find it.

For each pair and lag, the products of the effect's and the cause's innovations are split at each of a few dates. The
statistic is the largest squared z of the difference in their means, a sup-Wald test (Andrews 1993) with White's
variances. The date is then refined by the CUSUM of the products.
"""

from collections.abc import Iterable
from itertools import accumulate, pairwise

import numpy as np

from permsvar.core.threads import HEAVY_VARIABLES, parallel_map
from permsvar.problem import Problem
from permsvar.problem.problem import ChangePoint
from permsvar.problem.sample import Sample
from permsvar.regression.innovations import innovations
from permsvar.stats.bic import GaussianBICScore, ridged_inverse

BLOCKS, MOST_LAGS, MOST_CHANGES, MOST_VARIABLES = 12, 6, 12, 1000
WINDOWS = 4000
#: The fewest windows on each side of a split.
FEWEST_WINDOWS = 15
#: The least change of a correlation that counts. A reversal needs half of that on each side.
MATERIAL = 0.3
#: A correlation also changes with the cause's size, so the weight itself must change by this share.
LEAST_CHANGE = 0.25


def find_changes(problem: Problem, bic: GaussianBICScore, parents: np.ndarray) -> tuple[ChangePoint, ...]:
    """Return the pairs whose link differs most clearly before and after some time, one entry for each."""
    d = bic.n_vars
    if d > MOST_VARIABLES:
        return ()
    sample = Sample.of(problem, problem.moments, WINDOWS)
    if len(sample.ends) < FEWEST_WINDOWS * BLOCKS:
        return ()
    effects, causes = innovations(bic, parents, np.where(sample.observed, sample.values, np.nan), sample.lags)
    effects = effects[:, sample.ends]
    statistics, places = _best_lags(problem, sample, effects, causes)
    critical_value = 2 * np.log(d * d * MOST_LAGS * BLOCKS) + 10
    pairs = np.argwhere(statistics > critical_value)
    pairs = pairs[np.argsort(-statistics[tuple(pairs.T)], kind="stable")]

    changes = []
    for effect, cause in pairs[:MOST_CHANGES].tolist():
        place = int(places[effect, cause])
        split = _cusum_split(effects[effect] * causes[cause, sample.ends - sample.lags[place]])
        readings = [_fit_periods(sample, parents[effect], effect, cause, place, split)]
        if place == 0:  # either may be the cause, and the slope of a cause on its effect moves with the cause's size
            readings.append(_fit_periods(sample, parents[cause], cause, effect, place, split))
        if all(abs(one.after - one.before) > LEAST_CHANGE * abs(one.after + one.before) / 2 for one in readings):
            changes.append(readings[0])
    return tuple(changes)


def _best_lags(
    problem: Problem, sample: Sample, effects: np.ndarray, causes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each (effect, cause) pair's largest statistic over the lags, and the place of that lag."""
    d = len(effects)
    blocks = [slice(*ends) for ends in pairwise(np.linspace(0, len(sample.ends), BLOCKS + 1, dtype=int))]

    def at(place: int) -> np.ndarray:
        return _sup_wald(effects, causes[:, sample.ends - sample.lags[place]], blocks)

    n_lags = min(len(sample.lags), MOST_LAGS)
    best = np.zeros((d, d))
    places = np.zeros((d, d), int)
    by_lag = parallel_map(at, n_lags, problem.runtime, "changes/lags", heavy=d > HEAVY_VARIABLES)
    for place, statistic in enumerate(by_lag):
        statistic *= problem.constraints.allowed[place] & ~np.eye(d, dtype=bool)
        places[statistic > best] = place
        best = np.maximum(best, statistic)
    # A change within the step shows in both directions, and is reported in one.
    both_same_step = (places == 0) & (places.T == 0)
    weaker = (best < best.T) | ((best == best.T) & np.tri(d, dtype=bool).T)
    best[both_same_step & weaker] = 0.0
    return best, places


def _sup_wald(effects: np.ndarray, causes: np.ndarray, blocks: list[slice]) -> np.ndarray:
    """Return each (effect, cause) pair's largest squared z of a material change in its mean product."""

    def before_and_after(by_block: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        running = np.array(list(accumulate(by_block)))
        return running[:-1], running[-1] - running[:-1]

    def observed(values: np.ndarray) -> np.ndarray:
        return np.count_nonzero(values, axis=1).astype(np.float32)

    counts = before_and_after(np.minimum.outer(observed(effects[:, b]), observed(causes[:, b])) for b in blocks)
    n_before, n_after = (count.clip(1) for count in counts)
    sum_before, sum_after = before_and_after(effects[:, b] @ causes[:, b].T for b in blocks)
    difference = sum_before / n_before - sum_after / n_after
    difference *= (np.minimum(n_before, n_after) >= FEWEST_WINDOWS) & (np.abs(difference) > MATERIAL)

    some = np.flatnonzero(difference.any(axis=(0, 2)))
    squares_before, squares_after = before_and_after(effects[some, b] ** 2 @ causes[:, b].T ** 2 for b in blocks)
    variance = squares_before / n_before[:, some] ** 2 + squares_after / n_after[:, some] ** 2
    result = np.zeros(difference.shape[1:])
    result[some] = (difference[:, some] ** 2 / (variance + 1e-12)).max(axis=0)
    return result


def _cusum_split(products: np.ndarray) -> int:
    """Return the window at which the mean of the products changes most clearly. Zeros are unobserved."""
    observed = np.flatnonzero(products)
    products = products[observed]
    n_before = np.arange(1, len(observed))
    cusum = (products - products.mean()).cumsum()[:-1]
    statistic = np.abs(cusum) / np.sqrt(n_before * (len(observed) - n_before))
    trim = max(len(observed) // 20, 10)
    return int(observed[statistic[trim:-trim].argmax() + trim + 1])


def _fit_periods(sample: Sample, parents: np.ndarray, effect: int, cause: int, place: int, split: int) -> ChangePoint:
    """Fit the weight before and after the window `split`, beside the effect's other parents."""
    column = place * len(sample.values) + cause
    columns = np.array([column, *np.setdiff1d(np.flatnonzero(parents), [column]), effect])
    seen = sample.seen(columns)
    if min(seen[:split].sum(), seen[split:].sum()) < 10:
        seen = np.ones_like(seen)
    weights = []
    gain = 0.0
    is_clear = True
    for period in np.split(sample.columns(columns)[:, seen], [seen[:split].sum()], axis=1):
        n = period.shape[1]
        period = period - period.mean(axis=1, keepdims=True)
        precision = ridged_inverse(period @ period.T / n)
        partial_correlation = -precision[0, -1] / np.sqrt(precision[0, 0] * precision[-1, -1])
        is_clear &= abs(partial_correlation) > max(MATERIAL / 2, 4 / np.sqrt(n))
        gain -= n * np.log1p(-min(partial_correlation**2, 1 - 1e-12))
        weights.append(float(-precision[0, -1] / precision[-1, -1] * sample.scale[effect] / sample.scale[cause]))
    rows = np.concatenate([np.arange(*span) for span in sample.spans])
    before, after = weights
    reverses = bool(is_clear and before * after < 0)
    lag = int(sample.lags[place])
    return ChangePoint(effect, cause, lag, int(rows[sample.ends[split]]), before, after, reverses, float(gain))
