"""`method: refined`: the order comes from a discrete search."""

import numpy as np

from permsvar.graph.estimate import Estimate
from permsvar.methods.settings import ModelOptions
from permsvar.problem import Problem
from permsvar.scoring.conclusion import coarse, conclude, task_of
from permsvar.scoring.pairs.features import Fit
from permsvar.scoring.regressions import Task
from permsvar.scoring.rules import unflatten
from permsvar.scoring.structure import Structure
from permsvar.search.candidates import build_space
from permsvar.search.order import TIE
from permsvar.search.rounds import OrderSearch, follow, search


def fit_refined(problem: Problem, options: ModelOptions) -> Estimate:
    """Search the order, and draw the graph that goes with it."""
    finder = OrderSearch(options.restarts, problem.seed)
    task = task_of(problem, finder)
    return conclude(problem, task, _search(problem, coarse(task), options), finder, options)


def _search(problem: Problem, task: Task, options: ModelOptions) -> Structure:
    """Search, let gradient training go on from the result if asked, and return the better-scoring of the two."""
    observer, rounds = problem.runtime.observer, search(task, options.restarts, problem.seed)
    for step, found in enumerate(rounds):
        observer.log({"search/score": found.score, "search/edges": found.parents.sum()}, step)
        if observer.wants_graphs:
            scores = Fit.of(task, found.parents, problem.lags).overall
            observer.graph("search", scores, scores > 0, step)
    found = rounds[-1]
    if not options.polish_steps:
        return found
    from permsvar.methods.paper import polish

    order = polish(problem, found.order, unflatten(task.weights(found.parents)), options.polish_steps, options)
    space = build_space(task.cov, found.candidates, task.rules, task.count, task.penalty)
    polished = follow(task, space, np.asarray(order))
    observer.log({"polish/score": polished.score})
    return polished if polished.score < found.score - TIE * task.penalty else found
