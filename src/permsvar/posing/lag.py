"""Choosing `max_lag` from the data."""

import numpy as np

from permsvar.core.limits import MIN_WINDOWS, check_memory
from permsvar.core.runtime import Runtime
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.scoring.regressions import Task, edge_penalty
from permsvar.scoring.rules import Rules
from permsvar.series.series import Series

LONGEST = 15
#: Gains that go on beyond this lag are taken to go on for ever, as in most real series. The lag is then the one that
#: holds this share of the gains between variables.
ENDLESS, ENOUGH = 10, 0.8
#: Wide series try fewer lags, so that the trial has at most this many columns (but three lags at least).
MAX_COLUMNS = 6000


def choose_lag(series: Series, runtime: Runtime) -> int:
    """Return the shortest lag beyond which a sparse VAR gains less than the price of one more edge."""
    problem = _longest_trial(series, runtime)
    if problem.max_lag == 1:
        return 1
    d, moments = series.n_vars, problem.moments
    penalty = edge_penalty(moments.count, len(moments.mean))
    task = Task(moments.covariance(), moments.count, penalty, Rules.of(problem.constraints), runtime)
    gains, between = np.zeros((2, problem.max_lag + 1))
    for v, row in enumerate(task.choose(False, "lag")):
        if v in problem.gaps.bridged:  # a bridge is smooth, and would pass for a long memory
            continue
        columns = np.flatnonzero(row)
        weights, left, inverse = task.regress(v, columns)
        gain = moments.count * np.log1p(weights**2 / np.diag(inverse) / left) - penalty
        np.add.at(gains, columns // d, gain)
        np.add.at(between, columns // d, gain * (columns % d != v))
    lag = int((np.cumsum(gains[::-1])[::-1] > penalty).sum()) - 1
    if lag > ENDLESS and between.sum() > penalty:
        lag = int(np.argmax(np.cumsum(between) >= ENOUGH * between.sum()))
    return max(lag, 1)


def _longest_trial(series: Series, runtime: Runtime) -> Problem:
    """Return the problem at the longest lag that keeps three quarters of the windows."""
    d = series.n_vars

    def at(lag: int) -> Problem:
        return Problem(series, lag, Constraints.free(d, lag), runtime=runtime)

    check_memory(d, 1)
    shortest = at(1)
    lengths = np.array([stop - start for start, stop in shortest.runs], dtype=int)
    for lag in range(min(LONGEST, max(MAX_COLUMNS // d - 1, 3)), 1, -1):
        if np.maximum(lengths - lag, 0).sum() >= max(0.75 * shortest.n_windows, 2 * MIN_WINDOWS, 4 * lag):
            check_memory(d, lag)
            return at(lag)
    return shortest
