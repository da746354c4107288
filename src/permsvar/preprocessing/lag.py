"""Choosing `max_lag` from the data.

A sparse VAR is fitted at a generous lag. An edge's net gain is its likelihood-ratio statistic, −n·log(1 − r²) for the
partial correlation r, less its penalty under the extended BIC. A lag's gain is the sum over its edges. The lags are
contiguous as far as they gain, and a few lone lags beyond may join them.
"""

from dataclasses import replace

import numpy as np

from permsvar.core.limits import MIN_WINDOWS, check_memory
from permsvar.core.runtime import Runtime
from permsvar.preprocessing.change_points import MOST_LAGS, find_changes
from permsvar.preprocessing.far_lags import far_candidates
from permsvar.preprocessing.inputs import near_switches, rows_after_switches
from permsvar.preprocessing.panels import SHORT
from permsvar.preprocessing.screening import screened
from permsvar.preprocessing.terms import find_responses
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.regression.equations import gather
from permsvar.regression.score import bic_score
from permsvar.series.gaps import plan_gaps
from permsvar.series.series import Series
from permsvar.series.windows import selected_runs, true_runs, window_starts
from permsvar.stats.bic import GaussianBICScore, ridged_inverse

MAX_TRIAL_LAG = 15
#: A long series is tried on so many windows. A lag that does not show in those explains under 0.1% of a variance.
TRIAL_WINDOWS = 32_000
STRETCHES = 8
#: Gains that go on beyond this lag are taken to go on for ever, as in most real series. The lag is then the one that
#: holds ENOUGH_SHARE of the gains between variables.
ENDLESS_LAG = 10
ENOUGH_SHARE = 0.8
#: The share of the later gains with which a single lag is kept all the same.
SEASONAL_SHARE = 0.8
#: Wide series try fewer lags, so that the trial has at most this many columns (but three lags at least).
MAX_COLUMNS = 6000
MAX_FAR_LAGS = 24
#: Among up to this many variables, the lag also reaches to effects that change their sign.
MAX_VARIABLES_FOR_REVERSALS = 100


def choose_lags(series: Series, runtime: Runtime, far: bool, screen: bool = False) -> tuple[int, tuple[int, ...]]:
    """Return the shortest lag beyond which a sparse VAR gains less than one edge costs, and any lone lags beyond.

    With `far`, long delays and effects that change their sign are looked for too. With `screen`, only each
    variable's candidate causes are tried.
    """
    d = series.n_vars
    problem = _bounded(_longest_trial(series, runtime, screen), np.empty(0, int))
    trial_lag = problem.max_lag
    if trial_lag == 1:
        return 1, ()
    if screen:
        problem = screened(problem)
        far = False
    bic, parents = sparse_var(problem)

    far_lags: list[int] = []
    if far:
        room = min(MAX_FAR_LAGS, max(MAX_COLUMNS // d - trial_lag, 2))
        responses = find_responses(series)
        # A plant that runs steadily switches at steady intervals, which are no delays.
        switching = near_switches({response.input for response in responses}, series.n_rows)
        peaks = far_candidates(problem, bic, parents, trial_lag, switching)
        responses = [response for response in responses if response.dead_time > trial_lag]
        far_lags = sorted(list(dict.fromkeys([*(response.dead_time for response in responses), *peaks]))[:room])
    if far_lags:
        # The near lags are scored beside the far ones, for which they would otherwise stand in.
        n_lags = trial_lag + len(far_lags)
        check_memory(d, n_lags)
        problem = Problem(series, far_lags[-1], Constraints.free(d, n_lags), runtime=runtime, lone_lags=tuple(far_lags))
        problem = _bounded(problem, rows_after_switches([response.input for response in responses], series.n_rows))
        bic, parents = sparse_var(problem)

    gains, cross_gains = _gains_by_lag(problem, bic, parents)
    n_near = trial_lag + 1
    max_lag, seasonal_lags = _truncate(gains[:n_near], cross_gains[:n_near], bic.penalty)
    far_lags = [lag for lag, gain in zip(far_lags, gains[n_near:], strict=True) if gain > bic.penalty]

    # An effect that changes its sign gains nothing over the whole series.
    if far and max_lag + 1 < MOST_LAGS and d <= MAX_VARIABLES_FOR_REVERSALS:
        for change in find_changes(problem, bic, parents):
            if change.reverses and change.lag <= trial_lag:
                max_lag = max(max_lag, change.lag)
    return max(max_lag, 1), (*seasonal_lags, *far_lags)


def sparse_var(problem: Problem) -> tuple[GaussianBICScore, np.ndarray]:
    """Return the problem's regressions, and each variable's parents among the past alone."""
    bic = bic_score(problem)
    return bic, bic.choose(False, "lag")


def _bounded(problem: Problem, wanted: np.ndarray) -> Problem:
    """Return the problem on about TRIAL_WINDOWS windows, in evenly spread stretches, and on those that end in the
    `wanted` rows."""
    if problem.n_windows <= TRIAL_WINDOWS:
        return problem
    n_rows = problem.series.n_rows
    ends = window_starts(problem.runs, problem.max_lag) + problem.max_lag
    is_end = np.zeros(n_rows, bool)
    for stretch in np.array_split(ends, STRETCHES):
        is_end[stretch[: TRIAL_WINDOWS // STRETCHES]] = True
    is_end[ends[np.isin(ends, wanted)]] = True
    runs = tuple((start - problem.max_lag, stop) for start, stop in true_runs(is_end).tolist())
    return replace(problem, only_runs=runs)


def _truncate(gains: np.ndarray, cross_gains: np.ndarray, penalty: float) -> tuple[int, tuple[int, ...]]:
    """Return the last contiguous lag to keep, and a seasonal lag beyond it if there is one. Gains start at lag 0."""
    tail_gains = np.cumsum(gains[::-1])[::-1]  # of each lag and all later ones
    max_lag = int((tail_gains > penalty).sum()) - 1
    is_endless = max_lag > ENDLESS_LAG and cross_gains.sum() > penalty
    if not is_endless:
        return max_lag, ()

    max_lag = int(np.argmax(np.cumsum(cross_gains) >= ENOUGH_SHARE * cross_gains.sum()))
    # One lag that stands alone among those cut off is a season, such as a year of months, and no endless tail.
    first_cut = max(max_lag, 1) + 1
    cut_gains = gains[first_cut:].clip(0)
    if cut_gains.max(initial=0) > max(penalty, SEASONAL_SHARE * cut_gains.sum()):
        return max_lag, (first_cut + int(cut_gains.argmax()),)
    return max_lag, ()


def _gains_by_lag(problem: Problem, bic: GaussianBICScore, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each lag's net gain: over all its edges, and over those between different variables."""
    gains = np.zeros(len(problem.lags))
    cross_gains = np.zeros(len(problem.lags))
    # Imputed gaps inflate the autocorrelation, so use observed rows only.
    observed = gather(problem, bic, parents, np.zeros_like(parents)) if problem.gaps.bridged else None
    for v, is_parent in enumerate(parents):
        # The columns are v's parents, and then v.
        if observed is None:
            columns = np.append(np.flatnonzero(is_parent), v)
            count = bic.count
            cov = bic.among(v, columns)
        else:
            columns, sums = observed.moments(v)  # of products, with a constant first
            count = max(sums[0, 0], 1)
            cov = sums[1:, 1:] / count - np.outer(sums[0, 1:], sums[0, 1:]) / count**2

        precision = ridged_inverse(cov)
        partial_r2 = precision[-1, :-1] ** 2 / (precision[-1, -1] * precision.diagonal()[:-1])
        edge_gains = -count * np.log1p(-partial_r2.clip(0, 1 - 1e-12)) - bic.penalty
        lag_places, causes = np.divmod(columns[:-1], bic.n_vars)
        np.add.at(gains, lag_places, edge_gains)
        is_cross = causes != v
        np.add.at(cross_gains, lag_places[is_cross], edge_gains[is_cross])
    return gains, cross_gains


def _longest_trial(series: Series, runtime: Runtime, screen: bool) -> Problem:
    """Return the problem at the longest lag that keeps three quarters of the windows, or half of a short panel's."""
    d = series.n_vars

    def problem_at(lag: int) -> Problem:
        check_memory(d, lag, screen)
        return Problem(series, lag, Constraints.free(d, lag), runtime=runtime)

    shortest = problem_at(1)
    # Lags reach outside a selection, so it is the unbroken stretches that limit them.
    runs = shortest.runs if series.selection is None else plan_gaps(replace(series, selection=None), 1).runs
    run_lengths = np.array([stop - start for start, stop in runs], dtype=int)
    longest = min(MAX_TRIAL_LAG, max(MAX_COLUMNS // d - 1, 3))
    share = 0.5 if len(run_lengths) > MIN_WINDOWS and np.median(run_lengths) in SHORT else 0.75
    for lag in range(longest, 1, -1):
        n_windows = sum(max(stop - start - lag, 0) for start, stop in selected_runs(series, runs, lag))
        if n_windows >= max(share * shortest.n_windows, 2 * MIN_WINDOWS, 8 * lag):
            return problem_at(lag)
    return shortest
