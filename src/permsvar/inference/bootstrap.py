"""The bootstrap share of each edge: how often it is selected again in a block bootstrap.

Non-overlapping blocks of time are drawn with replacement (Carlstein 1986), which keeps the dependence within them.
The moments of a resample are Σ (times drawn) · (moments of the block), so no row is read again. Each equation's parents
are then selected among its parents and candidates, with the causal order and the links' prior held fixed.
"""

import numpy as np

from permsvar.core.jit import compiled
from permsvar.core.threads import HEAVY_VARIABLES, parallel_map
from permsvar.problem import Problem
from permsvar.regression.blocks import block_count
from permsvar.regression.equations import Equations, covariance_of, local_constraints
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.stepwise import choose_with_link_costs


def stabilities(problem: Problem, bic: GaussianBICScore, equations: Equations, count: int) -> np.ndarray:
    """Return the (effect, column) share of `count` resamples that select each parent, and zero for other columns."""
    d = bic.n_vars
    n_blocks = block_count(problem.n_windows)
    rng = np.random.default_rng([problem.seed, n_blocks])
    times_drawn = rng.multinomial(n_blocks, np.full(n_blocks, 1 / n_blocks), count)  # (resample, block)

    def resample_equation(effect: int) -> np.ndarray:
        sums = np.tensordot(times_drawn, equations.blocks[effect], axes=1)
        sizes = np.maximum(sums[:, 0, 0], 1.0)
        role, sign, partner = local_constraints(bic, effect, equations.columns[effect])
        links = bic.link_terms(effect, equations.columns[effect])
        return _times_selected(covariance_of(sums), sizes, role, sign, partner, bic.penalty, *links)

    selections = parallel_map(resample_equation, d, bic.runtime, "confidence/resamples", heavy=d > HEAVY_VARIABLES)
    shares = np.zeros_like(equations.parents, float)
    for effect, times_selected in enumerate(selections):
        columns = equations.columns[effect]
        shares[effect, columns] = np.where(equations.parents[effect, columns], times_selected / count, 0.0)
    return shares


@compiled
def _times_selected(
    covs: np.ndarray,
    sizes: np.ndarray,
    role: np.ndarray,
    sign: np.ndarray,
    partner: np.ndarray,
    penalty: float,
    cause: np.ndarray,
    link_cost: np.ndarray,
) -> np.ndarray:
    """Count for each column the resamples in which it is selected as a parent of the last column."""
    target = len(role) - 1
    times = np.zeros(len(role))
    for resample in range(len(covs)):
        _, positions, _ = choose_with_link_costs(
            covs[resample], target, role, sign, partner, sizes[resample], penalty, cause, link_cost
        )
        for position in positions:
            times[position] += 1
    return times
