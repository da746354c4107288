"""The final weights without shrinkage, their standard errors, and how often each edge survives resampling."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from permsvar.core.jit import compiled
from permsvar.core.threads import spread
from permsvar.problem import Problem
from permsvar.problem.sample import Sample, standardised
from permsvar.scoring.equations import block_count, block_moments, score_covariances
from permsvar.scoring.regressions import Task, ridged_inverse
from permsvar.scoring.rules import partners
from permsvar.scoring.stepwise import BARRED, FORCED, choose_parents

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


def gather(problem: Problem, task: Task, parents: np.ndarray, rivals: np.ndarray) -> Equations:
    """Collect each equation's moments. One with a patchy column must earn its parents again on observed rows."""
    d, parents = task.n_vars, parents.copy()
    patchy = np.isin(np.arange(d), problem.gaps.bridged)
    lags = problem.max_lag + 1
    while True:
        # A rival must not cost an equation rows.
        columns = [np.append(np.flatnonzero(row), v) for v, row in enumerate(parents | rivals & ~np.tile(patchy, lags))]
        equations = Equations(parents, columns, block_moments(problem, columns))
        kept = parents.copy()
        for v in range(d):
            if patchy[columns[v] % d].any():
                kept[v] = _earned(task, equations, v, patchy)
        dropped, parents = parents & ~kept, kept
        if not (dropped & np.tile(patchy, lags)).any():
            return Equations(parents, columns, equations.blocks)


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


@compiled
def _covariance(sums: np.ndarray) -> np.ndarray:
    """Return the covariance of the columns from the sums of z zᵀ, z being 1 and the columns."""
    m, n = len(sums) - 1, max(sums[0, 0], 1.0)
    cov = np.empty((m, m))
    for i in range(m):
        for j in range(m):
            cov[i, j] = (sums[i + 1, j + 1] - sums[0, i + 1] * sums[0, j + 1] / n) / n
    return cov


def refit(problem: Problem, task: Task, sample: Sample, equations: Equations) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the standardised (effect, column) least-squares weights, and the covariance of each effect's."""
    weights = np.zeros(equations.parents.shape)
    lists, residuals, breads, batches = [], [], [], []
    for v in range(task.n_vars):
        columns, sums = equations.moments(v)
        n, cov = max(sums[0, 0], 1.0), _covariance(sums)
        inverse, mean = ridged_inverse(cov[:-1, :-1]), sums[0, 1:] / n
        weights[v, columns[:-1]] = found = _signed_least_squares(cov, inverse, task.rules.sign[v, columns[:-1]])
        lists.append(columns)
        residuals.append(np.concatenate([[found @ mean[:-1] - mean[-1]], -found, [1.0]]))
        batches.append(_batch_length(sample.residual(v, columns[:-1], found), n))
        small_sample = n / max(n - len(columns), 1) * n / max(n - batches[-1], 1)
        breads.append(np.column_stack([-inverse @ mean[:-1], inverse]) * np.sqrt(small_sample) / n)
    middles = score_covariances(problem, lists, residuals, batches)
    return weights, [bread @ middle @ bread.T for bread, middle in zip(breads, middles, strict=True)]


def _signed_least_squares(cov: np.ndarray, inverse: np.ndarray, sign: np.ndarray) -> np.ndarray:
    weights = inverse @ cov[:-1, -1]
    if (sign * weights >= 0).all():
        return weights
    values, vectors = np.linalg.eigh(cov)
    root = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T
    bounds = np.where(sign > 0, 0.0, -np.inf), np.where(sign < 0, 0.0, np.inf)
    return np.clip(lsq_linear(root[:, :-1], root[:, -1], bounds, method="bvls").x, *bounds)


def _batch_length(residual: np.ndarray, n: float) -> int:
    """Return n^(1/3), or more by Andrews' (1991) rule where the residual is persistent."""
    residual = standardised(residual)
    rho = min(abs(residual[1:] @ residual[:-1]) / len(residual), 0.99)
    return max(int(min(np.cbrt(n * max(1.0, 12 * rho**2 / (1 - rho**2) ** 2)), n / block_count(int(n)))), 1)


def resample(problem: Problem, task: Task, equations: Equations, count: int) -> list[list[np.ndarray]]:
    """Choose parents again in `count` bootstrap draws of the blocks. Entry [group][v] has a row of weights a draw."""
    blocks = block_count(problem.n_windows)
    draws = np.random.default_rng([problem.seed, blocks]).multinomial(blocks, np.full(blocks, 1 / blocks), count)
    groups = np.array_split(draws.astype(float), min(count, 4))
    rules = [_local_rules(task, v, columns) for v, columns in enumerate(equations.columns)]

    def group(number: int) -> list[np.ndarray]:
        return [
            _redraw(sums, groups[number], *rule, task.penalty)
            for sums, rule in zip(equations.blocks, rules, strict=True)
        ]

    return spread(group, len(groups), task.runtime, "confidence/resamples")


@compiled
def _redraw(
    blocks: np.ndarray, draws: np.ndarray, role: np.ndarray, sign: np.ndarray, partner: np.ndarray, penalty: float
) -> np.ndarray:
    m = len(role)
    weights = np.zeros((len(draws), m - 1))
    for number in range(len(draws)):
        sums = np.zeros((m + 1, m + 1))
        for block in range(len(blocks)):
            for i in range(m + 1):
                for j in range(m + 1):
                    sums[i, j] += draws[number, block] * blocks[block, i, j]
        _, places, found = choose_parents(_covariance(sums), m - 1, role, sign, partner, max(sums[0, 0], 1.0), penalty)
        for i in range(len(places)):
            weights[number, places[i]] = found[i]
    return weights


def stabilities(
    problem: Problem, task: Task, equations: Equations, weights: np.ndarray, needed: np.ndarray, count: int
) -> np.ndarray:
    """Return the share of resamples that keep each (effect, column) edge.

    A pair counts as kept only while its summed weights stay above the (effect, cause) share `needed` of their size.
    """
    d, result = task.n_vars, np.zeros(weights.shape)
    for v, parts in enumerate(zip(*resample(problem, task, equations, count), strict=True)):
        columns, drawn = equations.columns[v][:-1], np.abs(np.concatenate(parts))
        same_cause = columns[:, None] % d == columns % d
        strong = drawn @ same_cause >= needed[v, columns % d] * (np.abs(weights[v, columns]) @ same_cause)
        result[v, columns] = ((drawn > 0) & strong).mean(axis=0)
    return result * equations.parents
