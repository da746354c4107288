"""One variable's terms, given the order: curves of single inputs, and products of two (or a square)."""

from dataclasses import dataclass

import numpy as np

from permsvar.graph.mechanism import BASIS
from permsvar.structure.nonlinear.additive import Additive
from permsvar.structure.nonlinear.features import Features, ridges
from permsvar.structure.nonlinear.stepwise import columns_of, select_terms

#: Inputs among which products are sought, products tried in a round, and rounds.
POOL, PRODUCTS, ROUNDS = 40, 40, 2


@dataclass(frozen=True, eq=False)
class Terms:
    """The regressors of one effect."""

    #: (column, 2): the inputs that a column reads. A curve's two are the same.
    reads: np.ndarray
    #: Each column's basis function, or -1 for a product.
    function: np.ndarray
    #: (column, window), centred.
    columns: np.ndarray
    means: np.ndarray

    def take(self, kept: np.ndarray) -> "Terms":
        return Terms(self.reads[kept], self.function[kept], self.columns[kept], self.means[kept])

    def join(self, other: "Terms") -> "Terms":
        return Terms(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def fit(self, target: np.ndarray) -> np.ndarray:
        """Return the least-squares weights for a centred target."""
        gram = self.columns @ self.columns.T + np.diag(ridges(self.function == 0, len(target)))
        return np.linalg.solve(gram, self.columns @ target)


def curves(features: Features, columns: np.ndarray) -> Terms:
    """Return the given columns of `features` as terms."""
    inputs, function = np.divmod(columns, BASIS)
    return Terms(np.column_stack([inputs, inputs]), function, features.columns[columns], features.means[columns])


def products(features: Features, pairs: np.ndarray) -> Terms:
    columns = features.clipped[pairs[:, 0]] * features.clipped[pairs[:, 1]]
    return Terms(pairs, np.full(len(pairs), -1), columns, features.centre(columns))


def leads(features: Features, residuals: np.ndarray) -> np.ndarray:
    """Return how strongly each input predicts the residuals or their size.

    An input that acts only together with another leaves the mean alone, but not the size.
    """
    return (features.evidence(residuals) + features.evidence(np.abs(residuals))).max(axis=1)


def find_terms(features: Features, effect: int, same_step: np.ndarray) -> Terms:
    """Select curves, then select again among them and the products that their residuals point to."""
    taken, residuals = Additive(features, effect).fit(same_step)
    terms = curves(features, columns_of(np.arange(len(taken)) * BASIS, taken))
    most = features.lengths(effect, same_step)
    target = features.columns[effect * BASIS]
    for _ in range(ROUNDS):
        pool = _pool(features, np.flatnonzero(most), terms.reads, residuals)
        pairs = _likely_pairs(features, pool[most[pool] == BASIS], residuals)
        pairs = np.unique(np.concatenate([pairs, terms.reads[terms.function < 0]]), axis=0)
        terms = _select(features, effect, pool, most[pool], products(features, pairs))
        if (terms.function >= 0).all():
            break
        residuals = target - terms.fit(target) @ terms.columns
    return terms


def _pool(features: Features, possible: np.ndarray, held: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return the sorted inputs that are `held`, and the most promising others."""
    if len(possible) <= POOL:
        return possible
    merit = leads(features, residuals)
    merit[held] = np.inf
    return np.sort(possible[np.argsort(-merit[possible], kind="stable")[: max(POOL, np.isinf(merit).sum())]])


def _likely_pairs(features: Features, pool: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return the pairs whose product covaries most with the residuals, in standard errors that allow for bursts."""
    clipped = features.clipped[pool].astype(np.float32)  # only a ranking is needed
    weighted = clipped * (residuals * features.roots).astype(np.float32)
    evidence = np.square(weighted @ clipped.T) / (np.square(weighted) @ np.square(clipped).T + 1e-12)
    first, second = np.triu_indices(len(pool))
    best = np.argsort(-evidence[first, second], kind="stable")[:PRODUCTS]
    return np.column_stack([pool[first[best]], pool[second[best]]])


def _select(features: Features, effect: int, pool: np.ndarray, most: np.ndarray, offered: Terms) -> Terms:
    """Select among the curves of `pool` and the offered products. The effect itself is the first, unusable term."""
    own = np.append(effect * BASIS, (pool[:, None] * BASIS + np.arange(BASIS)).ravel())
    count = len(offered.means)
    n = features.n
    # Copying the pool's rows costs more than multiplying a few more.
    whole = 2 * len(own) > len(features.gram)
    between = (features.columns @ offered.columns.T)[own] if whole else features.columns[own] @ offered.columns.T
    among = offered.columns @ offered.columns.T + np.diag(ridges(offered.function == 0, n))
    gram = np.block([[features.gram[own].take(own, axis=1), between], [between.T, among]])
    starts = np.cumsum([0, 1, *[BASIS] * len(pool), *[1] * count])
    costs = np.tile(features.costs, (len(starts) - 1, 1))
    # Each input has `len(pool)` partners, and a product's chance gains have a longer tail than a line's.
    costs[len(pool) + 1 :, 1] += features.sparsity * 4 * np.log(max(len(pool), 1))
    least = np.zeros(len(costs), np.int64)
    signs = np.zeros(len(costs), np.int8)
    least[1 : len(pool) + 1] = features.required[effect, pool]
    signs[1 : len(pool) + 1] = features.sign[effect, pool]
    most = np.concatenate([[0], most, np.ones(count, np.int64)])
    taken, _ = select_terms(gram, 0, n, starts, least, most, costs, signs, features.max_parents)
    chosen = columns_of(starts, taken)
    return curves(features, own[chosen[chosen < len(own)]]).join(offered.take(chosen[chosen >= len(own)] - len(own)))
