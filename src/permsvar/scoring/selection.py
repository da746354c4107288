"""Which edges stand: all significant ones if the model holds, and only the strong ones if it does not."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from permsvar.problem.sample import Sample
from permsvar.scoring.checks import AUTOCORRELATED, misfits
from permsvar.scoring.evidence import Evidence
from permsvar.scoring.orient import orient
from permsvar.scoring.regressions import Task
from permsvar.scoring.rules import Rules, unflatten
from permsvar.scoring.spurious import without_flukes
from permsvar.scoring.stepwise import BARRED, FORCED, FREE, TINY
from permsvar.scoring.structure import Finder, Structure

#: Where the model does not hold, a pair needs this share of the strongest pairs' score,
CUT = 0.45
#: and an edge the significance that keeps the false discovery rate at this level.
FALSE_DISCOVERY_RATE = 0.2


@dataclass(frozen=True, eq=False)
class Selection:
    """The chosen edges, and the task that they are the answer to."""

    task: Task
    #: (effect, column) masks of the chosen edges, and of the candidates that lost to them.
    parents: np.ndarray
    rivals: np.ndarray
    #: (effect, cause) matrices: same-step edges that could point the other way, and the cut over each pair's score.
    undecided: np.ndarray
    needed: np.ndarray
    #: How the residuals showed that the model does not hold.
    faults: tuple[str, ...] = ()


def select(
    task: Task, sample: Sample, found: Structure, evidence: Evidence, finder: Finder, sparsity: float
) -> Selection:
    """Check the model, and choose edges accordingly. The check is the same at every `sparsity`."""
    faults = misfits(task, sample, found.parents)
    if faults and AUTOCORRELATED not in faults:
        # Edges that merely point the wrong way leave dependent residuals too, so turn them and look again.
        faults = misfits(task, sample, _significant(task, sample, found, evidence, finder).parents)
    if faults:
        return replace(_strong(task, sample, found, evidence, finder, sparsity), faults=faults)
    task = replace(task, penalty=task.penalty * sparsity)
    found = without_flukes(task, sample, finder.deepen(task, found))
    return _significant(task, sample, found, evidence, finder)


def _significant(task: Task, sample: Sample, found: Structure, evidence: Evidence, finder: Finder) -> Selection:
    """Keep what the search found, and settle the directions that it could not."""
    parents, undecided = orient(task, sample, found, evidence.scores, turn=finder.order is None)
    return Selection(task, parents, _rivals(task, found), undecided, np.zeros(undecided.shape))


def _strong(
    task: Task, sample: Sample, found: Structure, evidence: Evidence, finder: Finder, sparsity: float
) -> Selection:
    """Search again among the pairs whose evidence passes the cut, with same-step edges in their likelier direction."""
    d, role, scores = task.n_vars, task.rules.role.copy(), evidence.scores
    own = np.tile(np.eye(d, dtype=bool), len(task.cov) // d)
    level = FALSE_DISCOVERY_RATE * (found.parents & ~own).sum() / max(((role == FREE) & ~own).sum(), 1)
    penalty = min(task.penalty, float(chdtri(1, min(level, FALSE_DISCOVERY_RATE))))
    weak = np.tile(scores < CUT * sparsity, len(task.cov) // d) & ~own
    one_way = (role[:, :d] == FORCED) | (role[:, :d].T == BARRED)
    weak[:, :d] |= (scores < scores.T) & ~one_way
    role[weak & (role == FREE)] = BARRED
    strong = replace(task, rules=Rules(role, task.rules.sign), penalty=penalty * sparsity)
    # An edge may be significant on ranks, which see through bursts, or on the data's own scale.
    ranked = replace(strong, cov=evidence.ranked_cov, count=evidence.ranked_count)
    on_ranks = finder.find(ranked).parents
    confirmed = on_ranks & ~own & (task.rules.sign * task.weights(on_ranks) >= 0)
    kept = replace(strong, rules=Rules(np.where(confirmed, np.int8(FORCED), role), task.rules.sign))
    found = without_flukes(kept, sample, finder.find(kept))
    undecided = found.parents[:, :d] & ~(evidence.agreed | one_way)
    needed = np.minimum(CUT * sparsity / np.maximum(scores, TINY), 1.0) * ~unflatten(own | (role == FORCED)).any(axis=0)
    return Selection(strong, found.parents, _rivals(strong, found), undecided, needed)


def _rivals(task: Task, found: Structure) -> np.ndarray:
    return found.candidates & (task.rules.role != BARRED)
