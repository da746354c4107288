"""Which same-step edges point the other way in some graph that has the same covariance."""

import numpy as np


def reversible(parents: np.ndarray, decided: np.ndarray) -> np.ndarray:
    """Return the (effect, cause) edges that neither colliders, lagged parents nor the `decided` edges direct.

    These are Meek's (1995) rules, with time as background knowledge.
    """
    d = len(parents)
    edges = parents[:, :d]
    apart = ~(edges | edges.T | np.eye(d, dtype=bool))
    directed = edges & decided
    for v, u in np.argwhere(edges):
        directed[v, u] |= (parents[u, d:] != parents[v, d:]).any() or (edges[v] & apart[u]).any()
    while True:
        loose = edges & ~directed
        either = loose | loose.T
        forced = [(v, u) for v, u in np.argwhere(loose) if _follows(u, v, directed, either, apart)]
        if not forced:
            return loose
        directed[tuple(np.transpose(forced))] = True


def _follows(u: int, v: int, directed: np.ndarray, loose: np.ndarray, apart: np.ndarray) -> bool:
    """Say whether v -> u would make a new collider or a cycle."""
    if (directed[u] & apart[v]).any() or (directed[:, u] & directed[v]).any():
        return True
    between = np.flatnonzero(loose[u] & directed[v])
    if apart[np.ix_(between, between)].any():
        return True
    return bool((directed[directed[v] & ~apart[u]] & loose[u] & apart[v]).any())
