"""The table of diagnostics: the residual checks, with those of the sample size, change points and roots."""

from collections.abc import Sequence

import numpy as np

from permsvar.core.errors import InputError
from permsvar.core.words import counted
from permsvar.graph.estimate import Finding
from permsvar.graph.model import Diagnostic, Model
from permsvar.graph.system import spectral_radius
from permsvar.problem import Problem
from permsvar.series.clock import spell_row

#: The check of roots comes after those of the rows, autocorrelation, dependence and stationarity.
ROOTS_POSITION = 4
#: A message describes at most this many change points.
MAX_CHANGE_POINTS = 3


def diagnose(problem: Problem, model: Model, findings: Sequence[Finding]) -> tuple[Diagnostic, ...]:
    """Return every check in the order in which users see them. `findings` are those of the residuals."""
    by_name = {finding.check: Diagnostic(finding.check, finding.passed, finding.message) for finding in findings}
    message = _describe_change_points(problem, model)
    if message:
        stationarity = by_name["stationarity"]
        if not stationarity.passed:
            message += f" {stationarity.message}"
        by_name["stationarity"] = Diagnostic("stationarity", False, message)

    diagnostics = [_check_sample_size(model, len(problem.lags)), *by_name.values()]
    if model.mechanism is None:
        diagnostics.insert(ROOTS_POSITION, _check_roots(model))
    return tuple(diagnostics)


def _describe_change_points(problem: Problem, model: Model) -> str:
    """Say which coefficients change, and when, or return an empty string.

    A change of sign is reported even for a pair with no edge, as the two periods may cancel in the fit.
    """
    linked_pairs = set(zip(model.edges.effect, model.edges.cause, strict=True))
    sentences = []
    for change in problem.change_points:
        is_linked = (change.effect, change.cause) in linked_pairs
        if not is_linked and not change.reverses:
            continue
        subject = f"The effect of {model.names[change.cause]} on {model.names[change.effect]} at lag {change.lag}"
        if change.lag == 0 and not is_linked:
            subject += ", or the reverse,"
        verb = "changes sign" if change.reverses else "changes"
        when = spell_row(problem.series, change.row)
        sentences.append(f"{subject} {verb} near {when}, from {change.before:+.3g} to {change.after:+.3g}.")
    if not sentences:
        return ""
    advice = "One weight stands for both periods: fit the rows before and after apart."
    return " ".join([*sentences[:MAX_CHANGE_POINTS], advice])


def _check_sample_size(model: Model, n_lags: int) -> Diagnostic:
    """Ask for 100 rows, 10 for each parent of the largest equation, and min(p, 50 log p) to select among p columns."""
    max_parents = int(np.bincount(model.edges.effect, minlength=1).max())
    n_candidates = model.n_vars * n_lags
    for_selection = min(n_candidates, round(50 * np.log(n_candidates)))
    needed = max(100, 10 * max_parents, for_selection)
    available = f"{counted(model.n_windows, 'usable row')} for {n_candidates:,} candidate causes of each variable"
    if model.n_windows >= needed:
        return Diagnostic("rows", True, f"There are {available}.")
    message = (
        f"There are only {available}, and about {needed:,} are needed. Weak edges will be missed and weights are "
        "rough: add rows, or reduce the variables or max_lag."
    )
    return Diagnostic("rows", False, message)


def _check_roots(model: Model) -> Diagnostic:
    """Check that every eigenvalue of the VAR's companion matrix lies inside the unit circle."""
    try:
        radius = spectral_radius(model.edges, model.n_vars)
    except InputError as error:  # I − B₀ is singular, so there is no reduced form
        return Diagnostic("stability", False, str(error))
    if radius < 1 - 1e-9:
        shown = min(radius, 0.9999)  # never rounded up to 1
        return Diagnostic("stability", True, f"Disturbances die out: the largest root is {shown:.4g}.")
    message = (
        f"The fitted system is unstable (largest root {radius:.4g}): disturbances never die out, so long forecasts "
        "and long-run effects mean nothing. Try differences or logarithms."
    )
    return Diagnostic("stability", False, message)
