"""The checks as users see them: those of the residuals, and those of the fitted graph itself."""

from collections.abc import Sequence

import numpy as np

from permsvar.core.errors import InputError
from permsvar.core.words import counted
from permsvar.graph.estimate import Finding
from permsvar.graph.model import Diagnostic, Model
from permsvar.graph.system import spectral_radius
from permsvar.problem import Problem
from permsvar.series.clock import spell_row


def diagnose(problem: Problem, model: Model, findings: Sequence[Finding]) -> tuple[Diagnostic, ...]:
    """Return every check as users see it: those of the residuals, and those of the fitted graph itself."""
    found = {finding.check: Diagnostic(*finding[:3]) for finding in findings}
    if changes := _changes(problem, model):
        earlier = "" if found["stationarity"].passed else f" {found['stationarity'].message}"
        found["stationarity"] = Diagnostic("stationarity", False, changes + earlier)
    stability = [_stability(model)] if model.mechanism is None else []
    checks = [_rows(model, len(problem.lags)), *found.values()]
    return (*checks[:4], *stability, *checks[4:])


def _changes(problem: Problem, model: Model) -> str:
    """Say which links change, and when."""
    linked, sentences = set(zip(model.edges.effect, model.edges.cause, strict=True)), []
    for effect, cause, lag, row, before, after, reverses in problem.change_points:
        if reverses or (effect, cause) in linked:
            sentences.append(
                f"The effect of {model.names[cause]} on {model.names[effect]} at lag {lag}"
                f"{', or the reverse,' * (not lag and (effect, cause) not in linked)} changes "
                f"{'sign ' * reverses}near {spell_row(problem.series, row)}, from {before:+.3g} to {after:+.3g}."
            )
    cure = " One weight stands for both periods: fit the rows before and after apart."
    return " ".join(sentences[:3]) + cure * bool(sentences)


def _rows(model: Model, n_lags: int) -> Diagnostic:
    parents = int(np.bincount(model.edges.effect, minlength=1).max())
    candidates = model.n_vars * n_lags
    needed = max(100, 10 * parents, min(candidates, round(50 * np.log(candidates))))
    have = f"{counted(model.n_windows, 'usable row')} for {candidates:,} candidate causes of each variable"
    if model.n_windows >= needed:
        return Diagnostic("rows", True, f"There are {have}.")
    return Diagnostic(
        "rows",
        False,
        f"There are only {have}, and about {needed:,} are needed. Weak edges will be missed and weights are rough: "
        "add rows, or reduce the variables or max_lag.",
    )


def _stability(model: Model) -> Diagnostic:
    try:
        radius = spectral_radius(model.edges, model.n_vars)
    except InputError as error:
        return Diagnostic("stability", False, str(error))
    if radius < 1 - 1e-9:
        return Diagnostic("stability", True, f"Disturbances die out: the largest root is {min(radius, 0.9999):.4g}.")
    return Diagnostic(
        "stability",
        False,
        f"The fitted system is unstable (largest root {radius:.4g}): disturbances never die out, so long forecasts "
        "and long-run effects mean nothing. Try differences or logarithms.",
    )
