"""The one way from a series to a graph, shared by the estimator and every command.

    Series ─ preprocess ─▶ Problem ─ link_prior ─▶ LinkPrior ─ fit ─▶ Structure ─ refit ─▶ Estimate ─▶ CausalGraph

`link_prior` is `pair_evidence` and then `link_probabilities`. The fit is a search for `refined`, and training for
`smooth`. The other methods go from a Problem straight to an Estimate. No stage calls a later one or changes its input.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from permsvar.baselines import BASELINES, fit_baseline
from permsvar.core.runtime import Runtime
from permsvar.core.threads import plain_blas
from permsvar.graph.estimate import Estimate
from permsvar.inference.build import build_graph
from permsvar.inference.refit import refit
from permsvar.links.prior import link_prior
from permsvar.methods import retired
from permsvar.methods.dense import fit_dense
from permsvar.methods.plugins import fit_plugin
from permsvar.methods.refined import Search
from permsvar.methods.settings import FitSettings
from permsvar.preprocessing.pipeline import code_variables, preprocess
from permsvar.problem import Problem
from permsvar.result import CausalGraph
from permsvar.series.coding import Coding
from permsvar.series.series import Series

if TYPE_CHECKING:
    from permsvar.datamodules.feeding import ProblemDataModule
    from permsvar.methods.smooth import Training

#: The methods that remove nuisance terms first. The published ones fit the series as it is.
REMOVE_NUISANCE = ("refined", "smooth", "nonlinear")
#: A product of the series with itself that takes fewer multiplications is not worth a second thread.
SMALL = 10**8


def fit_graph(
    series: Series, settings: FitSettings, runtime: Runtime | None = None, datamodule: "ProblemDataModule | None" = None
) -> CausalGraph:
    """Fit the graph of a series with the method that the settings name. A `datamodule` feeds its training."""
    options = settings.model
    with plain_blas(options.method in REMOVE_NUISANCE and series.n_vars**2 * series.n_rows < SMALL):
        problem = problem_of(series, settings, runtime or Runtime(), may_screen=True)
        estimate = estimate_of(problem, settings, datamodule)
        if options.size_prior:
            estimate = retired.favour_large_effects(estimate, columns_of(series, settings, problem.runtime)[0])
        return build_graph(problem, estimate, "dense" if settings.knowledge.dense else options.method)


def problem_of(series: Series, settings: FitSettings, runtime: Runtime, may_screen: bool = False) -> Problem:
    """Preprocess a series as its method needs. A dense fit removes only the nuisance terms that the user names."""
    options = settings.model
    if runtime.trainer.accelerator != "cpu":
        from permsvar.training.devices import moment_device

        runtime = replace(runtime, device=moment_device(runtime))
    nuisance = options if options.method in REMOVE_NUISANCE else None
    if settings.knowledge.dense:
        nuisance = options.model_copy(update={"shared": False})
    # Any other fit reads the moments of all pairs.
    may_screen &= options.method == "refined" and not options.polish_steps and not settings.knowledge.dense
    return preprocess(series, settings, runtime, options.non_negative, nuisance, may_screen)


def columns_of(series: Series, settings: FitSettings, runtime: Runtime) -> tuple[Series, Coding]:
    """Return the columns that `fit_graph` fits, in the data's units, and how they stand for the graph's variables."""
    options = settings.model
    return code_variables(series, settings, runtime, options.non_negative, options.method in REMOVE_NUISANCE)


def _estimate_with_prior(problem: Problem, method: "Search | Training") -> Estimate:
    prior = link_prior(method.problem, method.options, method.search_restarts)
    structure = method.fit(prior)
    return refit(problem, prior, structure, method.options.resamples)


def estimate_of(problem: Problem, settings: FitSettings, datamodule: "ProblemDataModule | None" = None) -> Estimate:
    """Run a method. Those that train are imported on use, as torch takes seconds to load."""
    options = settings.model
    if settings.knowledge.dense:
        return fit_dense(problem, settings.knowledge)
    if options.method == "refined":
        return _estimate_with_prior(problem, Search(problem, options))
    if options.method == "smooth":
        from permsvar.methods.smooth import Training

        return _estimate_with_prior(problem, Training(problem, options, datamodule))
    if options.method == "paper":
        from permsvar.methods.paper import fit_paper

        return fit_paper(problem, options, datamodule)
    if options.method == "nonlinear":
        from permsvar.methods.nonlinear import fit_nonlinear

        return fit_nonlinear(problem, options)
    if options.method in BASELINES:
        return fit_baseline(options.method, problem)
    return fit_plugin(options.method, options.init_args, problem)
