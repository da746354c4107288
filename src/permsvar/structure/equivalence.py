"""Markov equivalence: which same-step edges point the other way in some graph that fits the covariance as well.

Equivalent graphs have the same skeleton and the same unshielded colliders (Verma and Pearl 1990). Meek's (1995) rules
find the further directions that those imply. Time is background knowledge: a lagged edge is never reversed.

Matrices are indexed (effect, cause), so `directed[v]` marks the parents of v and `directed[:, u]` the children of u.
"""

import numpy as np


def reversible(parents: np.ndarray, decided: np.ndarray) -> np.ndarray:
    """Return the (effect, cause) same-step edges that are not compelled.

    `parents` is the (effect, column) mask of all edges, and `decided` marks same-step ones of known direction.
    """
    d = len(parents)
    same_step = parents[:, :d]
    lagged = parents[:, d:]
    adjacent = same_step | same_step.T
    np.fill_diagonal(adjacent, True)

    directed = same_step & decided
    for v, u in np.argwhere(same_step):
        # A lagged parent of v alone makes a collider with u → v. One of u alone would make a collider with v → u.
        lagged_parents_differ = (lagged[u] != lagged[v]).any()
        in_collider = (same_step[v] & ~adjacent[u]).any()
        directed[v, u] |= lagged_parents_differ or in_collider

    while True:
        remaining = same_step & ~directed
        undirected = remaining | remaining.T
        compelled = [(v, u) for v, u in np.argwhere(remaining) if _meek(u, v, directed, undirected, adjacent)]
        if not compelled:
            return remaining
        for v, u in compelled:
            directed[v, u] = True


def _meek(u: int, v: int, directed: np.ndarray, undirected: np.ndarray, adjacent: np.ndarray) -> bool:
    """Say whether one of Meek's rules compels u → v, as v → u would lead to a new collider or a cycle."""
    # Rule 1: a → u, with a and v not adjacent.
    if (directed[u] & ~adjacent[v]).any():
        return True
    # Rule 2: u → a → v.
    if (directed[:, u] & directed[v]).any():
        return True
    # Rule 3: u — a → v and u — b → v, with a and b not adjacent.
    between = np.flatnonzero(undirected[u] & directed[v])
    if not adjacent[np.ix_(between, between)].all():
        return True
    # Rule 4: u — a → b → v, with b adjacent to u, and a and v not adjacent.
    b = directed[v] & adjacent[u]
    a = undirected[u] & ~adjacent[v]
    return bool((directed[b] & a).any())
