"""Effects that change over time. One that turns round averages to nothing, and no other test would find it."""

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
#: The least change of a correlation that counts. A reversal needs half of that on each side.
MATERIAL = 0.3
#: A correlation also changes with the cause's size, so the weight itself must change by this share.
LEAST_CHANGE = 0.25


def find_changes(problem: Problem, bic: GaussianBICScore, parents: np.ndarray) -> tuple[ChangePoint, ...]:
    """Return the pairs whose link differs most clearly before and after some time, one entry for each."""
    if (d := bic.n_vars) > MOST_VARIABLES:
        return ()
    sample = Sample.of(problem, problem.moments, WINDOWS)
    if (n := len(sample.ends)) < 15 * BLOCKS:
        return ()
    effects, causes = innovations(bic, parents, np.where(sample.observed, sample.values, np.nan), sample.lags)
    effects, best, places = effects[:, sample.ends], np.zeros((d, d)), np.zeros((d, d), int)
    blocks = [slice(*ends) for ends in pairwise(np.linspace(0, n, BLOCKS + 1, dtype=int))]

    def at(place: int) -> np.ndarray:
        return _contrasts(effects, causes[:, sample.ends - sample.lags[place]], blocks)

    n_lags = min(len(sample.lags), MOST_LAGS)
    for place, statistic in enumerate(
        parallel_map(at, n_lags, problem.runtime, "changes/lags", heavy=d > HEAVY_VARIABLES)
    ):
        statistic *= problem.constraints.allowed[place] & ~np.eye(d, dtype=bool)
        places[statistic > best], best = place, np.maximum(best, statistic)
    best[(places == 0) & (places.T == 0) & ((best < best.T) | ((best == best.T) & np.tri(d, dtype=bool).T))] = 0.0
    pairs = np.argwhere(best > 2 * np.log(d * d * MOST_LAGS * BLOCKS) + 10)
    changes = []
    for effect, cause in pairs[np.argsort(-best[tuple(pairs.T)], kind="stable")][:MOST_CHANGES].tolist():
        place = int(places[effect, cause])
        products = effects[effect] * causes[cause, sample.ends - sample.lags[place]]
        known = np.flatnonzero(products)
        products, count, edge = products[known], np.arange(1, len(known)), max(len(known) // 20, 10)
        drift = np.abs((products - products.mean()).cumsum()[:-1]) / np.sqrt(count * (len(known) - count))
        split = int(known[drift[edge:-edge].argmax() + edge + 1])
        # Within a step either may be the cause, and the slope of a cause on its effect moves with the cause's size.
        readings = [(effect, cause), (cause, effect)][: 1 if place else 2]
        found = [_measured(sample, parents[one], one, other, place, split) for one, other in readings]
        if all(abs(one.after - one.before) > LEAST_CHANGE * abs(one.after + one.before) / 2 for one in found):
            changes.append(found[0])
    return tuple(changes)


def _contrasts(effects: np.ndarray, causes: np.ndarray, blocks: list[slice]) -> np.ndarray:
    """Return each (effect, cause) pair's largest squared z of a material change in its mean product."""

    def running(products: Iterable[np.ndarray]) -> np.ndarray:
        return np.array(list(accumulate(products)))

    sums = running(effects[:, b] @ causes[:, b].T for b in blocks)
    known = ([np.count_nonzero(a[:, b], axis=1).astype(np.float32) for a in (effects, causes)] for b in blocks)
    counts = running(np.minimum.outer(*pair) for pair in known)
    early, late = counts[:-1].clip(1), (counts[-1] - counts[:-1]).clip(1)
    gap = sums[:-1] / early - (sums[-1] - sums[:-1]) / late
    gap *= (np.minimum(early, late) >= 15) & (np.abs(gap) > MATERIAL)
    some, result = np.flatnonzero(gap.any(axis=(0, 2))), np.zeros(gap.shape[1:])
    squares = running(effects[some, b] ** 2 @ causes[:, b].T ** 2 for b in blocks)
    variance = squares[:-1] / early[:, some] ** 2 + (squares[-1] - squares[:-1]) / late[:, some] ** 2
    result[some] = (gap[:, some] ** 2 / (variance + 1e-12)).max(axis=0)
    return result


def _measured(sample: Sample, parents: np.ndarray, effect: int, cause: int, place: int, split: int) -> ChangePoint:
    """Fit the weight before and after the window `split`, beside the effect's other parents."""
    column = place * len(sample.values) + cause
    columns = np.array([column, *np.setdiff1d(np.flatnonzero(parents), [column]), effect])
    seen = sample.seen(columns)
    seen |= min(seen[:split].sum(), seen[split:].sum()) < 10
    lines = sample.columns(columns)[:, seen]
    weights, clear = [], True
    for part in np.split(lines, [seen[:split].sum()], axis=1):
        part = part - part.mean(axis=1, keepdims=True)
        inverse = ridged_inverse(part @ part.T / part.shape[1])
        correlation = -inverse[0, -1] / np.sqrt(inverse[0, 0] * inverse[-1, -1])
        clear &= abs(correlation) > max(MATERIAL / 2, 4 / np.sqrt(part.shape[1]))
        weights.append(float(-inverse[0, -1] / inverse[-1, -1] * sample.scale[effect] / sample.scale[cause]))
    row = int(np.concatenate([np.arange(*span) for span in sample.spans])[sample.ends[split]])
    before, after = weights
    return ChangePoint(effect, cause, int(sample.lags[place]), row, before, after, bool(clear and before * after < 0))
