"""Giving a lag to pairs that must have an edge."""

from dataclasses import replace

import numpy as np

from permsvar.problem.orders import precedence, reaches
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.parents import unflatten
from permsvar.stats.stepwise import BARRED, FORCED, TINY
from permsvar.structure.structure import Finder


def with_required_pairs(bic: GaussianBICScore, pairs: np.ndarray, finder: Finder) -> GaussianBICScore:
    """Force each (effect, cause) pair at its best lag, given the parents that a first search finds for the effect."""
    forced = bic.constraints.role == FORCED
    if not (pairs := pairs & ~unflatten(forced).any(axis=0)).any():
        return bic
    added = best_columns(bic, finder.find(bic).parents, pairs, pairs, finder.order, forced[:, : bic.n_vars])
    return replace(
        bic, constraints=bic.constraints._replace(role=np.where(added, np.int8(FORCED), bic.constraints.role))
    )


def best_columns(
    bic: GaussianBICScore,
    parents: np.ndarray,
    pairs: np.ndarray,
    priority: np.ndarray,
    order: np.ndarray | None,
    same_step: np.ndarray,
    signed: bool = False,
) -> np.ndarray:
    """Return an (effect, column) mask with the one lag of each pair that adds most to the effect's other parents.

    None goes against `order`, or closes a cycle with the `same_step` edges. If `signed`, a pair whose every lag has
    the wrong sign gets none.
    """
    d, added, same_step = bic.n_vars, np.zeros_like(parents), same_step.copy()
    earlier = np.ones((d, d), bool) if order is None else precedence(order)
    for v, u in sorted(np.argwhere(pairs).tolist(), key=lambda pair: -float(priority[pair[0], pair[1]])):
        columns = u + d * np.flatnonzero(bic.constraints.role[v, u::d] != BARRED)
        if not earlier[v, u] or reaches(same_step, np.array([v]), u):
            columns = columns[columns >= d]
        others = np.flatnonzero((parents[v] | added[v]) & (np.arange(len(bic.cov)) % d != u))
        weights, _, inverse = bic.regress(v, others)
        links = bic.cov[np.ix_(columns, others)]
        pulls = bic.cov[columns, v] - links @ weights
        gains = pulls**2 / np.maximum(bic.cov[columns, columns] - np.einsum("co,op,cp->c", links, inverse, links), TINY)
        right = bic.constraints.sign[v, columns] * pulls >= 0
        if right.any() or (len(columns) and not signed):
            added[v, columns[np.lexsort((-gains, ~right))[0]]] = True
            same_step[v, u] |= added[v, u]
    return added
