"""The scorer's statistics reach back a few steps. So it is shown the rows as if late links were prompt."""

from dataclasses import replace

import numpy as np

from permsvar.links.features.linear import MIDDLE, NEAR
from permsvar.problem.sample import Sample
from permsvar.series.deterministic import Cycle, DeterministicTerms
from permsvar.stats.bic import CLEAR_LINK, GaussianBICScore
from permsvar.stats.parents import unflatten
from permsvar.stats.svar import run_svar

#: The share of the effect's noise that a late link must explain. Weak ones are as likely the model's faults.
MATERIAL = 0.003
#: More edges than this at one lag are a crowd.
CROWD = 8
#: Shorter delays can make a loop explode. The rows are left alone if one moves by this many standard deviations.
RUNAWAY = 100.0


def align_delays(
    bic: GaussianBICScore, parents: np.ndarray, sample: Sample, background: DeterministicTerms | None
) -> tuple[Sample, np.ndarray]:
    """Rerun the fitted system with its clear late links starting at lag 1. Return that, and those (effect, cause)."""
    d, lags = bic.n_vars, np.repeat(sample.lags, bic.n_vars)
    pairs = np.zeros((d, d), bool)
    if sample.lags[-1] <= NEAR + 1:
        return sample, pairs
    # The scorer sees a pair well that has an edge in its first lags, and follows that up to MIDDLE.
    seen = np.tile(unflatten(parents)[sample.lags <= NEAR + 1].any(axis=0), len(sample.lags)) & (lags <= MIDDLE)
    late = parents & ~seen & ~np.repeat(_echoes(parents, sample.lags, background), d)
    moves = [move for v in np.flatnonzero(late.any(axis=1)) for move in _moves(bic, v, parents[v], late[v], lags)]
    if not moves:
        return sample, pairs
    fitted, near = unflatten(bic.weights(parents)), sample.lags <= MIDDLE
    weights, pushes = np.zeros((MIDDLE + 1, d, d)), np.zeros(sample.rows.shape)
    weights[sample.lags[near]] = fitted[near]
    for effect, column, lag in moves:
        place, cause = divmod(column, d)
        line, weight = sample.values[cause], fitted[place, effect, cause]
        weights[lag, effect, cause] += weight
        if lags[column] <= MIDDLE:
            weights[lags[column], effect, cause] -= weight
        pushes[sample.ends, effect] += weight * (line[sample.ends - lag] - line[sample.ends - lags[column]])
        pairs[effect, cause] = True
    with np.errstate(all="ignore"):
        change = run_svar(weights, pushes)
    if not np.abs(change).max() < RUNAWAY:
        return sample, np.zeros_like(pairs)
    return replace(sample, rows=sample.rows + change * sample.scale), pairs


def _echoes(parents: np.ndarray, lags: np.ndarray, background: DeterministicTerms | None) -> np.ndarray:
    """Return which lags are whole turns of a cycle and crowded with edges. Those are what remains of the cycle."""
    periods = np.array([term.period for term in (background.terms if background else ()) if isinstance(term, Cycle)])
    whole = (np.abs((lags[:, None] + periods / 2) % periods - periods / 2) < 1).any(axis=1)
    return whole & (unflatten(parents).sum(axis=(1, 2)) > CROWD)


def _moves(
    bic: GaussianBICScore, v: int, parents: np.ndarray, late: np.ndarray, lags: np.ndarray
) -> list[tuple[int, int, int]]:
    """Return (effect, column, new lag) for each of v's `late` parents that belongs to a clear link."""
    causes, left, moves = np.arange(len(lags)) % bic.n_vars, bic.regress(v, np.flatnonzero(parents))[1], []
    for cause in np.setdiff1d(causes[late], [v]):
        columns = np.flatnonzero(mine := late & (causes == cause))
        gain = np.log(bic.regress(v, np.flatnonzero(parents & ~mine))[1] / left)
        if gain > max(MATERIAL, (len(columns) + CLEAR_LINK) * bic.penalty / bic.count):
            moves += [(v, column, min(lags[column] - lags[columns[0]] + 1, MIDDLE)) for column in columns]
    return moves
