"""Everything after the order: check the model, select edges, and refit them with their uncertainty."""

from dataclasses import replace

import numpy as np

from permsvar.core.words import listing
from permsvar.graph.estimate import Estimate
from permsvar.problem import Problem
from permsvar.problem.orders import precedence
from permsvar.problem.sample import Sample
from permsvar.scoring.confidence import gather, in_data_units, least_squares, stabilities, weight_covariances
from permsvar.scoring.options import SelectionOptions
from permsvar.scoring.regressions import Task, edge_penalty
from permsvar.scoring.required import with_required_pairs
from permsvar.scoring.rules import Rules, unflatten
from permsvar.scoring.selection import Selection, select
from permsvar.scoring.spurious import without_flukes
from permsvar.scoring.stepwise import FORCED
from permsvar.scoring.structure import Finder, Structure

#: The first structure ignores a parent that explains less than this share of the variance left. In a long real series
#: nearly everything is significant, and minutes would go on edges that the selection then removes.
NEGLIGIBLE = 0.001


def task_of(problem: Problem, finder: Finder) -> Task:
    """Return the problem as regressions on its moments."""
    moments = problem.moments
    penalty = edge_penalty(moments.count, len(moments.mean))
    task = Task(
        moments.covariance(),
        max(moments.count - problem.spent, moments.count // 2),
        penalty,
        Rules.of(problem.constraints),
        problem.runtime,
    )
    return with_required_pairs(task, problem.constraints.required_pairs, finder)


def coarse(task: Task) -> Task:
    """Return the task for which the first structure is found."""
    return replace(task, penalty=max(task.penalty, NEGLIGIBLE * task.count))


def conclude(problem: Problem, task: Task, found: Structure, finder: Finder, options: SelectionOptions) -> Estimate:
    """Go from a first structure to the estimate."""
    observer = problem.runtime.observer
    sample = Sample.of(problem, problem.moments)
    found = without_flukes(task, sample, found)
    with observer.stage("select"):
        selection = select(problem, task, sample, found, finder, options)
    observer.log({"select/trust": selection.trust, "select/edges": selection.parents.sum()})
    estimate = _finish(problem, sample, selection, options.resamples)
    observer.graph("select", estimate.scores, np.any(estimate.selected, axis=0))
    return estimate


def _finish(problem: Problem, sample: Sample, selection: Selection, resamples: int) -> Estimate:
    """Refit the selection and return it in the data's units."""
    task, d, scale = selection.task, selection.task.n_vars, problem.moments.scale
    rivals = selection.rivals.copy()
    rivals[:, :d] &= precedence(task.causes_first(selection.parents[:, :d]))
    equations = gather(problem, task, selection.parents, rivals)
    weights = least_squares(task, equations)
    if (idle := equations.parents & (weights == 0) & (task.rules.role != FORCED)).any():
        # A weight that its sign holds at zero is no edge.
        equations = replace(equations, parents=equations.parents & ~idle)
        weights = least_squares(task, equations)
    covariances = weight_covariances(problem, sample, equations, weights)
    stability = None
    if resamples:
        stability = unflatten(stabilities(problem, task, equations, resamples))
    factors = [scale[v] / scale[np.flatnonzero(found) % d] for v, found in enumerate(equations.parents)]
    notes = []
    if selection.trust < 0.5:
        notes.append(
            "Tests of significance cannot be taken at their word here, so the probabilities come from the scorer, "
            "which learned from simulated systems with the faults of real ones."
        )
    if problem.gaps.bridged:
        notes.append("Each equation was refitted on its own observed rows: no bridged value enters a weight.")
    if problem.fresh:
        names = listing(problem.series.names[v] for v in problem.fresh)
        notes.append(f"The weights into {names} come from the rows with a new value.")
    return Estimate(
        selected=unflatten(equations.parents),
        scores=selection.scores,
        probabilities=selection.probabilities,
        findings=selection.findings,
        weights=in_data_units(weights, equations.parents, scale),
        covariances=[cov * np.outer(factor, factor) for cov, factor in zip(covariances, factors, strict=True)],
        stability=stability,
        undecided=unflatten(selection.undecided & equations.parents),
        notes=tuple(notes),
    )
