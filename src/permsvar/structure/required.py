"""Giving a lag to pairs that must have an edge."""

import numpy as np

from permsvar.problem.orders import reaches
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.parents import linked_pairs
from permsvar.stats.stepwise import BARRED, FORCED, TINY
from permsvar.structure.search import search


def with_required_pairs(bic: GaussianBICScore, pairs: np.ndarray, seed: int) -> GaussianBICScore:
    """Force each (effect, cause) pair at its best lag, given the parents that a quick search finds for the effect."""
    d = bic.n_vars
    forced = bic.constraints.role == FORCED
    pairs = pairs & ~linked_pairs(forced)
    if not pairs.any():
        return bic
    parents = search(bic, 0, seed)[-1].parents
    variable = np.arange(forced.shape[1]) % d
    added = np.zeros_like(forced)
    for effect, cause in np.argwhere(pairs).tolist():
        columns = np.flatnonzero((variable == cause) & (bic.constraints.role[effect] != BARRED))
        if reaches((forced | added)[:, :d], np.array([effect]), cause):  # a same-step edge would close a cycle
            columns = columns[columns >= d]
        if len(columns):
            others = np.flatnonzero((parents[effect] | added[effect]) & (variable != cause))
            added[effect, _best_column(bic, effect, columns, others)] = True
    return bic.with_forced(added)


def _best_column(bic: GaussianBICScore, effect: int, columns: np.ndarray, others: np.ndarray) -> int:
    """Return the column that explains most beside the effect's `others`, with the right sign if any has it."""
    weights, _, inverse = bic.regress(effect, others)
    cov = bic.among(effect, np.concatenate([columns, others, [effect]]))[: len(columns)]
    with_others = cov[:, len(columns) : -1]
    partial_covariance = cov[:, -1] - with_others @ weights
    partial_variance = cov.diagonal() - np.einsum("co,op,cp->c", with_others, inverse, with_others)
    gains = partial_covariance**2 / np.maximum(partial_variance, TINY)
    wrong_sign = bic.constraints.sign[effect, columns] * partial_covariance < 0
    return int(columns[np.lexsort((-gains, wrong_sign))[0]])
