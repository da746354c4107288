"""The final weights without shrinkage, their standard errors, and how often each edge survives resampling."""

from dataclasses import dataclass

import numpy as np

from permsvar.core.jit import compiled
from permsvar.core.threads import HEAVY_VARIABLES, spread
from permsvar.problem import Problem
from permsvar.problem.sample import Sample, standardised
from permsvar.scoring.equations import block_count, block_moments, score_covariances
from permsvar.scoring.persistence import widening
from permsvar.scoring.regressions import Task, ridged_inverse
from permsvar.scoring.rules import partners, unflatten
from permsvar.scoring.stepwise import BARRED, FORCED, choose_parents

#: The observed windows that an equation needs for each parent.
ROWS_PER_PARENT = 3
#: A sandwich variance that rests on a few events is often far too small. It is at least this share of the usual one.
LEAST_VARIANCE = 0.8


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


def gather(problem: Problem, task: Task, parents: np.ndarray, rivals: np.ndarray) -> Equations:
    """Collect each equation's moments. One that lacks rows must earn its parents again on those that it has."""
    d, parents = task.n_vars, parents.copy()
    patchy = np.isin(np.arange(d), problem.gaps.bridged)
    optional, due = np.tile(patchy, len(problem.lags)), list(range(d))
    equations = Equations(parents, [np.empty(0)] * d, [np.empty(0)] * d)
    while due:
        # A rival must not cost an equation rows.
        columns = {v: np.append(np.flatnonzero(parents[v] | rivals[v] & ~optional), v) for v in due}
        due = []
        for v, blocks in zip(columns, block_moments(problem, columns), strict=True):
            equations.columns[v], equations.blocks[v] = columns[v], blocks
            if patchy[columns[v] % d].any() or v in problem.fresh:
                kept = _earned(task, equations, v, patchy)
                if (parents[v] & ~kept & optional).any():  # without that parent it has more rows
                    due.append(v)
                parents[v] = kept
    return equations


def _earned(task: Task, equations: Equations, v: int, patchy: np.ndarray) -> np.ndarray:
    columns, sums = equations.moments(v)
    kept, d = equations.parents[v].copy(), task.n_vars
    if sums[0, 0] < ROWS_PER_PARENT * len(columns):
        # Its columns are hardly ever observed together: give up the weakest patchy cause.
        weights = np.abs(task.regress(v, columns[:-1])[0])
        optional = patchy[columns[:-1] % d] & (columns[:-1] % d != v) & (task.rules.role[v, columns[:-1]] != FORCED)
        if optional.any():
            kept[columns[:-1][optional][weights[optional].argmin()] % d :: d] = False
        return kept & ((task.rules.role[v] == FORCED) | optional.any())
    role, sign, partner = _local_rules(task, v, columns)
    places = choose_parents(_covariance(sums), len(columns) - 1, role, sign, partner, sums[0, 0], task.penalty)[1]
    return np.isin(np.arange(len(kept)), columns[places])


def _local_rules(task: Task, v: int, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    partner = np.append(partners(columns[:-1], task.n_vars), len(columns) - 1)
    return np.append(task.rules.role[v, columns[:-1]], np.int8(BARRED)), task.rules.sign[v, columns], partner


def _covariance(sums: np.ndarray) -> np.ndarray:
    """Return the covariance of the columns from sums of z zᵀ, z being 1 and the columns. They may be stacked."""
    n = np.maximum(sums[..., :1, :1], 1.0)
    return (sums[..., 1:, 1:] - sums[..., 1:, :1] * sums[..., :1, 1:] / n) / n


def least_squares(task: Task, equations: Equations) -> np.ndarray:
    """Return the standardised (effect, column) weights, each with its sign if that is known."""
    weights = np.zeros(equations.parents.shape)
    for v in range(task.n_vars):
        columns, sums = equations.moments(v)
        weights[v, columns[:-1]] = _signed_least_squares(_covariance(sums), task.rules.sign[v, columns[:-1]])
    return weights


def in_data_units(weights: np.ndarray, parents: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Rescale the parents' standardised (effect, column) weights in place, and return them as (lag, effect, cause)."""
    effects, columns = np.nonzero(parents)
    weights[effects, columns] *= scale[effects] / scale[columns % len(scale)]
    return unflatten(weights)


def weight_covariances(problem: Problem, sample: Sample, equations: Equations, weights: np.ndarray) -> list[np.ndarray]:
    """Return the covariance of each effect's standardised weights."""

    def parts(v: int) -> tuple[np.ndarray, np.ndarray, int, np.ndarray, np.ndarray]:
        columns, sums = equations.moments(v)
        n, cov, found = max(sums[0, 0], 1.0), _covariance(sums), weights[v, columns[:-1]]
        inverse, mean, lines = ridged_inverse(cov[:-1, :-1]), sums[0, 1:] / n, sample.columns(columns)
        floor = LEAST_VARIANCE * inverse.diagonal() * max(cov[-1, -1] - found @ cov[:-1, -1], 0.0) / n
        residual = np.append(-found, 1.0) @ lines
        batch = _batch_length(residual, n)
        small_sample = n / max(n - len(columns) - min(problem.spent, n / 2), 1) * n / max(n - batch, 1)
        drawn = problem.redraws.widening(columns, problem.lags) if problem.redraws else 1.0
        widths = np.sqrt(small_sample * drawn * widening(inverse @ lines[:-1], residual, batch))
        bread = np.column_stack([-inverse @ mean[:-1], inverse]) * widths[:, None] / n
        return columns, np.concatenate([[found @ mean[:-1] - mean[-1]], -found, [1.0]]), batch, bread, floor

    every = spread(parts, len(weights), problem.runtime, "confidence/persistence", heavy=len(weights) > HEAVY_VARIABLES)
    lists, residuals, batches, breads, floors = zip(*every, strict=True)
    middles = score_covariances(problem, lists, residuals, batches)
    covariances = [bread @ middle @ bread.T for bread, middle in zip(breads, middles, strict=True)]
    factors = [
        np.sqrt(np.maximum(floor / (cov.diagonal() + 1e-300), 1))
        for floor, cov in zip(floors, covariances, strict=True)
    ]
    return [cov * np.outer(factor, factor) for cov, factor in zip(covariances, factors, strict=True)]


def _signed_least_squares(cov: np.ndarray, sign: np.ndarray) -> np.ndarray:
    weights = ridged_inverse(cov[:-1, :-1]) @ cov[:-1, -1]
    if (sign * weights >= 0).all():
        return weights
    from scipy.optimize import lsq_linear

    values, vectors = np.linalg.eigh(cov)
    root = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T
    bounds = np.where(sign > 0, 0.0, -np.inf), np.where(sign < 0, 0.0, np.inf)
    return np.clip(lsq_linear(root[:, :-1], root[:, -1], bounds, method="bvls").x, *bounds)


def _batch_length(residual: np.ndarray, n: float) -> int:
    """Return n^(1/3), or more by Andrews' (1991) rule where the residual is persistent."""
    residual = standardised(residual)
    rho = min(abs(residual[1:] @ residual[:-1]) / len(residual), 0.99)
    return max(int(min(np.cbrt(n * max(1.0, 12 * rho**2 / (1 - rho**2) ** 2)), n / block_count(int(n)))), 1)


def stabilities(problem: Problem, task: Task, equations: Equations, count: int) -> np.ndarray:
    """Return the share of `count` bootstrap draws of the blocks in which each (effect, column) edge is chosen again."""
    blocks = block_count(problem.n_windows)
    draws = np.random.default_rng([problem.seed, blocks]).multinomial(blocks, np.full(blocks, 1 / blocks), count)

    def one(v: int) -> np.ndarray:
        sums, rules = np.tensordot(draws, equations.blocks[v], 1), _local_rules(task, v, equations.columns[v])
        return _times_chosen(_covariance(sums), np.maximum(sums[:, 0, 0], 1.0), *rules, task.penalty)

    result = np.zeros(equations.parents.shape)
    for v, times in enumerate(
        spread(one, task.n_vars, task.runtime, "confidence/resamples", heavy=task.n_vars > HEAVY_VARIABLES)
    ):
        result[v, equations.columns[v]] = times / count * equations.parents[v, equations.columns[v]]
    return result


@compiled
def _times_chosen(
    covs: np.ndarray, counts: np.ndarray, role: np.ndarray, sign: np.ndarray, partner: np.ndarray, penalty: float
) -> np.ndarray:
    times = np.zeros(len(role))
    for draw in range(len(covs)):
        for place in choose_parents(covs[draw], len(role) - 1, role, sign, partner, counts[draw], penalty)[1]:
            times[place] += 1
    return times
