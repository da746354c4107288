"""How often each edge is chosen again when blocks of time are resampled."""

import numpy as np

from permsvar.core.jit import compiled
from permsvar.core.threads import HEAVY_VARIABLES, parallel_map
from permsvar.problem import Problem
from permsvar.regression.blocks import block_count
from permsvar.regression.equations import Equations, covariance_of, local_constraints
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.stepwise import choose_parents


def stabilities(problem: Problem, bic: GaussianBICScore, equations: Equations, count: int) -> np.ndarray:
    """Return the share of `count` bootstrap draws of the blocks in which each (effect, column) edge is chosen again."""
    blocks = block_count(problem.n_windows)
    draws = np.random.default_rng([problem.seed, blocks]).multinomial(blocks, np.full(blocks, 1 / blocks), count)

    def one(v: int) -> np.ndarray:
        sums, rules = np.tensordot(draws, equations.blocks[v], 1), local_constraints(bic, v, equations.columns[v])
        return _times_chosen(covariance_of(sums), np.maximum(sums[:, 0, 0], 1.0), *rules, bic.penalty)

    result = np.zeros(equations.parents.shape)
    for v, times in enumerate(
        parallel_map(one, bic.n_vars, bic.runtime, "confidence/resamples", heavy=bic.n_vars > HEAVY_VARIABLES)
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
