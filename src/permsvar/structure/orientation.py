"""Orient same-step edges by non-Gaussianity, where second moments leave their direction open.

Regressing in the wrong direction mixes independent innovations, which brings the residuals closer to Gaussian
(LiNGAM: Shimizu et al. 2006). A residual with variance σ² and negentropy J has −2 log likelihood n log σ² − 2 n J, up
to a constant. So an edge is reversed if

    ΔBIC − 2 n ΔJ < 0,

with both changes summed over the equations of its two ends, as in Hyvärinen and Smith (2013).
"""

import numpy as np

from permsvar.problem.orders import reaches
from permsvar.problem.sample import Sample
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.entropy import negentropy
from permsvar.stats.stepwise import BARRED, FORCED, choose_parents
from permsvar.structure.equivalence import reversible
from permsvar.structure.structure import Structure

#: A difference in BIC of 6 is a Bayes factor of 20.
DECISIVE_BIC = 6.0
#: Non-Gaussianity decides if the t statistic of ΔJ, over N_BLOCKS blocks of time, is beyond DECISIVE_T.
N_BLOCKS = 16
DECISIVE_T = 3.0
MAX_SWEEPS = 10


def orient(bic: GaussianBICScore, sample: Sample, found: Structure, turn: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Reverse same-step edges while the penalised likelihood gains. Without `turn`, none is reversed.

    Returns
    -------
    parents
        The (effect, column) mask. An undecided edge takes the slightly better direction.
    undecided
        The (effect, cause) same-step edges that neither constraints nor non-Gaussianity direct, and whose reversal
        is Markov equivalent or nearly ties in BIC.
    """
    d = bic.n_vars
    role = bic.constraints.role
    parents = found.parents.copy()
    same_step = parents[:, :d]  # a view, which follows the reversals
    decided = np.zeros_like(same_step)
    near_tie = np.zeros_like(same_step)
    changed = set(range(d))
    # The last sweep reverses nothing, so that every verdict is on the final graph.
    for sweep in range(MAX_SWEEPS + 1):
        may_reverse = turn and sweep < MAX_SWEEPS
        edges = _edges_touching(bic, same_step, changed)
        changed = set()
        for cause, effect in edges:
            if not same_step[effect, cause]:
                continue
            near_tie[effect, cause] = False
            decided[effect, cause] = role[effect, cause] == FORCED or role[cause, effect] == BARRED
            if decided[effect, cause]:
                continue

            bic_change, new_parents = _refit_reversed(bic, found.candidates, parents, cause, effect)
            keeps_edge = new_parents[0, effect]
            if bic_change > 2 * bic.penalty or not keeps_edge or _reversal_closes_cycle(same_step, cause, effect):
                continue

            old_parents = parents[[cause, effect]]
            gain, t_statistic = _negentropy_gain(bic, sample, (cause, effect), old_parents, new_parents)
            decided[effect, cause] = t_statistic < -DECISIVE_T
            near_tie[effect, cause] = not decided[effect, cause] and bic_change < DECISIVE_BIC
            if may_reverse and bic_change - 2 * bic.count * gain < -1e-6:
                parents[[cause, effect]] = new_parents
                changed |= {cause, effect}
    undecided = (near_tie & same_step) | reversible(parents, decided)
    return parents, undecided


def _edges_touching(bic: GaussianBICScore, same_step: np.ndarray, variables: set[int]) -> list[tuple[int, int]]:
    """Return the (cause, effect) edges with an end among `variables`, the most strongly correlated first."""
    edges = [
        (cause, effect)
        for effect, cause in np.argwhere(same_step).tolist()
        if cause in variables or effect in variables
    ]
    return sorted(edges, key=lambda edge: -abs(bic.among(edge[1], np.array(edge))[0, 1]))


def _reversal_closes_cycle(same_step: np.ndarray, cause: int, effect: int) -> bool:
    """Say whether another directed path leads from cause to effect."""
    children = np.flatnonzero(same_step[:, cause])
    return reaches(same_step, children[children != effect], effect)


def _refit_reversed(
    bic: GaussianBICScore, candidates: np.ndarray, parents: np.ndarray, cause: int, effect: int
) -> tuple[float, np.ndarray]:
    """Return what reversing the edge adds to the BIC, and the (2, column) new parents of `cause` and of `effect`.

    Each may take the other's parents, which closes no cycle, and its own lags among the `candidates`.
    """
    offered = parents[cause] | parents[effect]
    offered[cause] = False
    offered[effect] = True
    new_parents = np.zeros((2, parents.shape[1]), bool)
    bic_change = 0.0
    for chosen, variable in zip(new_parents, (cause, effect), strict=True):
        own_lags = variable + bic.n_vars * np.flatnonzero(candidates[variable, variable :: bic.n_vars])
        regressors = np.union1d(np.flatnonzero(offered), own_lags)
        columns = np.append(regressors[regressors != variable], variable)
        new_score, positions, _ = choose_parents(
            bic.among(variable, columns),
            len(columns) - 1,
            bic.constraints.role[variable, columns],
            bic.constraints.sign[variable, columns],
            np.arange(len(columns)),  # no column has a partner, so each enters alone
            float(bic.count),
            bic.penalty,
        )
        chosen[columns[positions]] = True

        old_columns = np.flatnonzero(parents[variable])
        _, old_variance, _ = bic.regress(variable, old_columns)
        bic_change += new_score - bic.count * np.log(old_variance) - bic.penalty * len(old_columns)
    return bic_change, new_parents


def _negentropy_gain(
    bic: GaussianBICScore, sample: Sample, pair: tuple[int, int], old_parents: np.ndarray, new_parents: np.ndarray
) -> tuple[float, float]:
    """Return ΔJ, the negentropy that the pair's residuals gain with the new parents, and its t statistic."""
    equations = [
        (variable, np.flatnonzero(mask))
        for masks in (old_parents, new_parents)
        for variable, mask in zip(pair, masks, strict=True)
    ]
    contrast = np.array([-1, -1, 1, 1])  # new minus old
    all_columns = np.concatenate([pair, *(columns for _, columns in equations)])
    observed = sample.seen(all_columns)
    n_observed = int(observed.sum())
    if n_observed < 4 * N_BLOCKS:
        return 0.0, 0.0

    residuals = np.empty((len(equations), n_observed))
    for i, (variable, columns) in enumerate(equations):
        coefficients, _, _ = bic.regress(variable, columns)
        residuals[i] = sample.residual(variable, columns, coefficients)[observed]
    gain = contrast @ negentropy(residuals)

    block_length = n_observed // N_BLOCKS
    blocks = residuals[:, : N_BLOCKS * block_length].reshape(len(equations), N_BLOCKS, block_length)
    block_gains = contrast @ negentropy(blocks)
    deviation = max(block_gains.std(ddof=1), 1e-12)
    t_statistic = block_gains.mean() / deviation * np.sqrt(N_BLOCKS)
    return float(gain), float(t_statistic)
