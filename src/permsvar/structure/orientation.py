"""Directions of same-step edges that second moments leave open, and which of them nothing decides."""

import numpy as np

from permsvar.problem.orders import reaches
from permsvar.problem.sample import Sample
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.entropy import negentropy
from permsvar.stats.stepwise import BARRED, FORCED, choose_parents
from permsvar.structure.equivalence import reversible
from permsvar.structure.structure import Structure

#: A difference in score of 6 is odds of 20 to 1.
DECISIVE_SCORE = 6.0
#: Non-Gaussianity decides if its t statistic over this many blocks of time is this large.
BLOCKS, DECISIVE_T = 16, 3.0
MAX_SWEEPS = 10


def orient(bic: GaussianBICScore, sample: Sample, found: Structure, turn: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Reverse same-step edges while the likelihood gains. Return the parents and the (effect, cause) undecided edges.

    An edge that nothing decides takes the slightly better direction. Without `turn`, none is reversed.
    """
    d, parents = bic.n_vars, found.parents.copy()
    decided, close, changed = np.zeros((d, d), bool), np.zeros((d, d), bool), set(range(d))
    for sweep in range(MAX_SWEEPS + 1):
        stale, changed = (
            [(u, v) for v, u in np.argwhere(parents[:, :d]).tolist() if u in changed or v in changed],
            set(),
        )
        for u, v in sorted(stale, key=lambda edge: -abs(bic.cov[edge])):
            if not parents[v, u]:
                continue
            decided[v, u], close[v, u] = (
                bic.constraints.role[v, u] == FORCED or bic.constraints.role[u, v] == BARRED,
                False,
            )
            if decided[v, u]:
                continue
            cost, rows = _reversed(bic, found.candidates, parents, u, v)
            if cost > 2 * bic.penalty or not rows[0, v] or _has_detour(parents[:, :d], u, v):
                continue
            gain, t = _shape_gain(bic, sample, (u, v), parents[[u, v]], rows)
            margin = cost - 2 * bic.count * gain
            decided[v, u] = t < -DECISIVE_T
            close[v, u] = not decided[v, u] and cost < DECISIVE_SCORE
            if turn and sweep < MAX_SWEEPS and margin < -1e-6:
                parents[[u, v]] = rows
                changed |= {u, v}
    return parents, (close & parents[:, :d]) | reversible(parents, decided)


def _has_detour(same_step: np.ndarray, u: int, v: int) -> bool:
    """Say whether reversing u -> v would close a cycle."""
    others = np.flatnonzero(same_step[:, u])
    return reaches(same_step, others[others != v], v)


def _reversed(
    bic: GaussianBICScore, candidates: np.ndarray, parents: np.ndarray, u: int, v: int
) -> tuple[float, np.ndarray]:
    """Return what reversing u -> v adds to the score, and the new parents of u and of v.

    Each may take the other's parents, which closes no cycle.
    """
    offered = parents[u] | parents[v]
    offered[[u, v]] = False, True
    rows, cost = np.zeros((2, parents.shape[1]), bool), 0.0
    for row, effect in zip(rows, (u, v), strict=True):
        own_past = effect + bic.n_vars * np.flatnonzero(candidates[effect, effect :: bic.n_vars])
        columns = np.append(np.setdiff1d(np.union1d(np.flatnonzero(offered), own_past), [effect]), effect)
        score, places, _ = choose_parents(
            bic.cov[np.ix_(columns, columns)],
            len(columns) - 1,
            bic.constraints.role[effect, columns],
            bic.constraints.sign[effect, columns],
            np.arange(len(columns)),
            float(bic.count),
            bic.penalty,
        )
        row[columns[places]] = True
        before = np.flatnonzero(parents[effect])
        cost += score - bic.count * np.log(bic.regress(effect, before)[1]) - bic.penalty * len(before)
    return cost, rows


def _shape_gain(
    bic: GaussianBICScore, sample: Sample, pair: tuple[int, int], before: np.ndarray, after: np.ndarray
) -> tuple[float, float]:
    """Return the negentropy that the pair's residuals gain with the parents `after`, and its t statistic."""
    equations = [(v, np.flatnonzero(row)) for rows in (before, after) for v, row in zip(pair, rows, strict=True)]
    seen = sample.seen(np.concatenate([pair, *(columns for _, columns in equations)]))
    if seen.sum() < 4 * BLOCKS:
        return 0.0, 0.0
    lines = np.stack([sample.residual(v, columns, bic.regress(v, columns)[0])[seen] for v, columns in equations])
    signs = np.array([-1, -1, 1, 1])
    blocks = signs @ negentropy(lines[:, : lines.shape[1] // BLOCKS * BLOCKS].reshape(4, BLOCKS, -1))
    return float(signs @ negentropy(lines)), float(blocks.mean() / max(blocks.std(ddof=1), 1e-12) * np.sqrt(BLOCKS))
