"""The statistics reach back only a few lags. So they are taken of a series in which long delays are shortened."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from permsvar.links.features.linear import AR_ORDER, MEDIUM_LAG
from permsvar.problem.sample import Sample
from permsvar.series.deterministic import Cycle, DeterministicTerms
from permsvar.stats.bic import CLEAR_LINK, GaussianBICScore
from permsvar.stats.parents import unflatten
from permsvar.stats.svar import run_svar

#: The statistics show a link well up to this lag.
VISIBLE_LAG = AR_ORDER + 1
#: The least log ratio of residual variances that a delayed link must give. A weaker one may be misspecification.
MIN_GAIN = 0.003
#: More edges than this at a seasonal lag are taken for what remains of the cycle.
MAX_SEASONAL_EDGES = 8
#: Shorter delays can make a loop explode. The rows are left alone if one moves by this many standard deviations.
MAX_CHANGE = 100.0


class _Move(NamedTuple):
    """An edge that is given a shorter lag."""

    effect: int
    column: int
    new_lag: int


def align_delays(
    bic: GaussianBICScore, parents: np.ndarray, sample: Sample, deterministic: DeterministicTerms | None
) -> tuple[Sample, np.ndarray]:
    """Rerun the fitted SVAR on its own innovations, with each clear delayed link starting at lag 1.

    Return that sample, and the (effect, cause) mask of the links that were moved.
    """
    d = bic.n_vars
    aligned = np.zeros((d, d), bool)
    if sample.lags[-1] <= VISIBLE_LAG:
        return sample, aligned

    delayed = _delayed_edges(parents, sample.lags, deterministic)
    moves = []
    for effect in np.flatnonzero(delayed.any(axis=1)):
        moves += _moves(bic, effect, parents[effect], delayed[effect], sample.lags)
    if not moves:
        return sample, aligned

    change = _change_in_values(unflatten(bic.weights(parents)), moves, sample)
    if not np.abs(change).max() < MAX_CHANGE:  # also true of NaN
        return sample, aligned
    for move in moves:
        aligned[move.effect, move.column % d] = True
    return replace(sample, rows=sample.rows + change * sample.scale), aligned


def _delayed_edges(parents: np.ndarray, lags: np.ndarray, deterministic: DeterministicTerms | None) -> np.ndarray:
    """Return the (effect, column) mask of the edges that the statistics would miss.

    They see a pair that has an edge up to VISIBLE_LAG, and follow that pair up to MEDIUM_LAG.
    """
    d = len(parents)
    starts_early = unflatten(parents)[lags <= VISIBLE_LAG].any(axis=0)
    visible = np.tile(starts_early, len(lags)) & np.repeat(lags <= MEDIUM_LAG, d)
    seasonal = np.repeat(_residual_seasonality(parents, lags, deterministic), d)
    return parents & ~visible & ~seasonal


def _residual_seasonality(
    parents: np.ndarray, lags: np.ndarray, deterministic: DeterministicTerms | None
) -> np.ndarray:
    """Return which lags are multiples of a cycle's period and crowded with edges."""
    terms = deterministic.terms if deterministic else ()
    periods = np.array([term.period for term in terms if isinstance(term, Cycle)])
    from_multiple = (lags[:, None] + periods / 2) % periods - periods / 2  # (lag, cycle)
    is_seasonal = (np.abs(from_multiple) < 1).any(axis=1)
    n_edges = unflatten(parents).sum(axis=(1, 2))
    return is_seasonal & (n_edges > MAX_SEASONAL_EDGES)


def _moves(
    bic: GaussianBICScore, effect: int, parents: np.ndarray, delayed: np.ndarray, lags: np.ndarray
) -> list[_Move]:
    """Return a move for each of one effect's `delayed` columns that belongs to a clear link."""
    lag_indices, causes = np.divmod(np.arange(len(parents)), bic.n_vars)
    _, full_variance, _ = bic.regress(effect, np.flatnonzero(parents))
    moves = []
    for cause in np.setdiff1d(causes[delayed], [effect]):
        in_link = delayed & (causes == cause)
        columns = np.flatnonzero(in_link)
        _, reduced_variance, _ = bic.regress(effect, np.flatnonzero(parents & ~in_link))
        gain = np.log(reduced_variance / full_variance)
        clear_gain = (len(columns) + CLEAR_LINK) * bic.penalty / bic.count
        if gain > max(MIN_GAIN, clear_gain):
            old_lags = lags[lag_indices[columns]]
            new_lags = np.minimum(old_lags - old_lags[0] + 1, MEDIUM_LAG)
            moves += [_Move(effect, column, lag) for column, lag in zip(columns, new_lags, strict=True)]
    return moves


def _change_in_values(fitted: np.ndarray, moves: list[_Move], sample: Sample) -> np.ndarray:
    """Return what the moves add to the standardised rows, given the `fitted` (lag, effect, cause) coefficients.

    Moving a coefficient b from lag h to lag k adds b (x(t − k) − x(t − h)) to the effect. That input then spreads
    through the new system, of which the lags up to MEDIUM_LAG are kept.
    """
    d = fitted.shape[1]
    kept = sample.lags <= MEDIUM_LAG
    coefficients = np.zeros((MEDIUM_LAG + 1, d, d))
    coefficients[sample.lags[kept]] = fitted[kept]
    inputs = np.zeros(sample.rows.shape)
    for effect, column, new_lag in moves:
        lag_index, cause = divmod(column, d)
        old_lag = sample.lags[lag_index]
        coefficient = fitted[lag_index, effect, cause]
        coefficients[new_lag, effect, cause] += coefficient
        if old_lag <= MEDIUM_LAG:
            coefficients[old_lag, effect, cause] -= coefficient
        at_new_lag = sample.values[cause, sample.ends - new_lag]
        at_old_lag = sample.values[cause, sample.ends - old_lag]
        inputs[sample.ends, effect] += coefficient * (at_new_lag - at_old_lag)
    with np.errstate(all="ignore"):
        return run_svar(coefficients, inputs)
