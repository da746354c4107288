"""Each variable's equation, fitted by least squares on the rows in which its own columns were observed."""

from dataclasses import dataclass

import numpy as np

from permsvar.problem import Problem
from permsvar.regression.blocks import block_moments
from permsvar.stats.bic import GaussianBICScore, ridged_inverse
from permsvar.stats.parents import partners, unflatten
from permsvar.stats.stepwise import BARRED, FORCED, choose_parents

#: The observed windows that an equation needs for each parent.
ROWS_PER_PARENT = 3


@dataclass(frozen=True, eq=False)
class Equations:
    """Each variable's parents and rivals, with their moments by block. Lists have an entry for each variable."""

    #: (effect, column)
    parents: np.ndarray
    #: Parents and rivals in ascending order, then the variable itself.
    columns: list[np.ndarray]
    blocks: list[np.ndarray]

    def moments(self, v: int) -> tuple[np.ndarray, np.ndarray]:
        """Return v's parents and then v, and the sums of z zᵀ for z = 1 and those."""
        keep = np.append(self.parents[v, self.columns[v][:-1]], True)
        places = np.flatnonzero(np.append(True, keep))
        return self.columns[v][keep], self.blocks[v].sum(axis=0)[np.ix_(places, places)]


def gather(problem: Problem, bic: GaussianBICScore, parents: np.ndarray, rivals: np.ndarray) -> Equations:
    """Collect each equation's moments. One that lacks rows must earn its parents again on those that it has."""
    d, parents = bic.n_vars, parents.copy()
    patchy = np.isin(np.arange(d), problem.gaps.bridged)
    optional, due = np.tile(patchy, len(problem.lags)), list(range(d))
    equations = Equations(parents, [np.empty(0)] * d, [np.empty(0)] * d)
    while due:
        # A rival must not cost an equation rows.
        columns = {v: np.append(np.flatnonzero(parents[v] | rivals[v] & ~optional), v) for v in due}
        due = []
        for v, blocks in zip(columns, block_moments(problem, columns), strict=True):
            equations.columns[v], equations.blocks[v] = columns[v], blocks
            if patchy[columns[v] % d].any() or v in problem.observed_mask:
                kept = _earned(bic, equations, v, patchy)
                if (parents[v] & ~kept & optional).any():  # without that parent it has more rows
                    due.append(v)
                parents[v] = kept
    return equations


def _earned(bic: GaussianBICScore, equations: Equations, v: int, patchy: np.ndarray) -> np.ndarray:
    columns, sums = equations.moments(v)
    kept, d = equations.parents[v].copy(), bic.n_vars
    if sums[0, 0] < ROWS_PER_PARENT * len(columns):
        # Its columns are hardly ever observed together: give up the weakest patchy cause.
        weights = np.abs(bic.regress(v, columns[:-1])[0])
        optional = (
            patchy[columns[:-1] % d] & (columns[:-1] % d != v) & (bic.constraints.role[v, columns[:-1]] != FORCED)
        )
        if optional.any():
            kept[columns[:-1][optional][weights[optional].argmin()] % d :: d] = False
        return kept & ((bic.constraints.role[v] == FORCED) | optional.any())
    role, sign, partner = local_constraints(bic, v, columns)
    places = choose_parents(covariance_of(sums), len(columns) - 1, role, sign, partner, sums[0, 0], bic.penalty)[1]
    return np.isin(np.arange(len(kept)), columns[places])


def local_constraints(bic: GaussianBICScore, v: int, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    partner = np.append(partners(columns[:-1], bic.n_vars), len(columns) - 1)
    return np.append(bic.constraints.role[v, columns[:-1]], np.int8(BARRED)), bic.constraints.sign[v, columns], partner


def covariance_of(sums: np.ndarray) -> np.ndarray:
    """Return the covariance of the columns from sums of z zᵀ, z being 1 and the columns. They may be stacked."""
    n = np.maximum(sums[..., :1, :1], 1.0)
    return (sums[..., 1:, 1:] - sums[..., 1:, :1] * sums[..., :1, 1:] / n) / n


def least_squares(bic: GaussianBICScore, equations: Equations) -> np.ndarray:
    """Return the standardised (effect, column) weights, each with its sign if that is known."""
    weights = np.zeros(equations.parents.shape)
    for v in range(bic.n_vars):
        columns, sums = equations.moments(v)
        weights[v, columns[:-1]] = _signed_least_squares(covariance_of(sums), bic.constraints.sign[v, columns[:-1]])
    return weights


def in_data_units(weights: np.ndarray, parents: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Rescale the parents' standardised (effect, column) weights in place, and return them as (lag, effect, cause)."""
    effects, columns = np.nonzero(parents)
    weights[effects, columns] *= scale[effects] / scale[columns % len(scale)]
    return unflatten(weights)


def _signed_least_squares(cov: np.ndarray, sign: np.ndarray) -> np.ndarray:
    weights = ridged_inverse(cov[:-1, :-1]) @ cov[:-1, -1]
    if (sign * weights >= 0).all():
        return weights
    from scipy.optimize import lsq_linear

    values, vectors = np.linalg.eigh(cov)
    root = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T
    bounds = np.where(sign > 0, 0.0, -np.inf), np.where(sign < 0, 0.0, np.inf)
    return np.clip(lsq_linear(root[:, :-1], root[:, -1], bounds, method="bvls").x, *bounds)
