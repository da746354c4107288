"""Setting apart what series merely share, so that it cannot pass for links between them."""

from dataclasses import replace

from permsvar.core.limits import MIN_WINDOWS
from permsvar.core.runtime import Runtime
from permsvar.core.threads import plain_blas
from permsvar.posing import drivers
from permsvar.posing.background import describe, find_terms
from permsvar.posing.far_lags import FURTHEST
from permsvar.posing.options import DRIVER_LAGS, ProblemSettings, SharedOptions
from permsvar.posing.outliers import rare_events, without_glitches, without_outliers
from permsvar.posing.probes import probes_of
from permsvar.posing.removal import fit_background, without_background
from permsvar.posing.volatility import STEPPED, in_steps, volatility_weights
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.problem.redraws import Redraws
from permsvar.series.background import Background
from permsvar.series.series import Series

VOLATILITY = "The noise grows and shrinks in the series together, so wild spells count for less (model.volatility)."


def set_apart(
    series: Series, settings: ProblemSettings, shared: SharedOptions, runtime: Runtime
) -> tuple[Series, Background | None, Redraws | None, tuple[str, ...]]:
    """Return the series without its outliers and background, with its windows' weights and a column for each driver."""
    notes: tuple[str, ...] = ()
    background = redraws = None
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
        if count not in ("none", 0) and (count != "auto" or drivers.FEWEST_MOVED <= series.n_vars <= drivers.WIDEST):
            reach = settings.max_lag if isinstance(settings.max_lag, int) else FURTHEST
            lag = min(DRIVER_LAGS, reach)
            problem = Problem(series, lag, Constraints.free(series.n_vars, lag), settings.seed, runtime)
            if problem.n_windows >= 5 * MIN_WINDOWS:
                with plain_blas():
                    series, redraws = drivers.with_drivers(problem, None if count == "auto" else count, reach)
    return series, background, redraws, notes


def _weighted(probes: Series, shared: SharedOptions) -> Series:
    return probes if shared.setting("volatility") == "none" else replace(probes, weights=volatility_weights(probes))


def _without_background(series: Series, probes: Series, shared: SharedOptions) -> tuple[Series, Background | None]:
    """Wild spells blur the background and the background hides calm ones, so the weights are found before and after."""
    terms, own, rest = find_terms(probes, shared)
    if not terms and not own:
        return replace(series, weights=probes.weights), None
    series = replace(series, weights=_weighted(rest, shared).weights)
    background = fit_background(series, terms, own)
    if not own and not background.weights.any():
        return series, None
    return without_background(series, background), background
