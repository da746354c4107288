"""The one way from a series to the problem that a method is given."""

from dataclasses import replace

import numpy as np

from permsvar.core.errors import InputError
from permsvar.core.jit import expect_variables
from permsvar.core.limits import check_memory, check_windows
from permsvar.core.runtime import Runtime
from permsvar.core.words import listing
from permsvar.preprocessing.options import DRIVER_LAGS, NuisanceOptions, ProblemSettings
from permsvar.problem import Problem
from permsvar.series.series import Series
from permsvar.series.transform import rescale

#: With up to this many variables, a given lag is checked for longer delays. The cost grows with their square.
FAR_HINTS = 100
#: The longest lag that a slower column asks for.
SLOWER_LAGS = 6


def preprocess(
    series: Series,
    settings: ProblemSettings,
    runtime: Runtime,
    non_negative: bool = False,
    shared: NuisanceOptions | None = None,
) -> Problem:
    """Change the scale, set apart what is shared, settle the lags, and check that the fit can work.

    Without `shared`, as for the published methods, the series is fitted as it is.
    """
    if series.n_vars < 2:
        raise InputError(f"a graph needs at least two variables, and there is only {series.names[0]!r}: add columns")
    scaled, scale, original = runtime.cached(("scale", series, settings.scale), lambda: rescale(series, settings.scale))
    least = settings.max_lag if isinstance(settings.max_lag, int) else max(settings.knowledge.longest_lag, 1)
    _check(scaled, least, least)
    settings.knowledge.constraints(scaled.names, np.arange(least + 1), non_negative)  # so that a fault shows at once
    expect_variables(series.n_vars)
    rest, background, imputations = scaled, None, None
    notes: tuple[str, ...] = ()
    if shared is not None:
        from permsvar.preprocessing.nuisance import remove_nuisance

        key = ("shared", scaled, *map(shared.setting, NuisanceOptions.model_fields), settings.max_lag, settings.seed)
        rest, background, imputations, notes = runtime.cached(
            key, lambda: remove_nuisance(scaled, settings, shared, runtime)
        )
    searching, lags, n_factors = shared is not None and shared.shared, np.arange(least + 1), rest.n_vars - scaled.n_vars
    fresh = {v: rest.fresh[name] for v, name in enumerate(rest.names) if searching and name in rest.fresh}
    if settings.max_lag == "auto":
        from permsvar.preprocessing.lag import choose_lags

        near, lone = choose_lags(rest, runtime, far=searching)
        # What moved a slower column since its last value is in no own past, so the lags must reach back to that.
        periods = [min(len(new) // max(int(new.sum()), 1), SLOWER_LAGS) for new in fresh.values()]
        lags = np.union1d(np.arange(max(near, *periods, least, DRIVER_LAGS * bool(n_factors)) + 1), np.array(lone, int))
        _check(rest, int(lags[-1]), len(lags) - 1)
    lone = tuple(lags[lags > np.arange(len(lags))].tolist())
    if settings.max_lag == "auto":
        skipping = f", with lags 0-{len(lags) - len(lone) - 1} and {listing(lone)} only" * bool(lone)
        notes += (f"Chose max_lag {lags[-1]} from the data{skipping}.",)
    constraints = settings.knowledge.constraints(scaled.names, lags, non_negative).with_drivers(
        n_factors, DRIVER_LAGS + 1
    )
    original = original or (None if rest is scaled else scaled)
    problem = Problem(
        rest,
        int(lags[-1]),
        constraints,
        settings.seed,
        runtime,
        scale,
        original,
        notes,
        lone,
        background,
        n_factors,
        imputations=imputations,
        observed_mask=fresh,
    )
    check_windows(problem.n_windows, rest.n_rows, problem.max_lag)
    return _watched(problem, settings.max_lag != "auto") if searching and problem.max_lag else problem


def _check(series: Series, max_lag: int, n_lags: int) -> None:
    check_windows(sum(max(stop - start - max_lag, 0) for start, stop in series.recordings), series.n_rows, max_lag)
    check_memory(series.n_vars, n_lags)


def _watched(problem: Problem, lag_is_given: bool) -> Problem:
    """Note the effects that change, and those beyond a given lag. A delayed effect that turns round is required."""
    from permsvar.preprocessing.change_points import find_changes
    from permsvar.preprocessing.far_lags import far_candidates
    from permsvar.preprocessing.lag import sparse_var

    with problem.runtime.observer.stage("changes"):
        bic, parents = sparse_var(problem)
        changes = find_changes(problem, bic, parents)
        narrow = problem.series.n_vars <= FAR_HINTS
        far = far_candidates(problem, bic, parents, problem.max_lag) if lag_is_given and narrow else []
    known = problem.constraints
    for change in changes:
        place = (problem.lags.tolist().index(change.lag), change.effect, change.cause)
        known.required[place] |= change.reverses and change.lag > 0 and not known.sign[place]
    hints = [f"There are signs of an effect at lag {far[0]}, beyond max_lag: set max_lag to auto."] if far else []
    return replace(problem, change_points=changes, notes=(*problem.notes, *hints))
