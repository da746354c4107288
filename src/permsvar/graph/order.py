"""An order of the variables in which same-step causes come first."""

import heapq
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from permsvar.graph.model import Edges


def causal_order(edges: "Edges", names: Sequence[str], ties: np.ndarray | None = None) -> np.ndarray:
    """Sort the same-step graph topologically, by Kahn's (1962) algorithm with a priority queue.

    The next variable is that with the fewest same-step parents still to be placed, which also breaks cycles. Ties go to
    the lowest value of `ties`, by default the in-degree minus the out-degree over all lags, and then to the first
    name, so that the order of the columns plays no part.
    """
    n_vars = len(names)
    in_degree = np.bincount(edges.effect, minlength=n_vars)
    out_degree = np.bincount(edges.cause, minlength=n_vars)
    ties = in_degree - out_degree if ties is None else ties
    same_step = edges.take(edges.lag == 0)
    unplaced_parents = np.bincount(same_step.effect, minlength=n_vars)

    queue = [(unplaced_parents[v], ties[v], names[v], v) for v in range(n_vars)]
    heapq.heapify(queue)
    order = []
    placed = np.zeros(n_vars, bool)
    while queue:
        variable = heapq.heappop(queue)[-1]
        if placed[variable]:  # an entry from before its priority rose
            continue
        placed[variable] = True
        order.append(variable)
        for child in same_step.effect[same_step.cause == variable]:
            unplaced_parents[child] -= 1
            heapq.heappush(queue, (unplaced_parents[child], ties[child], names[child], child))
    return np.array(order)


def generations(edges: "Edges", order: np.ndarray) -> list[np.ndarray]:
    """Group the variables so that each one's same-step causes are in earlier groups."""
    same_step = edges.take(edges.lag == 0)
    depth = np.zeros(len(order), int)
    for variable in order:
        depth[variable] = depth[same_step.cause[same_step.effect == variable]].max(initial=-1) + 1
    return [np.flatnonzero(depth == level) for level in np.unique(depth)]
