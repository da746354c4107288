"""The one way from a series to the problem that a method is given."""

from dataclasses import replace

import numpy as np

from permsvar.core.errors import InputError
from permsvar.core.jit import expect_variables
from permsvar.core.limits import MIN_WINDOWS, check_memory, check_windows
from permsvar.core.runtime import Runtime
from permsvar.core.words import listing
from permsvar.preprocessing import screening
from permsvar.preprocessing.cointegration import cointegration_notes
from permsvar.preprocessing.options import DRIVER_LAGS, NuisanceOptions, ProblemSettings
from permsvar.problem import Problem
from permsvar.reading.truth import read_truth
from permsvar.series.coding import Coding
from permsvar.series.indicators import as_numbers, with_indicators, without_columns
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
    nuisance: NuisanceOptions | None = None,
    may_screen: bool = False,
) -> Problem:
    """Code categories, change the scale, remove nuisance terms, add latent factors, and find lags and change points.

    Without `nuisance`, as for the published methods, the series is fitted as it is. With `may_screen`, a wide system
    keeps only a few candidate causes for each variable.
    """
    if series.n_vars < 2:
        raise InputError(f"a graph needs at least two variables, and there is only {series.names[0]!r}: add columns")
    columns, coding = code_variables(series, settings, runtime, non_negative, by_indicators=nuisance is not None)
    scaled, scale, original = runtime.cached(
        ("scale", columns, settings.scale), lambda: rescale(columns, settings.scale, coding)
    )
    settings, edge_notes = _with_edges_read(settings, coding)
    least_lag = settings.max_lag if isinstance(settings.max_lag, int) else max(settings.knowledge.longest_lag, 1)
    screens = may_screen and _is_too_wide(scaled, nuisance)
    _check_size(scaled, least_lag, least_lag, screens)
    lags = np.arange(least_lag + 1)
    settings.knowledge.column_constraints(coding, lags, non_negative)  # so that a fault in them shows at once
    expect_variables(columns.n_vars)

    cleaned = scaled
    deterministic = imputations = None
    notes: tuple[str, ...] = ()
    if nuisance is not None:
        from permsvar.preprocessing.nuisance import remove_nuisance

        wanted = [nuisance.setting(name) for name in NuisanceOptions.model_fields]
        key = ("nuisance", scaled, *wanted, settings.max_lag, settings.seed)
        cleaned, deterministic, imputations, notes = runtime.cached(
            key, lambda: remove_nuisance(scaled, settings, nuisance, runtime)
        )
    notes += edge_notes
    if original is not None:
        notes += cointegration_notes(original, scale)
    n_factors = cleaned.n_vars - scaled.n_vars
    screens &= not n_factors
    is_searching = nuisance is not None and nuisance.shared
    observed_mask = {}
    if is_searching:
        observed_mask = {v: cleaned.fresh[name] for v, name in enumerate(cleaned.names) if name in cleaned.fresh}

    if settings.max_lag == "auto":
        # What moved a slower column since its last value is in no own past, so the lags must reach back to that.
        periods = [min(len(mask) // max(int(mask.sum()), 1), SLOWER_LAGS) for mask in observed_mask.values()]
        least_lag = max(least_lag, DRIVER_LAGS if n_factors else 0, *periods)
        lags = _automatic_lags(cleaned, least_lag, runtime, is_searching, screens)
        notes += (_lag_note(lags),)
    constraints = settings.knowledge.column_constraints(coding, lags, non_negative)
    problem = Problem(
        series=cleaned,
        max_lag=int(lags[-1]),
        constraints=constraints.with_drivers(n_factors, DRIVER_LAGS + 1),
        seed=settings.seed,
        runtime=runtime,
        scale=scale,
        original=original or (None if cleaned is scaled else scaled),
        notes=notes,
        lone_lags=_lone(lags),
        deterministic=deterministic,
        n_factors=n_factors,
        imputations=imputations,
        observed_mask=observed_mask,
        coding=coding,
    )
    check_windows(problem.n_windows, cleaned.n_rows, problem.max_lag)
    if screens:
        return screening.screened(problem)
    if is_searching and problem.max_lag:
        return _with_findings(problem, lag_is_given=settings.max_lag != "auto")
    return problem


def code_variables(
    series: Series, settings: ProblemSettings, runtime: Runtime, non_negative: bool, by_indicators: bool
) -> tuple[Series, Coding]:
    """Return the columns that a method fits, and how they stand for the user's variables."""
    series = runtime.cached(("selected", series), lambda: _varying_in_selection(series))
    if not by_indicators:
        return runtime.cached(("numbers", series), lambda: as_numbers(series))
    ordered = frozenset(series.names) if non_negative else settings.knowledge.signed_names
    return runtime.cached(("indicators", series, ordered), lambda: with_indicators(series, ordered))


def _varying_in_selection(series: Series) -> Series:
    """Say how many rows are selected, and drop the variables that stand still in them, as the mode itself does."""
    if series.selection is None:
        return series
    n_selected = np.count_nonzero(series.selection)
    if n_selected < MIN_WINDOWS:
        raise InputError(
            f"where selects {n_selected} of {series.n_rows:,} rows, and a fit needs {MIN_WINDOWS}: widen it"
        )
    if n_selected < series.n_rows:
        note = f"Explained only {n_selected:,} of {series.n_rows:,} rows (where). Their lags reach into the others."
        series = replace(series, notes=(*series.notes, note))
    low = np.full(series.n_vars, np.inf)
    high = -low
    for start, rows in series.chunks():
        rows = series.selected(start, rows)
        low = np.fmin(low, np.fmin.reduce(rows, initial=np.inf))
        high = np.fmax(high, np.fmax.reduce(rows, initial=-np.inf))
    still = [series.names[v] for v in np.flatnonzero(high <= low)]
    if not still:
        return series
    note = f"Dropped columns that are constant in the selected rows: {listing(still)}."
    if series.n_vars - len(still) < 2:
        raise InputError(f"{note} That leaves fewer than two variables: widen where.")
    return without_columns(series, still, note)


def _with_edges_read(settings: ProblemSettings, coding: Coding) -> tuple[ProblemSettings, tuple[str, ...]]:
    """Replace a file of edges by the pairs in it, and return what the reader says of it."""
    path = settings.knowledge.edges
    if not isinstance(path, str):
        return settings, ()
    listed = read_truth(path, coding.names, subject="graph")
    knowledge = settings.knowledge.model_copy(update={"edges": tuple(sorted(listed.pairs))})
    return settings.model_copy(update={"knowledge": knowledge}), listed.notes


def _is_too_wide(series: Series, nuisance: NuisanceOptions | None) -> bool:
    """Say whether the moments of all pairs are to be avoided. Latent factors that the user asks for need them."""
    asks_for_factors = nuisance is not None and nuisance.setting("drivers") not in ("auto", "none", 0)
    return series.n_vars > screening.SCREENED_ABOVE and not asks_for_factors


def _check_size(series: Series, max_lag: int, n_lags: int, screens: bool) -> None:
    windows = sum(max(stop - start - max_lag, 0) for start, stop in series.recordings)
    check_windows(windows, series.n_rows, max_lag)
    check_memory(series.n_vars, n_lags, screens)


def _automatic_lags(series: Series, least_lag: int, runtime: Runtime, far: bool, screens: bool) -> np.ndarray:
    from permsvar.preprocessing.lag import choose_lags

    near, lone = choose_lags(series, runtime, far=far, screen=screens)
    lags = np.union1d(np.arange(max(near, least_lag) + 1), np.array(lone, int))
    _check_size(series, int(lags[-1]), len(lags) - 1, screens)
    return lags


def _lone(lags: np.ndarray) -> tuple[int, ...]:
    """Return the lags beyond those that follow each other from 0."""
    return tuple(lags[lags > np.arange(len(lags))].tolist())


def _lag_note(lags: np.ndarray) -> str:
    lone = _lone(lags)
    skipping = f", with lags 0-{len(lags) - len(lone) - 1} and {listing(lone)} only" if lone else ""
    return f"Chose max_lag {lags[-1]} from the data{skipping}."


def _with_findings(problem: Problem, lag_is_given: bool) -> Problem:
    """Add the weights that change over time, and a note on any effect beyond a given lag."""
    from permsvar.preprocessing.change_points import MOST_VARIABLES, find_changes
    from permsvar.preprocessing.far_lags import far_candidates
    from permsvar.preprocessing.lag import sparse_var

    if problem.series.n_vars > MOST_VARIABLES:
        return problem
    notes = problem.notes
    with problem.runtime.observer.stage("changes"):
        bic, parents = sparse_var(problem)
        change_points = find_changes(problem, bic, parents)
        is_checked = lag_is_given and problem.series.n_vars <= FAR_HINTS
        if is_checked and (far := far_candidates(problem, bic, parents, problem.max_lag)):
            notes += (f"There are signs of an effect at lag {far[0]}, beyond max_lag: set max_lag to auto.",)
    return replace(problem, change_points=change_points, notes=notes)
