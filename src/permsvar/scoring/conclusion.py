"""Everything after the order: check the model, select edges, and refit them with their uncertainty."""

from dataclasses import replace

import numpy as np

from permsvar.core.words import listing
from permsvar.graph.estimate import Estimate
from permsvar.problem import Problem
from permsvar.problem.orders import precedence
from permsvar.problem.sample import Sample
from permsvar.scoring.confidence import gather, refit, stabilities
from permsvar.scoring.evidence import weigh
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
    task = Task(moments.covariance(), moments.count, penalty, Rules.of(problem.constraints), problem.runtime)
    return with_required_pairs(task, problem.constraints.required_pairs, finder)


def coarse(task: Task) -> Task:
    """Return the task for which the first structure is found."""
    return replace(task, penalty=max(task.penalty, NEGLIGIBLE * task.count))


def conclude(problem: Problem, task: Task, found: Structure, finder: Finder, options: SelectionOptions) -> Estimate:
    """Go from a first structure to the estimate."""
    observer = problem.runtime.observer
    with observer.stage("flukes"):
        sample = Sample.of(problem, problem.moments)
        found = without_flukes(task, sample, found)
    evidence = weigh(task, sample, found.parents)
    with observer.stage("select"):
        selection = select(task, sample, found, evidence, finder, options.sparsity)
    observer.log({"select/faults": len(selection.faults), "select/edges": selection.parents.sum()})
    estimate = _finish(problem, sample, selection, options.resamples)
    scores, pairs = evidence.scores / (1 + evidence.scores), np.any(estimate.selected, axis=0)
    if not selection.faults:
        # Significance is the better evidence where the model holds.
        scores = (scores + pairs) / 2
    observer.graph("select", scores, pairs)
    return replace(estimate, scores=scores, notes=(*_notes(selection.faults), *estimate.notes))


def _finish(problem: Problem, sample: Sample, selection: Selection, resamples: int) -> Estimate:
    """Refit the selection and return it in the data's units, with no scores yet."""
    task, d, scale = selection.task, selection.task.n_vars, problem.moments.scale
    rivals = selection.rivals.copy()
    rivals[:, :d] &= precedence(task.causes_first(selection.parents[:, :d]))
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
    return (
        f"The residuals {listing(faults)}, so significance alone would admit false edges. Only pairs that are "
        "strong in several views of the data were kept; a lower sparsity keeps more.",
    )
