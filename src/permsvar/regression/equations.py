"""Each variable's equation, fitted by least squares on its own complete cases.

The search reads one covariance matrix, for which gaps are imputed. Here each equation gets moments of its own, from the
windows in which all its columns were observed.
"""

from dataclasses import dataclass

import numpy as np

from permsvar.problem import Problem
from permsvar.regression.blocks import block_moments
from permsvar.stats.bic import GaussianBICScore, ridged_inverse
from permsvar.stats.parents import partners, unflatten
from permsvar.stats.stepwise import BARRED, FORCED, choose_with_link_costs

#: The complete cases that an equation needs for each of its columns.
ROWS_PER_PARENT = 3


@dataclass(frozen=True, eq=False)
class Equations:
    """Each effect's parents and unselected candidates, with their moments by block of time."""

    #: An (effect, column) mask.
    parents: np.ndarray
    #: For each effect, its parents and candidates in ascending order, and then the effect itself.
    columns: list[np.ndarray]
    #: For each effect, Σ z zᵀ for z = (1, columns), shape (block, 1 + column, 1 + column).
    blocks: list[np.ndarray]

    def moments(self, v: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns (parents of v, v), and Σ z zᵀ over all blocks for z = (1, those columns)."""
        is_parent = self.parents[v, self.columns[v][:-1]]
        in_equation = np.append(is_parent, True)
        positions = np.flatnonzero(np.append(True, in_equation))
        sums = self.blocks[v].sum(axis=0)
        return self.columns[v][in_equation], sums[np.ix_(positions, positions)]


def gather(problem: Problem, bic: GaussianBICScore, parents: np.ndarray, alternatives: np.ndarray) -> Equations:
    """Collect each equation's moments. One with incomplete cases has its parents selected again on the complete ones.

    Both masks are (effect, column). `alternatives` marks the unselected candidates, which the bootstrap may choose.
    """
    d = bic.n_vars
    parents = parents.copy()
    has_gaps = np.isin(np.arange(d), problem.gaps.bridged)
    column_has_gaps = np.tile(has_gaps, len(problem.lags))
    # A mere candidate must not cost an equation any of its complete cases.
    candidates = alternatives & ~column_has_gaps

    equations = Equations(parents, columns=[np.empty(0)] * d, blocks=[np.empty(0)] * d)
    pending = list(range(d))
    while pending:
        columns = {v: np.append(np.flatnonzero(parents[v] | candidates[v]), v) for v in pending}
        pending = []
        for v, blocks in zip(columns, block_moments(problem, columns), strict=True):
            equations.columns[v] = columns[v]
            equations.blocks[v] = blocks
            if column_has_gaps[columns[v]].any() or v in problem.observed_mask:
                kept = _reselect(bic, equations, v, column_has_gaps)
                dropped = parents[v] & ~kept
                parents[v] = kept
                if (dropped & column_has_gaps).any():  # it now has more complete cases
                    pending.append(v)
    return equations


def _reselect(bic: GaussianBICScore, equations: Equations, effect: int, column_has_gaps: np.ndarray) -> np.ndarray:
    """Return the mask of the parents that stepwise selection keeps on the equation's complete cases."""
    columns, sums = equations.moments(effect)
    n = sums[0, 0]
    if n < ROWS_PER_PARENT * len(columns):
        return _drop_weakest_incomplete_cause(bic, effect, equations.parents[effect], column_has_gaps)
    role, sign, partner = local_constraints(bic, effect, columns)
    links = bic.link_terms(effect, columns)
    _, positions, _ = choose_with_link_costs(
        covariance_of(sums), len(columns) - 1, role, sign, partner, n, bic.penalty, *links
    )
    kept = np.zeros_like(equations.parents[effect])
    kept[columns[positions]] = True
    return kept


def _drop_weakest_incomplete_cause(
    bic: GaussianBICScore, effect: int, parents: np.ndarray, column_has_gaps: np.ndarray
) -> np.ndarray:
    """Return `parents` without any lag of the weakest cause with gaps, to gain complete cases.

    If there is no such cause to drop, only the required parents stay.
    """
    d = bic.n_vars
    required = bic.constraints.role[effect] == FORCED
    columns = np.flatnonzero(parents)
    causes = columns % d
    droppable = column_has_gaps[columns] & (causes != effect) & ~required[columns]
    if not droppable.any():
        return parents & required
    coefficients, _, _ = bic.regress(effect, columns)
    weakest = causes[droppable][np.abs(coefficients[droppable]).argmin()]
    kept = parents.copy()
    kept[weakest::d] = False
    return kept


def local_constraints(bic: GaussianBICScore, v: int, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the `role`, `sign` and `partner` that `choose_parents` needs for `columns`, the last of which is v."""
    regressors = columns[:-1]
    role = np.append(bic.constraints.role[v, regressors], np.int8(BARRED))
    sign = bic.constraints.sign[v, columns]
    partner = np.append(partners(regressors, bic.n_vars), len(regressors))
    return role, sign, partner


def covariance_of(sums: np.ndarray) -> np.ndarray:
    """Return the covariance of x from Σ z zᵀ for z = (1, x), or a stack of covariances from a stack of sums."""
    n = np.maximum(sums[..., :1, :1], 1.0)
    cross_products = sums[..., 1:, 1:]
    outer_totals = sums[..., 1:, :1] * sums[..., :1, 1:]
    return (cross_products - outer_totals / n) / n


def least_squares(bic: GaussianBICScore, equations: Equations) -> np.ndarray:
    """Return the standardised (effect, column) coefficients, subject to the constraints on their signs."""
    coefficients = np.zeros_like(equations.parents, float)
    for effect in range(bic.n_vars):
        columns, sums = equations.moments(effect)
        regressors = columns[:-1]
        sign = bic.constraints.sign[effect, regressors]
        coefficients[effect, regressors] = _sign_constrained_least_squares(covariance_of(sums), sign)
    return coefficients


def _sign_constrained_least_squares(cov: np.ndarray, sign: np.ndarray) -> np.ndarray:
    """Minimise Var(y − bᵀx) subject to sign · b ≥ 0, given the covariance of (x, y)."""
    unconstrained = ridged_inverse(cov[:-1, :-1]) @ cov[:-1, -1]
    if (sign * unconstrained >= 0).all():
        return unconstrained
    from scipy.optimize import lsq_linear  # slow to import, and seldom needed

    # The solver wants data, and any R with RᵀR = cov has the same solution as the data.
    eigenvalues, eigenvectors = np.linalg.eigh(cov)
    root = np.sqrt(np.maximum(eigenvalues, 0.0))[:, None] * eigenvectors.T
    lower = np.where(sign > 0, 0.0, -np.inf)
    upper = np.where(sign < 0, 0.0, np.inf)
    solution = lsq_linear(root[:, :-1], root[:, -1], (lower, upper), method="bvls")
    return np.clip(solution.x, lower, upper)


def in_data_units(weights: np.ndarray, parents: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Multiply standardised (effect, column) coefficients in place by σ(effect) / σ(cause).

    Return them as (lag, effect, cause).
    """
    effects, columns = np.nonzero(parents)
    causes = columns % len(scale)
    weights[effects, columns] *= scale[effects] / scale[causes]
    return unflatten(weights)
