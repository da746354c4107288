"""`dense`: the classical recursive SVAR (Sims 1980), which selects nothing.

Each variable is regressed by least squares on all lags of all variables, and on those before it in the order within the
step. That is the reduced-form VAR with the Cholesky factor of its residuals' covariance.
"""

from dataclasses import replace

import numpy as np

from permsvar.core.errors import InputError
from permsvar.graph.estimate import Estimate
from permsvar.inference.refit import refit
from permsvar.links.prior import LinkPrior
from permsvar.problem import Problem
from permsvar.problem.knowledge import Knowledge
from permsvar.regression.residuals import residuals_of
from permsvar.regression.score import bic_score
from permsvar.stats.parents import flatten
from permsvar.structure.structure import Structure

UNORDERED = "Within a step, each variable may drive those in later columns. Give order if that is not so."


def fit_dense(problem: Problem, knowledge: Knowledge) -> Estimate:
    """Fit every edge that the constraints require, which under `dense` is every one that they allow."""
    parents = flatten(problem.constraints.required)
    n_weights = int(parents.sum(axis=1).max())
    if problem.n_windows <= n_weights + 2:
        raise InputError(
            f"A dense fit has {n_weights:,} weights in an equation, but only {problem.n_windows:,} usable rows: "
            "lower max_lag, keep fewer variables, or leave out dense."
        )
    variables = problem.variables
    positions = np.argsort(knowledge.full_order(variables.names))[variables.owner]
    order = np.argsort(np.append(positions, [-1] * problem.n_factors), kind="stable")
    notes = () if knowledge.order else (UNORDERED,)
    structure = Structure(order, parents, candidates=parents, is_trained=True, notes=notes)
    estimate = refit(problem, LinkPrior(problem, bic_score(problem)), structure, resamples=0)
    return replace(estimate, undecided=None, noise=_cholesky_noise(problem, estimate))


def _cholesky_noise(problem: Problem, estimate: Estimate) -> np.ndarray:
    """Return the innovations' standard deviations, with the degrees of freedom of the reduced form.

    Those count the constant and the lagged weights, but not the same-step ones.
    """
    noise = residuals_of(problem, estimate.selected, estimate.weights).noise
    reduced_form_df = problem.n_windows - 1 - estimate.selected[1:].sum(axis=(0, 2))
    structural_df = reduced_form_df - estimate.selected[0].sum(axis=1)
    return noise * np.sqrt(structural_df / reduced_form_df)
