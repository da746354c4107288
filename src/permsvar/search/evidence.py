"""A score for every pair from several views of the data, none of which needs the model to be exact."""

from dataclasses import dataclass, replace

import numpy as np

from permsvar.runtime import Runtime
from permsvar.search.entropy import direction_ratios
from permsvar.search.sample import Sample
from permsvar.search.space import unflatten
from permsvar.search.stepwise import BARRED
from permsvar.search.task import Task, ridged_inverse
from permsvar.search.views import lasso_view, ridge_view, sparse_view
from permsvar.series.moments import compute_moments

#: The share of a pair's score that each vote on direction moves.
VOTE = 0.15
#: Directions are voted on for this many pairs per variable, the strongest.
VOTED_PAIRS = 5
SYM = 0.15
HUB = 0.5
SHRINK = 0.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """(effect, cause) matrices."""

    #: 1 is the mean of the d strongest pairs.
    scores: np.ndarray
    #: Where every vote is for this direction.
    unanimous: np.ndarray


def weigh(task: Task, sample: Sample, parents: np.ndarray) -> Evidence:
    """Average the views on the data's own scale and on ranks, discount hubs, and lean towards the likelier direction."""
    d = task.n_vars
    views = [sparse_view(task, parents), *_shrunk_views(task)]
    ranked = replace(task, cov=compute_moments(sample.ranked(), sample.runs, sample.max_lag, Runtime()).covariance())
    views += _shrunk_views(ranked)
    possible = unflatten(task.rules.role != BARRED).any(axis=0) & ~np.eye(d, dtype=bool)
    scores = np.mean([relative(view * possible) for view in views], axis=0)
    scores = scores + SYM * scores.T
    # A variable that seems tied to everything, as by a shared driver, says less about any one tie.
    m = scores.mean() * SHRINK
    scores /= np.outer(scores.mean(axis=1) + m, scores.mean(axis=0) + m) ** HUB + 1e-12
    votes = _votes(task, ranked.cov, sample, scores)
    return Evidence(relative(scores * (1 + VOTE * votes.sum(axis=0)) * possible), (votes > 0).all(axis=0))


def relative(scores: np.ndarray) -> np.ndarray:
    """Divide by the mean of the d largest entries."""
    top = np.partition(scores, -len(scores), axis=None)[-len(scores) :].mean()
    return scores / top if top > 0 else scores


def _shrunk_views(task: Task) -> list[np.ndarray]:
    with task.runtime.observer.stage("evidence/ridge"):
        ridge = ridge_view(task)
    return [ridge, lasso_view(task, same_step=False), lasso_view(task, same_step=True)]


def _votes(task: Task, ranked: np.ndarray, sample: Sample, scores: np.ndarray) -> np.ndarray:
    """Return antisymmetric votes in [-1, 1], shape (votes, effect, cause).

    Two come from non-Gaussianity, of each variable's surprises and of its changes. The third asks whose past
    predicts the other better.
    """
    d = task.n_vars
    a, b = np.triu_indices(d, 1)
    strongest = np.argsort(-(scores + scores.T)[a, b], kind="stable")[: VOTED_PAIRS * d]
    a, b = a[strongest], b[strongest]
    pasts = [np.arange(v + d, len(task.cov), d) for v in range(d)]
    surprises = np.stack([sample.residual(v, past, task.regress(v, past)[0]) for v, past in enumerate(pasts)])
    changes = np.diff(sample.values[:, sample.ends], axis=1)
    forward, backward = _granger(ranked, d, a, b), _granger(ranked, d, b, a)
    votes = np.zeros((3, d, d))
    votes[:2, b, a] = [np.sign(direction_ratios(lines, np.column_stack([a, b]))) for lines in (surprises, changes)]
    votes[2, b, a] = (forward - backward) / (forward + backward + 1e-9)
    return votes - votes.transpose(0, 2, 1)


def _granger(cov: np.ndarray, d: int, causes: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Return the partial correlation of each effect with its cause's past, given its own past."""
    lags = np.arange(d, len(cov), d)

    def left(columns: np.ndarray) -> np.ndarray:
        link = cov[effects[:, None], columns]
        inverse = ridged_inverse(cov[columns[:, :, None], columns[:, None, :]])
        return np.maximum(cov[effects, effects] - np.einsum("pi,pij,pj->p", link, inverse, link, optimize=False), 1e-12)

    own = effects[:, None] + lags
    return np.sqrt(np.maximum(1 - left(np.hstack([own, causes[:, None] + lags])) / left(own), 0.0))
