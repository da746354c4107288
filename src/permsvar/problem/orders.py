"""Causal orders: arrays of variables, causes first."""

import numpy as np


def respect(order: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return `order`, with variables put off just as long as the acyclic (effect, cause) `edges` demand."""
    waiting = list(order)
    result = []
    unplaced = edges.sum(axis=1)
    while waiting:
        result.append(next(variable for variable in waiting if not unplaced[variable]))
        waiting.remove(result[-1])
        unplaced -= edges[:, result[-1]]
    return np.array(result)


def precedence(order: np.ndarray) -> np.ndarray:
    """Return the (effect, cause) mask of the same-step edges that `order` allows."""
    position = np.argsort(order)
    return position[:, None] > position


def reaches(edges: np.ndarray, starts: np.ndarray, goal: int) -> bool:
    """Say whether a path of (effect, cause) edges leads from any of `starts` to `goal`."""
    seen = np.zeros(len(edges), bool)
    while len(starts) and not seen[goal]:
        seen[starts] = True
        starts = np.flatnonzero(edges[:, starts].any(axis=1) & ~seen)
    return bool(seen[goal])
