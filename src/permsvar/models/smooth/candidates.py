"""Each variable's short list of candidate causes, and the small moment matrices that training needs of them.

A variable's own past is no candidate: it is regressed out of the variable and of its candidates beforehand. That is
exact, and leaves a river, whose past explains all but a millionth of its variance, as easy to train on as white noise.
"""

from typing import NamedTuple

import numpy as np

from permsvar.stats.bic import GaussianBICScore, ridged_inverse
from permsvar.stats.parents import partners
from permsvar.stats.stepwise import BARRED, FORCED, FREE, TINY, choose_parents


class Candidates(NamedTuple):
    """Arrays by effect. Slot 0 is the effect itself, as is every slot that its list leaves over. Those are BARRED."""

    #: (effect, slot): columns of a flat window, with what the constraints allow each.
    column: np.ndarray
    role: np.ndarray
    sign: np.ndarray
    #: (effect, slot, lag - 1): the regression of each slot on the effect's own past.
    past: np.ndarray
    #: (effect, slot): the standard deviation that this leaves.
    spread: np.ndarray
    #: (effect, slot, slot): the correlations that it leaves.
    correlation: np.ndarray
    #: The windows behind them, and the cost of a parent in the score.
    n_windows: np.ndarray
    penalty: np.ndarray

    @classmethod
    def screen(cls, bic: GaussianBICScore) -> "Candidates":
        """List each variable's best predictors among all others, which include its parents whatever the order is."""
        d, rules = bic.n_vars, bic.constraints
        wanted = bic.choose(True, "screen", leniency=0.5) | bic.choose(False, "screen") | (rules.role == FORCED)
        wanted[:, :d] |= wanted[:, :d].T
        own = np.tile(np.eye(d, dtype=bool), len(bic.cov) // d)
        wanted &= (rules.role != BARRED) & ~own
        effect = np.arange(d)[:, None]
        column = np.repeat(effect, 1 + max(wanted.sum(axis=1).max(), 1), axis=1)
        for v, row in enumerate(wanted):
            column[v, 1 : 1 + row.sum()] = np.flatnonzero(row)
        lags = own_lags(d, len(bic.cov))
        usable = rules.role[effect, lags] != BARRED
        among = bic.cov[lags[:, :, None], lags[:, None]] * usable[:, :, None] * usable[:, None]
        past = (bic.cov[column[:, :, None], lags[:, None]] * usable[:, None]) @ ridged_inverse(among)
        cov = _without_past(bic.cov, column, past)
        spread = np.sqrt(np.maximum(np.einsum("vii->vi", cov), TINY))
        role, sign = rules.role[effect, column], rules.sign[effect, column]
        correlation = cov / spread[:, :, None] / spread[:, None]
        return cls(column, role, sign, past, spread, correlation, np.array(bic.count), np.array(bic.penalty))

    def root(self, cov: np.ndarray) -> np.ndarray:
        """Return R, indexed (effect, slot, ·), such that R Rᵀ is `correlation` as the covariance `cov` would give it.

        Slots that are left over count as zero. A residual's variance is then a sum of squares, which float32 can hold.
        """
        local = _without_past(cov, self.column, self.past) / self.spread[:, :, None] / self.spread[:, None]
        used = (self.role != BARRED) | (np.arange(local.shape[1]) == 0)
        local *= used[:, :, None] & used[:, None]
        try:
            return snapped(np.linalg.cholesky(local + 1e-10 * np.eye(local.shape[1])))
        except np.linalg.LinAlgError:  # rounding has left a collinear list indefinite
            values, vectors = np.linalg.eigh(local)
            return snapped(vectors * np.sqrt(np.maximum(values, 0.0))[:, None])

    def scores(self, orders: np.ndarray) -> np.ndarray:
        """Return the penalised likelihood of each hard order, with the weights refitted. Lower is better."""
        d, positions = len(self.column), np.argsort(orders, axis=1)
        totals, n, penalty = np.zeros(len(orders)), float(self.n_windows), float(self.penalty)
        for v, (column, role) in enumerate(zip(self.column, self.role, strict=True)):
            partner, size = np.arange(len(column)), (role != BARRED).sum()
            partner[1 : 1 + size] = 1 + partners(column[1 : 1 + size], d)
            later = (column < d) & (role == FREE) & (positions[:, column % d] > positions[:, v, None])
            known: dict[bytes, float] = {}
            for number, barred in enumerate(later):
                if (key := barred.tobytes()) not in known:
                    roles = np.where(barred, np.int8(BARRED), role)
                    known[key] = choose_parents(self.correlation[v], 0, roles, self.sign[v], partner, n, penalty)[0]
                totals[number] += known[key]
        return totals

    def expand(self, weights: np.ndarray) -> np.ndarray:
        """Turn (effect, slot - 1) weights, in units of `spread`, into standardised (lag, effect, cause) ones."""
        d, lags = len(self.column), self.past.shape[2]
        weights = weights * (self.role != BARRED)[:, 1:] * self.spread[:, :1] / self.spread[:, 1:]
        result, effect = np.zeros((lags + 1, d, d)), np.arange(d)
        result[self.column[:, 1:] // d, effect[:, None], self.column[:, 1:] % d] = weights
        result[1:, effect, effect] = (self.past[:, 0] - np.einsum("vs,vsl->vl", weights, self.past[:, 1:])).T
        return result


def snapped(values: np.ndarray) -> np.ndarray:
    """Round numbers of about size 1 to a millionth.

    The last digits of the moments depend on the number of ranks, and training on a dense system would blow them up
    into another order. Nor is any number left whose products would be denormal, and slow.
    """
    return np.round(values * 2.0**20) / 2.0**20


def own_lags(n_vars: int, n_columns: int) -> np.ndarray:
    """Return the columns of each variable's own past, shape (d, max_lag)."""
    return np.arange(n_vars)[:, None] + np.arange(n_vars, n_columns, n_vars)


def _without_past(cov: np.ndarray, column: np.ndarray, past: np.ndarray) -> np.ndarray:
    """Return the covariance of each effect's slots, less `past` times its own past."""
    d, slots = column.shape
    used = np.hstack([column, own_lags(d, len(cov))])
    filters = np.concatenate([np.broadcast_to(np.eye(slots), (d, slots, slots)), -past], axis=2)
    return filters @ cov[used[:, :, None], used[:, None]] @ filters.mT
