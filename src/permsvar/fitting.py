"""The one way from a series to a graph, shared by the estimator and every command."""

from dataclasses import replace

import numpy as np

from permsvar.baselines import fit_baseline
from permsvar.core.runtime import Runtime
from permsvar.core.threads import plain_blas
from permsvar.core.words import listing
from permsvar.graph.estimate import Estimate
from permsvar.inference.build import build_graph
from permsvar.methods.settings import FitSettings, ModelOptions
from permsvar.preprocessing.pipeline import preprocess
from permsvar.problem import Problem
from permsvar.result import CausalGraph
from permsvar.series.moments import column_statistics
from permsvar.series.series import Series

#: The methods that set apart what series share.
SHARING = ("refined", "smooth", "nonlinear")
#: A product of the series with itself that takes fewer multiplications is not worth a second thread.
SMALL = 10**8


def fit_graph(series: Series, settings: FitSettings, runtime: Runtime | None = None) -> CausalGraph:
    """Fit the graph of a series with the method that the settings name."""
    with plain_blas(settings.model.method in SHARING and series.n_vars**2 * series.n_rows < SMALL):
        return _fit(series, settings, runtime or Runtime())


def _fit(series: Series, settings: FitSettings, runtime: Runtime) -> CausalGraph:
    shared = settings.model if settings.model.method in SHARING else None
    problem = preprocess(series, settings, runtime, settings.model.non_negative, shared)
    estimate = _estimate(problem, settings.model)
    if (
        settings.model.method == "refined"
        and not settings.model.polish_steps
        and (keys := problem.runtime.trainer.passed())
    ):
        unused = f"Method refined trains nothing, so it did not use trainer.{listing(keys)}."
        estimate = replace(estimate, notes=(*estimate.notes, unused))
    if settings.model.size_prior:
        estimate = replace(estimate, scores=_favour_large_effects(estimate.scores, series))
    return build_graph(problem, estimate, settings.model.method)


def _favour_large_effects(scores: np.ndarray, series: Series) -> np.ndarray:
    """Weigh each pair by its effect's share of all flow, the chance that a random stream ends there."""
    sizes = np.pad(np.abs(column_statistics(series)[0]), (0, len(scores) - series.n_vars))
    return (scores + 0.1 * scores.mean()) * (sizes / max(sizes.sum(), 1e-300))[:, None]


def _estimate(problem: Problem, options: ModelOptions) -> Estimate:
    """Run a method. Each is imported on use, as torch and numba take seconds to load."""
    if options.method == "refined":
        from permsvar.methods.refined import fit_refined

        return fit_refined(problem, options)
    if options.method == "smooth":
        from permsvar.methods.smooth import fit_smooth

        return fit_smooth(problem, options)
    if options.method == "paper":
        from permsvar.methods.paper import fit_paper

        return fit_paper(problem, options)
    if options.method == "nonlinear":
        from permsvar.methods.nonlinear import fit_nonlinear

        return fit_nonlinear(problem, options)
    return fit_baseline(options.method, problem)
