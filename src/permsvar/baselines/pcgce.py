"""PCGCE (Assaad, Devijver and Gaussier 2022): the PC algorithm on a graph with one node for each variable's past."""

from itertools import combinations

import numpy as np

from permsvar.baselines.common import acyclic_estimate, at_lags, standardised_windows
from permsvar.baselines.skeleton import Skeleton
from permsvar.graph.estimate import Estimate
from permsvar.problem import Problem


def _first_component(past: np.ndarray) -> np.ndarray:
    """Reduce one variable's lags, shape (windows, lags), to their first principal component."""
    centred = past - past.mean(axis=0)
    return centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]


def orient(skeleton: Skeleton) -> np.ndarray:
    """Apply time order, the collider rule and Meek's rules. Entry (a, b) of the result: the edge may be a → b."""
    may = skeleton.adjacent.copy()
    may[:, skeleton.d :] = False
    triples = [triple for triple in skeleton.unshielded() if triple[1] < skeleton.d]
    heads = np.zeros_like(may)
    for a, b, _, collider in triples:
        heads[a, b] |= collider
    conflict = heads & heads.T  # colliders that disagree leave the edge open
    may &= ~heads.T | conflict
    through = {(a, b, c) for a, b, c, collider in triples if not collider}

    def forced(a: int, b: int) -> bool:
        into_a, into_b = np.flatnonzero(may[:, a] & ~may[a]), np.flatnonzero(may[:, b] & ~may[b])
        beside = [c for c in into_b if may[a, c] and may[c, a]]
        return (
            any((c, a, b) in through for c in into_a)
            or any(may[a, c] and not may[c, a] for c in into_b)
            or any((c, a, e) in through for c, e in combinations(beside, 2))
        )

    while edge := next((pair for pair in np.argwhere(may & may.T & ~conflict).tolist() if forced(*pair)), None):
        may[edge[1], edge[0]] = False
    return may


def fit_pcgce(problem: Problem) -> Estimate:
    windows, d = standardised_windows(problem), problem.series.n_vars
    pasts = [_first_component(windows[:, 1:, variable]) for variable in range(d)]
    skeleton = Skeleton(np.column_stack([windows[:, 0], *pasts]), d, stationary=False)
    # A past node's neighbours are all later than it, and cannot be its parents.
    skeleton.search(lambda node: skeleton.neighbours(node) if node < d else np.empty(0, int))
    may = orient(skeleton)
    weakest = skeleton.weakest * (may | ~skeleton.adjacent)
    claimed = at_lags(may[d:, :d].T, problem.max_lag, slice(1, None))
    claimed[0] = may[:d, :d].T
    strength = at_lags(weakest[d:, :d].T, problem.max_lag, slice(1, None))
    strength[0] = weakest[:d, :d].T
    note = "pcgce treats a variable's past as one node, so each lagged pair is listed at every lag."
    return acyclic_estimate(problem, claimed, strength, note)
