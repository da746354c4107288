"""Misspecification tests: do the residuals behave like independent, stationary innovations?

There is a module for each of four checks: `autocorrelation`, `dependence`, `stationarity` and `linearity`.
A violation must be both significant, after a Bonferroni correction, and large enough to matter. The first keeps short
or wide data quiet, and the second long data.
"""

from functools import partial

import numpy as np

from permsvar.core.threads import is_heavy, parallel_map
from permsvar.graph.estimate import Finding
from permsvar.problem import Problem
from permsvar.regression.checks.autocorrelation import check_autocorrelation
from permsvar.regression.checks.dependence import check_dependence
from permsvar.regression.checks.inputs import CheckInputs
from permsvar.regression.checks.linearity import check_linearity
from permsvar.regression.checks.stationarity import check_stationarity
from permsvar.regression.equations import gather, in_data_units, least_squares
from permsvar.regression.residuals import Residuals, residuals_of
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.parents import unflatten


def check_parents(problem: Problem, bic: GaussianBICScore, parents: np.ndarray) -> tuple[Finding, ...]:
    """Fit an (effect, column) mask of parents by least squares, and check the residuals."""
    if problem.gaps.bridged or problem.observed_mask:
        # Imputed rows would bias the coefficients, and the bias would look like misspecification.
        equations = gather(problem, bic, parents, np.zeros_like(parents))
        standardised = least_squares(bic, equations)
    else:
        standardised = bic.weights(parents)
    coefficients = in_data_units(standardised, parents, problem.moments.scale)
    with problem.runtime.observer.stage("checks"):
        residuals = residuals_of(problem, unflatten(parents), coefficients)
        return check_residuals(problem, residuals)


def check_residuals(problem: Problem, residuals: Residuals) -> tuple[Finding, ...]:
    """Return the finding of each check. That of linearity is left out for a nonlinear model."""
    inputs = CheckInputs.of(residuals)
    lag_order = len(problem.lags) - len(problem.lone_lags) - 1
    with_change_point = {change.effect for change in problem.change_points}
    checks = [
        partial(check_autocorrelation, inputs, lag_order),
        partial(check_dependence, inputs),
        partial(check_stationarity, inputs, with_change_point),
    ]
    if residuals.is_linear:
        checks.append(partial(check_linearity, inputs))
    heavy = is_heavy(*residuals.sample.rows.shape)
    findings = parallel_map(lambda k: checks[k](), len(checks), problem.runtime, "checks/each", heavy=heavy)
    return tuple(findings)
