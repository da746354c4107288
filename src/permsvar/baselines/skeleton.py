"""The adjacency search that tsFCI and PCGCE share, with Fisher's z test of partial correlation."""

from collections.abc import Callable, Iterator
from itertools import combinations, count, islice

import numpy as np
from scipy.special import ndtri

from permsvar.baselines.common import ALPHA

#: Conditioning sets that are tested in one batch.
BATCH = 2048


class Skeleton:
    """An undirected graph over the columns of `samples` that loses an edge whenever a test separates its ends.

    Node `lag * d + i` is variable i at that lag. Only edges with an end at lag 0 are tested. If `stationary`, each
    stands for all its shifts in time; if not, there are no others.
    """

    def __init__(self, samples: np.ndarray, d: int, stationary: bool) -> None:
        self.n, self.size = samples.shape
        self.d, self.stationary = d, stationary
        centred = samples - samples.mean(axis=0)
        centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-12)
        # The ridge keeps every submatrix invertible.
        self.correlation = centred.T @ centred + 1e-10 * np.eye(self.size)
        self.adjacent = ~np.eye(self.size, dtype=bool)
        if not stationary:
            self.adjacent[d:, d:] = False
        #: The smallest absolute partial correlation seen for each pair.
        self.weakest = np.ones((self.size, self.size))
        self.separators: dict[tuple[int, int], set[int]] = {}

    def shifts(self, a: int, b: int) -> range:
        """Return the offsets that take the pair to each of its copies in the window."""
        if not self.stationary:
            return range(1)
        return range(-(min(a, b) // self.d) * self.d, self.size - max(a, b), self.d)

    def search(self, candidates: Callable[[int], np.ndarray], max_size: int | None = None) -> None:
        """Try to separate each edge by subsets of `candidates(end)`, small ones first.

        The candidates are frozen within each size, so the column order does not matter (PC-stable).
        """
        for size in count():
            if size > self.n - 4 or (max_size is not None and size > max_size):
                return
            pools = [candidates(node) for node in range(self.size)]
            tested = False
            for a, b in np.argwhere(np.triu(self.adjacent)[: self.d]).tolist():
                options = {tuple(node for node in pools[end].tolist() if node not in (a, b)) for end in (a, b)}
                tested |= any(len(pool) >= size for pool in options)
                self._try(a, b, size, sorted(options))
            if not tested:
                return

    def neighbours(self, node: int) -> np.ndarray:
        return np.flatnonzero(self.adjacent[node])

    def _try(self, a: int, b: int, size: int, pools: list[tuple[int, ...]]) -> None:
        """Remove the edge if a subset separates its ends, and keep the subset that does so best."""
        weakest, separator = min(self._partial_correlations(a, b, size, pools), default=(np.inf, ()))
        self.weakest[a, b] = self.weakest[b, a] = min(weakest, self.weakest[a, b])
        if weakest < np.tanh(ndtri(1 - ALPHA / 2) / np.sqrt(self.n - size - 3)):
            for shift in self.shifts(a, b):
                x, y = a + shift, b + shift
                self.adjacent[x, y] = self.adjacent[y, x] = False
                self.separators[x, y] = self.separators[y, x] = {node + shift for node in separator}

    def _partial_correlations(
        self, a: int, b: int, size: int, pools: list[tuple[int, ...]]
    ) -> Iterator[tuple[float, tuple[int, ...]]]:
        """Yield each batch's smallest absolute partial correlation, and the subset that gives it."""
        for pool in pools:
            subsets = combinations(pool, size)
            while batch := list(islice(subsets, BATCH)):
                nodes = np.empty((size + 2, len(batch)), np.intp)
                nodes[:size], nodes[size], nodes[size + 1] = np.array(batch).T, a, b
                block = self.correlation[nodes[:, None], nodes]
                for _ in range(size):  # condition on one node at a time
                    block = block[1:, 1:] - block[1:, :1] * (block[:1, 1:] / block[0, 0])
                partial = np.abs(block[0, 1]) / np.sqrt(np.maximum(block[0, 0] * block[1, 1], 1e-300))
                best = int(partial.argmin())
                yield float(partial[best]), batch[best]

    def unshielded(self) -> Iterator[tuple[int, int, int, bool]]:
        """Yield each path a - b - c whose ends a test separated, both ways round, and whether b is a collider."""
        for b in range(self.size):
            around = self.neighbours(b).tolist()
            for a in around:
                for c in around:
                    if (a, c) in self.separators:
                        yield a, b, c, b not in self.separators[a, c]
