"""Measures of how strongly one variable bears on another. Each is an (effect, cause) matrix, free of units."""

import numpy as np
from scipy.linalg import lapack

from permsvar.core.threads import spread
from permsvar.scoring.lasso import elastic_net
from permsvar.scoring.regressions import Task
from permsvar.scoring.rules import unflatten
from permsvar.scoring.stepwise import BARRED

#: Penalties, as shares of a column's variance.
RIDGE, L1, L2 = 0.1, 0.04, 0.01


def sparse_view(task: Task, parents: np.ndarray) -> np.ndarray:
    """Return the partial correlation of each effect with all chosen lags of a cause, given its other parents."""
    d = task.n_vars
    view = np.zeros((d, d))
    for v, row in enumerate(parents):
        columns = np.flatnonzero(row)
        weights, left, inverse = task.regress(v, columns)
        for cause in np.unique(columns % d):
            lags = columns % d == cause
            gain = max(weights[lags] @ np.linalg.solve(inverse[np.ix_(lags, lags)], weights[lags]), 0.0)
            view[v, cause] = np.sqrt(gain / (gain + left))
    return view


def ridge_view(task: Task) -> np.ndarray:
    """Return the partial correlations given all other columns, as if each carried measurement noise."""
    d, size = task.n_vars, len(task.cov)
    # The ridge bounds the condition number, so float32 is enough for a large matrix, in half the time and memory.
    matrix: np.ndarray = task.cov.astype(np.float32 if size > 2000 else np.float64)
    matrix[np.diag_indices(size)] += RIDGE
    factor, invert = lapack.get_lapack_funcs(("potrf", "trtri"), (matrix,))
    root = invert(factor(matrix.T, lower=True, overwrite_a=True)[0], lower=True, overwrite_c=True)[0]
    lengths = np.sqrt(np.einsum("ij,ij->j", root, root))
    partial = -(root[:, :d].T @ root) / np.outer(lengths[:d], lengths)
    partial[(task.rules.role == BARRED) | (task.rules.sign * partial < 0)] = 0.0
    return np.sqrt(np.square(unflatten(partial), dtype=float).sum(axis=0))


def lasso_view(task: Task, same_step: bool) -> np.ndarray:
    """Return the summed absolute weights of a lasso on the past, and on the present too if `same_step`."""
    d = task.n_vars

    def one(v: int) -> np.ndarray:
        usable = task.rules.role[v] != BARRED
        usable[:d] &= same_step
        return np.abs(elastic_net(task.cov, v, usable, task.rules.sign[v], L1, L2)).reshape(-1, d).sum(axis=0)

    return np.stack(spread(one, d, task.runtime, "evidence/lasso"))
