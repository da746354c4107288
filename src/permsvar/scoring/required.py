"""Giving a lag to the edges that are required without one."""

from dataclasses import replace
from graphlib import CycleError

import numpy as np

from permsvar.problem.orders import precedence
from permsvar.scoring.regressions import Task
from permsvar.scoring.rules import Rules
from permsvar.scoring.stepwise import BARRED, FORCED
from permsvar.scoring.structure import Finder


def with_required_pairs(task: Task, pairs: np.ndarray, finder: Finder) -> Task:
    """Force each (effect, cause) pair at its best lag, given the parents that a first search finds for the effect."""
    if not pairs.any():
        return task
    d, role = task.n_vars, task.rules.role.copy()
    allowed = role != BARRED
    if finder.order is not None:
        allowed[:, :d] &= precedence(finder.order)
    parents = finder.find(task).parents
    for v, u in np.argwhere(pairs):
        if (role[v, u::d] == FORCED).any():
            continue
        others = np.flatnonzero(parents[v] & (np.arange(len(task.cov)) % d != u))
        costs = {}
        for column in u + d * np.flatnonzero(allowed[v, u::d]):
            weights, left, _ = task.regress(v, np.append(others, column))
            costs[column] = (task.rules.sign[v, column] * weights[-1] < 0, left)
        for column in sorted(costs, key=costs.__getitem__):
            before, role[v, column] = role[v, column], FORCED
            if _acyclic(task, role[:, :d] == FORCED):
                break
            role[v, column] = before
    return replace(task, rules=Rules(role, task.rules.sign))


def _acyclic(task: Task, edges: np.ndarray) -> bool:
    try:
        task.causes_first(edges)
    except CycleError:
        return False
    return True
