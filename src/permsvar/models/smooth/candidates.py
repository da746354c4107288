"""Each variable's short list of candidate causes, and the small moment matrices that training needs of them.

A variable's own past is no candidate: it is regressed out of the variable and of its candidates beforehand. That is
exact (Frisch–Waugh–Lovell), and leaves a river, whose past explains all but a millionth of its variance, as easy to
train on as white noise.
"""

from typing import NamedTuple

import numpy as np

from permsvar.stats.bic import LEAST_GAIN, GaussianBICScore, regress, ridged_inverse
from permsvar.stats.stepwise import BARRED, FORCED, FREE, TINY


class Candidates(NamedTuple):
    """Arrays by effect. Slot 0 is the effect itself, as is every slot that its list leaves over. Those are BARRED."""

    #: (effect, slot): columns of a flat window in ascending order, with what the constraints allow each.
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
    #: (effect, slot): what the slot's link pays once in the score.
    link_cost: np.ndarray

    @classmethod
    def of(cls, bic: GaussianBICScore, wanted: np.ndarray) -> "Candidates":
        """List the (effect, column) `wanted` that the constraints allow. Same-step candidates become mutual."""
        d = bic.n_vars
        role, sign = bic.constraints
        wanted = wanted | (role == FORCED)
        wanted[:, :d] |= wanted[:, :d].T
        wanted &= role != BARRED
        wanted &= ~np.tile(np.eye(d, dtype=bool), len(bic.cov) // d)
        effect = np.arange(d)[:, None]
        column = np.repeat(effect, 1 + max(wanted.sum(axis=1).max(), 1), axis=1)
        for v, row in enumerate(wanted):
            column[v, 1 : 1 + row.sum()] = np.flatnonzero(row)

        own = own_lags(d, len(bic.cov))
        usable = role[effect, own] != BARRED
        among_own = bic.cov[own[:, :, None], own[:, None]] * usable[:, :, None] * usable[:, None]
        with_own = bic.cov[column[:, :, None], own[:, None]] * usable[:, None]
        past = with_own @ ridged_inverse(among_own)
        cov = _without_past(bic.cov, column, past)
        spread = np.sqrt(np.maximum(np.einsum("vii->vi", cov), TINY))
        return cls(
            column=column,
            role=role[effect, column],
            sign=sign[effect, column],
            past=past,
            spread=spread,
            correlation=cov / spread[:, :, None] / spread[:, None],
            n_windows=np.array(bic.count),
            penalty=np.array(bic.penalty),
            link_cost=np.zeros(column.shape),
        ).priced(bic)

    def priced(self, bic: GaussianBICScore) -> "Candidates":
        """Return the same lists at the costs of this score."""
        link_cost = np.zeros(self.column.shape)
        if bic.link_cost is not None:
            link_cost = np.take_along_axis(bic.link_cost, self.column % bic.n_vars, axis=1)
        return self._replace(n_windows=np.array(bic.count), penalty=np.array(bic.penalty), link_cost=link_cost)

    def is_like(self, other: "Candidates") -> bool:
        """Say whether the two differ by rounding at most."""
        pairs = zip(self, other, strict=True)
        return all(mine.shape == theirs.shape and np.allclose(mine, theirs, 1e-4, 1e-6) for mine, theirs in pairs)

    @property
    def same_link(self) -> np.ndarray:
        """(effect, candidate, candidate): whether two are lags of one cause. Candidates are the slots from 1 on."""
        cause = self.column[:, 1:] % len(self.column)
        return cause[:, :, None] == cause[:, None]

    def root(self, cov: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Return R, indexed (effect, slot, ·), such that R Rᵀ is the slots' covariance as `cov` would give it.

        The candidates are first combined by the (effect, candidate, candidate) `basis`. A residual's variance is then
        a sum of squares, which float32 can hold.
        """
        local = _without_past(cov, self.column, self.past) / self.spread[:, :, None] / self.spread[:, None]
        local[:, 1:] = basis @ local[:, 1:]
        local[:, :, 1:] = local[:, :, 1:] @ basis.mT
        try:
            return snapped(np.linalg.cholesky(local + 1e-10 * np.eye(local.shape[1])))
        except np.linalg.LinAlgError:  # rounding has left a collinear list indefinite
            values, vectors = np.linalg.eigh(local)
            return snapped(vectors * np.sqrt(np.maximum(values, 0.0))[:, None])

    def explaining(self, kept: np.ndarray) -> np.ndarray:
        """Return the (effect, candidate) `kept`, less those that explain nothing beside their effect's others.

        That is a likelihood-ratio statistic under LEAST_GAIN, or the wrong sign. The weakest goes first.
        """
        kept = kept.copy()
        for v, row in enumerate(kept):
            while (row & (self.role[v, 1:] == FREE)).any():
                slots = 1 + np.flatnonzero(row)
                weights, variance, inverse = regress(self.correlation[v], 0, slots)
                gains = self.n_windows * np.log1p(weights**2 / np.abs(inverse.diagonal()) / variance)
                gains[self.sign[v, slots] * weights < 0] *= -1
                gains[self.role[v, slots] == FORCED] = np.inf
                if gains.min() >= LEAST_GAIN:
                    break
                row[slots[gains.argmin()] - 1] = False
        return kept

    def mask(self, kept: np.ndarray) -> np.ndarray:
        """Turn (effect, candidate) into (effect, column)."""
        d, _, lags = self.past.shape
        effects, places = np.nonzero(kept)
        parents = np.zeros((d, d * (lags + 1)), bool)
        parents[effects, self.column[effects, 1 + places]] = True
        return parents

    def expand(self, weights: np.ndarray) -> np.ndarray:
        """Turn (effect, candidate) weights, in units of `spread`, into standardised (lag, effect, cause) ones."""
        d, _, lags = self.past.shape
        effect = np.arange(d)
        weights = weights * (self.role != BARRED)[:, 1:] * self.spread[:, :1] / self.spread[:, 1:]
        result = np.zeros((lags + 1, d, d))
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
