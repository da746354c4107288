"""Choosing `max_lag` from the data."""

import numpy as np

from permsvar.core.limits import MIN_WINDOWS, check_memory
from permsvar.core.runtime import Runtime
from permsvar.preprocessing.change_points import MOST_LAGS, find_changes
from permsvar.preprocessing.far_lags import far_candidates
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.regression.equations import gather
from permsvar.regression.score import bic_score
from permsvar.series.series import Series
from permsvar.stats.bic import GaussianBICScore, ridged_inverse

LONGEST = 15
#: Gains that go on beyond this lag are taken to go on for ever, as in most real series. The lag is then the one that
#: holds this share of the gains between variables.
ENDLESS, ENOUGH = 10, 0.8
#: The share of the later gains with which a single lag is kept all the same.
ALONE = 0.8
#: Wide series try fewer lags, so that the trial has at most this many columns (but three lags at least).
MAX_COLUMNS = 6000
MOST_FAR = 24
#: Among up to this many variables, the lag also reaches to effects that change their sign.
WATCHED = 100


def choose_lags(series: Series, runtime: Runtime, far: bool) -> tuple[int, tuple[int, ...]]:
    """Return the shortest lag beyond which a sparse VAR gains less than one edge costs, and any lone lags beyond."""
    problem = _longest_trial(series, runtime)
    if problem.max_lag == 1:
        return 1, ()
    bic, parents = sparse_var(problem)
    lags: list[int] = far_candidates(problem, bic, parents, problem.max_lag) if far else []
    lags = sorted(lags[: min(MOST_FAR, max(MAX_COLUMNS // series.n_vars - problem.max_lag, 2))])
    near = problem.max_lag
    if lags:
        # The near lags are judged beside the far ones, for which they would otherwise stand in.
        check_memory(series.n_vars, near + len(lags))
        free = Constraints.free(series.n_vars, near + len(lags))
        problem = Problem(series, lags[-1], free, runtime=runtime, lone_lags=tuple(lags))
        bic, parents = sparse_var(problem)
    gains, between = _gains(problem, bic, parents)
    lone = tuple(lag for lag, gain in zip(lags, gains[near + 1 :], strict=True) if gain > bic.penalty)
    gains, between = gains[: near + 1], between[: near + 1]
    lag = int((np.cumsum(gains[::-1])[::-1] > bic.penalty).sum()) - 1
    if lag > ENDLESS and between.sum() > bic.penalty:
        lag = int(np.argmax(np.cumsum(between) >= ENOUGH * between.sum()))
        # One lag that stands alone among those cut off is a season, such as a year of months, and no endless tail.
        later = gains[max(lag, 1) + 1 :].clip(0)
        if later.max(initial=0) > max(bic.penalty, ALONE * later.sum()):
            lone = (max(lag, 1) + 1 + int(later.argmax()), *lone)
    if far and lag + 1 < MOST_LAGS and series.n_vars <= WATCHED:  # an effect that turns round gains nothing overall
        turning = [change.lag for change in find_changes(problem, bic, parents) if change.reverses]
        lag = max([lag, *(at for at in turning if at <= near)])
    return max(lag, 1), lone


def sparse_var(problem: Problem) -> tuple[GaussianBICScore, np.ndarray]:
    """Return the problem's regressions, and each variable's parents among the past alone."""
    bic = bic_score(problem)
    return bic, bic.choose(False, "lag")


def _gains(problem: Problem, bic: GaussianBICScore, parents: np.ndarray) -> np.ndarray:
    """Return what each lag gains beyond its edges' cost: over all edges, and over those between variables."""
    d, gains = bic.n_vars, np.zeros((2, len(problem.lags)))
    # A bridge is smooth, and would pass for a long memory. So a patchy column is judged where it was observed.
    equations = gather(problem, bic, parents, np.zeros_like(parents)) if problem.gaps.bridged else None
    for v, row in enumerate(parents):
        columns, count = np.append(np.flatnonzero(row), v), bic.count
        cov = bic.cov[np.ix_(columns, columns)]
        if equations is not None:
            columns, sums = equations.moments(v)
            count = max(sums[0, 0], 1)
            cov = sums[1:, 1:] / count - np.outer(sums[0, 1:], sums[0, 1:]) / count**2
        inverse, columns = ridged_inverse(cov), columns[:-1]
        partial = inverse[-1, :-1] ** 2 / (inverse[-1, -1] * inverse.diagonal()[:-1])
        gain = -count * np.log1p(-partial.clip(0, 1 - 1e-12)) - bic.penalty
        np.add.at(gains.T, columns // d, np.column_stack([gain, gain * (columns % d != v)]))
    return gains


def _longest_trial(series: Series, runtime: Runtime) -> Problem:
    """Return the problem at the longest lag that keeps three quarters of the windows."""
    d = series.n_vars

    def at(lag: int) -> Problem:
        return Problem(series, lag, Constraints.free(d, lag), runtime=runtime)

    check_memory(d, 1)
    shortest = at(1)
    lengths = np.array([stop - start for start, stop in shortest.runs], dtype=int)
    for lag in range(min(LONGEST, max(MAX_COLUMNS // d - 1, 3)), 1, -1):
        if np.maximum(lengths - lag, 0).sum() >= max(0.75 * shortest.n_windows, 2 * MIN_WINDOWS, 8 * lag):
            check_memory(d, lag)
            return at(lag)
    return shortest
