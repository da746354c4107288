"""A score for every pair from several views of the data, none of which needs the model to be exact."""

from dataclasses import dataclass, replace

import numpy as np

from permsvar.core.runtime import Runtime
from permsvar.problem.sample import Sample
from permsvar.scoring.regressions import Task
from permsvar.scoring.rules import unflatten
from permsvar.scoring.stepwise import BARRED
from permsvar.scoring.views import lasso_view, ridge_view, sparse_view
from permsvar.scoring.votes import direction_votes
from permsvar.series.moments import compute_moments

#: The share of a pair's score that each vote on direction moves.
VOTE = 0.1
#: The votes agree if their mean is above this: no more than one in five is against.
AGREEMENT = 0.5


@dataclass(frozen=True, eq=False)
class Evidence:
    """(effect, cause) matrices."""

    #: 1 is the mean of the d strongest pairs.
    scores: np.ndarray
    #: Where the votes agree on this direction.
    agreed: np.ndarray
    #: The covariance of the windows' normal scores, and the windows behind it.
    ranked_cov: np.ndarray
    ranked_count: int


def weigh(task: Task, sample: Sample, parents: np.ndarray) -> Evidence:
    """Average the views on the data's scale and on ranks, discount hubs, and lean towards the likelier direction."""
    d = task.n_vars
    views = [sparse_view(task, parents), *_shrunk_views(task)]
    ranked = replace(task, cov=compute_moments(sample.ranked(), sample.runs, sample.max_lag, Runtime()).covariance())
    views += _shrunk_views(ranked)
    possible = unflatten(task.rules.role != BARRED).any(axis=0) & ~np.eye(d, dtype=bool)
    scores = np.mean([relative(view * possible) for view in views], axis=0)
    # A variable that seems tied to everything, as by a shared driver, says less about any one tie.
    scores /= np.sqrt(np.outer(_typical(scores, possible), _typical(scores.T, possible.T))) + 1e-12
    with task.runtime.observer.stage("evidence/directions"):
        votes = direction_votes(task, ranked.cov, sample, scores)
    scores = relative(scores * (1 + VOTE * votes.sum(axis=0)) * possible)
    return Evidence(scores, votes.mean(axis=0) > AGREEMENT, ranked.cov, len(sample.ends))


def relative(scores: np.ndarray) -> np.ndarray:
    """Divide by the mean of the d largest entries."""
    top = np.partition(scores, -len(scores), axis=None)[-len(scores) :].mean()
    return scores / top if top > 0 else scores


def _typical(scores: np.ndarray, possible: np.ndarray) -> np.ndarray:
    """Return each row's mean, with the mean of all possible pairs standing in for those that knowledge rules out."""
    ruled_out = len(scores) - 1 - possible.sum(axis=1)
    return (scores.sum(axis=1) + ruled_out * scores.sum() / max(possible.sum(), 1)) / len(scores)


def _shrunk_views(task: Task) -> list[np.ndarray]:
    with task.runtime.observer.stage("evidence/ridge"):
        ridge = ridge_view(task)
    return [ridge, lasso_view(task, same_step=False), lasso_view(task, same_step=True)]
