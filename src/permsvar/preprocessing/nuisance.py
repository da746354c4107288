"""Setting apart what series merely share, so that it cannot pass for links between them."""

from dataclasses import replace

from permsvar.core.limits import MIN_WINDOWS
from permsvar.core.runtime import Runtime
from permsvar.core.threads import plain_blas
from permsvar.preprocessing import factors
from permsvar.preprocessing.far_lags import FURTHEST
from permsvar.preprocessing.options import DRIVER_LAGS, NuisanceOptions, ProblemSettings
from permsvar.preprocessing.outliers import rare_events, without_glitches, without_outliers
from permsvar.preprocessing.probes import probes_of
from permsvar.preprocessing.removal import fit_background, without_background
from permsvar.preprocessing.terms import describe, find_terms
from permsvar.preprocessing.volatility import STEPPED, in_steps, volatility_weights
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.problem.imputations import Imputations
from permsvar.series.deterministic import DeterministicTerms
from permsvar.series.series import Series

VOLATILITY = "The noise grows and shrinks in the series together, so wild spells count for less (model.volatility)."


def remove_nuisance(
    series: Series, settings: ProblemSettings, shared: NuisanceOptions, runtime: Runtime
) -> tuple[Series, DeterministicTerms | None, Imputations | None, tuple[str, ...]]:
    """Return the series without its outliers and background, with its windows' weights and a column for each driver."""
    notes: tuple[str, ...] = ()
    background = imputations = None
    with runtime.observer.stage("shared"):
        if (far := shared.setting("outliers")) != "none":
            series, notes = without_outliers(series, None if far == "auto" else far)
        notes += rare_events(series) if shared.shared else ()
        if any(shared.setting(name) != "none" for name in ("cycles", "trend", "shifts", "levels", "volatility")):
            probes = _weighted(probes_of(series), shared)
            series, glitches = without_glitches(series, probes) if far == "auto" else (series, ())
            if glitches:
                notes += glitches
                probes = _weighted(probes_of(series), shared)
            series, background = _without_background(series, probes, shared)
        notes += describe(series, background) if background else ()
        if series.weights is not None:
            notes += (VOLATILITY,)
            series = replace(series, weights=in_steps(series.weights)) if series.n_vars > STEPPED else series
        count = shared.setting("drivers")
        if count not in ("none", 0) and (count != "auto" or factors.FEWEST_MOVED <= series.n_vars <= factors.WIDEST):
            reach = settings.max_lag if isinstance(settings.max_lag, int) else FURTHEST
            lag = min(DRIVER_LAGS, reach)
            problem = Problem(series, lag, Constraints.free(series.n_vars, lag), settings.seed, runtime)
            if problem.n_windows >= 5 * MIN_WINDOWS:
                with plain_blas():
                    series, imputations = factors.with_drivers(problem, None if count == "auto" else count, reach)
    return series, background, imputations, notes


def _weighted(probes: Series, shared: NuisanceOptions) -> Series:
    return probes if shared.setting("volatility") == "none" else replace(probes, weights=volatility_weights(probes))


def _without_background(
    series: Series, probes: Series, shared: NuisanceOptions
) -> tuple[Series, DeterministicTerms | None]:
    """Wild spells blur the background and the background hides calm ones, so the weights are found before and after."""
    terms, own, rest = find_terms(probes, shared)
    if not terms and not own:
        return replace(series, weights=probes.weights), None
    series = replace(series, weights=_weighted(rest, shared).weights)
    background = fit_background(series, terms, own)
    if not own and not background.weights.any():
        return series, None
    return without_background(series, background), background
