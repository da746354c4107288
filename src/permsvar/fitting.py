"""The one way from a series to a graph, shared by the estimator and every command."""

from dataclasses import replace

import numpy as np

from permsvar.baselines import fit_baseline
from permsvar.core.errors import InputError
from permsvar.core.limits import check_memory, check_windows
from permsvar.core.runtime import Runtime
from permsvar.graph.estimate import Estimate
from permsvar.methods.settings import FitSettings, ModelOptions
from permsvar.problem import Problem
from permsvar.result import CausalGraph
from permsvar.scoring.build import build_graph
from permsvar.series.moments import column_statistics
from permsvar.series.series import Series
from permsvar.series.transform import rescale


def fit_graph(series: Series, settings: FitSettings, runtime: Runtime | None = None) -> CausalGraph:
    """Fit the graph of a series with the method that the settings name."""
    problem = pose(series, settings, runtime or Runtime())
    estimate = _estimate(problem, settings.model)
    if settings.model.size_prior:
        estimate = replace(estimate, scores=_favour_large_effects(estimate.scores, series))
    chosen = [f"Chose max_lag {problem.max_lag} from the data."] if settings.max_lag == "auto" else []
    notes = (*chosen, *problem.gaps.notes, *estimate.notes)
    return build_graph(problem, replace(estimate, notes=notes), settings.model.method)


def pose(series: Series, settings: FitSettings, runtime: Runtime) -> Problem:
    """Change the scale, settle the lag, and check that the fit can work."""
    if series.n_vars < 2:
        raise InputError(f"a graph needs at least two variables, and there is only {series.names[0]!r}: add columns")
    scaled, scale, original = runtime.cached(("scale", series, settings.scale), lambda: rescale(series, settings.scale))
    if isinstance(settings.max_lag, int):
        max_lag = settings.max_lag
    else:
        from permsvar.scoring.lag import choose_lag

        max_lag = max(choose_lag(scaled, runtime), settings.knowledge.longest_lag)
    check_windows(sum(max(stop - start - max_lag, 0) for start, stop in scaled.recordings), scaled.n_rows, max_lag)
    check_memory(scaled.n_vars, max_lag)
    constraints = settings.knowledge.constraints(scaled.names, max_lag, settings.model.non_negative)
    problem = Problem(scaled, max_lag, constraints, settings.seed, runtime, scale, original)
    check_windows(problem.n_windows, scaled.n_rows, max_lag)
    return problem


def _favour_large_effects(scores: np.ndarray, series: Series) -> np.ndarray:
    """Weigh each pair by its effect's share of all flow, the chance that a random stream ends there."""
    sizes = np.abs(column_statistics(series)[0])
    return (scores + 0.1 * scores.mean()) * (sizes / max(sizes.sum(), 1e-300))[:, None]


def _estimate(problem: Problem, options: ModelOptions) -> Estimate:
    """Run a method. Each is imported on use, as torch and numba take seconds to load."""
    if options.method == "refined":
        from permsvar.methods.refined import fit_refined

        return fit_refined(problem, options)
    if options.method == "paper":
        from permsvar.methods.paper import fit_paper

        return fit_paper(problem, options)
    if options.method == "nonlinear":
        from permsvar.methods.nonlinear import fit_nonlinear

        return fit_nonlinear(problem, options)
    return fit_baseline(options.method, problem)
