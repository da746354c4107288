"""Removing what series merely share, so that it cannot pass for links between them.

In order: outliers become missing, deterministic terms are subtracted, the rows get variance weights, and latent factors
join the series as columns.
"""

from dataclasses import replace

import numpy as np

from permsvar.core.limits import MIN_WINDOWS
from permsvar.core.runtime import Runtime
from permsvar.core.threads import plain_blas
from permsvar.preprocessing import factors
from permsvar.preprocessing.far_lags import MAX_FAR_LAG
from permsvar.preprocessing.imputation import impute_unmeasured
from permsvar.preprocessing.inputs import Input, Response, input_mask, near_switches, read_inputs
from permsvar.preprocessing.options import DRIVER_LAGS, NuisanceOptions, ProblemSettings
from permsvar.preprocessing.outliers import describe_rare_events, without_glitches, without_outliers
from permsvar.preprocessing.panels import short_panel_levels
from permsvar.preprocessing.probes import probes_of
from permsvar.preprocessing.removal import fit_terms, subtract_terms
from permsvar.preprocessing.term_wording import describe_terms
from permsvar.preprocessing.terms import find_terms
from permsvar.preprocessing.volatility import STEPPED_ABOVE, piecewise_constant, variance_weights
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.problem.imputations import Imputations
from permsvar.series.deterministic import DeterministicTerms
from permsvar.series.series import Series

VOLATILITY = "The noise grows and shrinks in the series together, so wild spells count for less (model.volatility)."
#: The settings that are decided on the probes.
PROBED = ("cycles", "trend", "shifts", "levels", "volatility")


def remove_nuisance(
    series: Series, settings: ProblemSettings, shared: NuisanceOptions, runtime: Runtime
) -> tuple[Series, DeterministicTerms | None, Imputations | None, tuple[str, ...]]:
    """Return the series to fit, the terms that were subtracted, the latent factors' draws, and notes for the user."""
    notes: tuple[str, ...] = ()
    deterministic = None
    with runtime.observer.stage("shared"):
        outliers = shared.setting("outliers")
        if outliers != "none":
            series, notes = without_outliers(series, None if outliers == "auto" else outliers)
        if shared.shared:
            notes += describe_rare_events(series)

        is_probed = any(shared.setting(name) != "none" for name in PROBED)
        if is_probed and not (is_input := input_mask(series)).all():
            inputs = read_inputs(series, is_input)
            probes = _with_weights(probes_of(series, np.flatnonzero(~is_input)), inputs, shared)
            if outliers == "auto":
                series, glitch_notes = without_glitches(series, probes)
                if glitch_notes:
                    notes += glitch_notes
                    probes = _with_weights(probes_of(series, np.flatnonzero(~is_input)), inputs, shared)
            series, deterministic = _detrend_and_weight(series, probes, is_input, inputs, shared)
        if deterministic:
            notes += describe_terms(series, deterministic)

        if series.weights is not None:
            notes += (VOLATILITY,)
            if series.n_vars > STEPPED_ABOVE:
                series = replace(series, weights=piecewise_constant(series.weights))

        series, imputation_notes = impute_unmeasured(series, settings.seed)
        notes += imputation_notes
        series, imputations = _with_factors(series, settings, shared, runtime)
    return series, deterministic, imputations, notes


def _with_weights(probes: Series, inputs: list[Input], shared: NuisanceOptions) -> Series:
    if shared.setting("volatility") == "none":
        return probes
    return replace(probes, weights=variance_weights(probes, near_switches(inputs, probes.n_rows)))


def _detrend_and_weight(
    series: Series, probes: Series, is_input: np.ndarray, inputs: list[Input], shared: NuisanceOptions
) -> tuple[Series, DeterministicTerms | None]:
    """Return the series less its deterministic terms and with its variance weights, and those terms."""
    panel = None if shared.setting("levels") == "none" else short_panel_levels(series)
    if panel and panel.differ:
        shared = shared.model_copy(update={"levels": "each"})
    posteriors, fixed_effects, residuals = find_terms(probes, shared, inputs)
    if not posteriors and not fixed_effects:
        return replace(series, weights=probes.weights), None
    # The terms hide calm spells, so estimate the variance weights again after detrending.
    series = replace(series, weights=_with_weights(residuals, inputs, shared).weights)
    if not fixed_effects and all(isinstance(term, Response) for term in posteriors):
        return series, None
    deterministic = fit_terms(series, posteriors, fixed_effects, is_input)
    if not fixed_effects and not deterministic.terms:
        return series, None
    if panel and fixed_effects == "level":
        without_levels = replace(deterministic, levels=np.zeros((1, series.n_vars)))
        if deterministic.terms:
            panel = short_panel_levels(subtract_terms(series, without_levels))
        deterministic = replace(deterministic, levels=panel.levels) if panel else deterministic
    return subtract_terms(series, deterministic), deterministic


def _with_factors(
    series: Series, settings: ProblemSettings, shared: NuisanceOptions, runtime: Runtime
) -> tuple[Series, Imputations | None]:
    """Add latent factors, if the settings and the size of the series allow them."""
    wanted = shared.setting("drivers")
    if wanted in ("none", 0):
        return series, None
    if wanted == "auto" and not factors.MIN_LOADED <= series.n_vars <= factors.MAX_VARIABLES:
        return series, None

    longest_lag = settings.max_lag if isinstance(settings.max_lag, int) else MAX_FAR_LAG
    lag = min(DRIVER_LAGS, longest_lag)
    problem = Problem(series, lag, Constraints.free(series.n_vars, lag), settings.seed, runtime)
    if problem.n_windows < 5 * MIN_WINDOWS:
        return series, None
    with plain_blas():
        return factors.with_latent_factors(problem, None if wanted == "auto" else wanted, longest_lag)
