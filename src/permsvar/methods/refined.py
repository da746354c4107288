"""`method: refined`: the order comes from a discrete search."""

import numpy as np

from permsvar.graph.estimate import Estimate
from permsvar.inference.conclusion import coarse, conclude, score_of
from permsvar.links.features.table import FittedLinks
from permsvar.methods.settings import ModelOptions
from permsvar.problem import Problem
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.parents import unflatten
from permsvar.structure.candidates import build_space
from permsvar.structure.order import TIE
from permsvar.structure.search import OrderSearch, follow, search
from permsvar.structure.structure import Structure


def fit_refined(problem: Problem, options: ModelOptions) -> Estimate:
    """Search the order, and draw the graph that goes with it."""
    finder = OrderSearch(options.restarts, problem.seed)
    bic = score_of(problem, finder)
    return conclude(problem, bic, _search(problem, coarse(bic), options), finder, options)


def _search(problem: Problem, bic: GaussianBICScore, options: ModelOptions) -> Structure:
    """Search, let gradient training go on from the result if asked, and return the better-scoring of the two."""
    observer, rounds = problem.runtime.observer, search(bic, options.restarts, problem.seed)
    for step, found in enumerate(rounds):
        observer.log({"search/score": found.score, "search/edges": found.parents.sum()}, step)
        if observer.wants_graphs:
            scores = FittedLinks.of(bic, found.parents, problem.lags).overall
            observer.graph("search", scores, scores > 0, step)
    found = rounds[-1]
    if not options.polish_steps:
        return found
    from permsvar.methods.paper import polish

    order = polish(problem, found.order, unflatten(bic.weights(found.parents)), options.polish_steps, options)
    space = build_space(bic.cov, found.candidates, bic.constraints, bic.count, bic.penalty)
    polished = follow(bic, space, np.asarray(order))
    observer.log({"polish/score": polished.score})
    return polished if polished.score < found.score - TIE * bic.penalty else found
