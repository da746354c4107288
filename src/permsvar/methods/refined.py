"""`method: refined`: search the order, check the model, select edges, and refit them with their uncertainty."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from permsvar.graph.estimate import Estimate
from permsvar.problem import Problem
from permsvar.search.confidence import gather, refit, stabilities
from permsvar.search.evidence import weigh
from permsvar.search.flukes import without_flukes
from permsvar.search.order import TIE, positions
from permsvar.search.required import with_required_pairs
from permsvar.search.sample import Sample
from permsvar.search.selection import Selection, select
from permsvar.search.space import Rules, unflatten
from permsvar.search.stepwise import FORCED
from permsvar.search.structure import Structure, follow, search
from permsvar.search.task import Task, edge_penalty
from permsvar.search.views import sparse_view

if TYPE_CHECKING:
    from permsvar.settings import ModelOptions

#: The first search ignores a parent that explains less than this share of the variance left. In a long real series
#: nearly everything is significant, and the search would spend minutes on edges that the cut then removes.
NEGLIGIBLE = 0.001


def fit_refined(problem: Problem, options: "ModelOptions") -> Estimate:
    """Fit the refined method. docs/refined.md describes each stage and what it adds."""
    moments, observer = problem.moments, problem.runtime.observer
    penalty = edge_penalty(moments.count, len(moments.mean))
    task = Task(moments.covariance(), moments.count, penalty, Rules.of(problem.constraints), problem.runtime)
    task = with_required_pairs(task, problem.constraints.required_pairs)
    coarse = replace(task, penalty=max(penalty, NEGLIGIBLE * moments.count))
    found = _search(problem, coarse, options)
    with observer.stage("flukes"):
        sample = Sample.of(problem)
        found = without_flukes(task, sample, found)
    evidence = weigh(task, sample, found.parents)
    with observer.stage("select"):
        selection = select(task, sample, found, evidence, options, problem.seed)
    observer.log({"select/faults": len(selection.faults), "select/edges": selection.parents.sum()})
    estimate = _finish(problem, sample, selection, options.resamples)
    scores, pairs = evidence.scores / (1 + evidence.scores), np.any(estimate.selected, axis=0)
    if not selection.faults:
        # Significance is the better evidence where the model holds.
        scores = (scores + pairs) / 2
    observer.graph("select", scores, pairs)
    return replace(estimate, scores=scores, notes=(*_notes(selection.faults), *estimate.notes))


def _search(problem: Problem, task: Task, options: "ModelOptions") -> Structure:
    """Search, let gradient training go on from the result if asked, and return the better-scoring of the two."""
    observer, rounds = problem.runtime.observer, search(task, options.restarts, problem.seed)
    for step, found in enumerate(rounds):
        observer.log({"search/score": found.score, "search/edges": found.parents.sum()}, step)
        if observer.wants_graphs:
            observer.graph("search", sparse_view(task, found.parents), np.any(unflatten(found.parents), axis=0), step)
    found = rounds[-1]
    if not options.polish_steps:
        return found
    from permsvar.methods.paper import polish

    order = polish(problem, found.order, unflatten(task.weights(found.parents)), options.polish_steps, options)
    polished = follow(task, found.space, np.asarray(order))
    observer.log({"polish/score": polished.score})
    return polished if polished.score < found.score - TIE * task.penalty else found


def _finish(problem: Problem, sample: Sample, selection: Selection, resamples: int) -> Estimate:
    """Refit the selection and return it in the data's units, with no scores yet."""
    task, d, scale = selection.task, selection.task.n_vars, problem.moments.scale
    rivals, position = selection.rivals.copy(), positions(task.causes_first(selection.parents[:, :d]))
    rivals[:, :d] &= position[:, None] > position
    equations = gather(problem, task, selection.parents, rivals)
    weights, covariances = refit(problem, task, sample, equations)
    if (idle := equations.parents & (weights == 0) & (task.rules.role != FORCED)).any():
        # A weight that its sign holds at zero is no edge.
        equations = replace(equations, parents=equations.parents & ~idle)
        weights, covariances = refit(problem, task, sample, equations)
    stability = None
    if resamples:
        stability = unflatten(stabilities(problem, task, equations, weights, selection.needed, resamples))
    units = scale[:, None] / np.tile(scale, problem.max_lag + 1)
    factors = [row[found] for row, found in zip(units, equations.parents, strict=True)]
    undecided = np.zeros(problem.constraints.allowed.shape, bool)
    undecided[0] = selection.undecided & equations.parents[:, :d]
    notes = ("Each equation was refitted on its own observed rows: no bridged value enters a weight.",)
    return Estimate(
        selected=unflatten(equations.parents),
        scores=np.zeros((d, d)),
        weights=unflatten(weights * units),
        covariances=[cov * np.outer(factor, factor) for cov, factor in zip(covariances, factors, strict=True)],
        stability=stability,
        undecided=undecided,
        notes=notes if problem.gaps.bridged else (),
    )


def _notes(faults: tuple[str, ...]) -> tuple[str, ...]:
    if not faults:
        return ()
    listed = " and ".join(filter(None, [", ".join(faults[:-1]), faults[-1]]))
    return (
        f"The residuals {listed}, so significance alone would admit false edges. Only pairs that are "
        "strong in several views of the data were kept; a lower sparsity keeps more.",
    )
