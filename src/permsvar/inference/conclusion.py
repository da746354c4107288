"""Everything after the order: check the model, select edges, and refit them with their uncertainty."""

from dataclasses import replace

import numpy as np

from permsvar.core.words import listing
from permsvar.graph.estimate import Estimate
from permsvar.inference.bootstrap import stabilities
from permsvar.inference.covariance import weight_covariances
from permsvar.links.options import SelectionOptions
from permsvar.links.selection import Selection, select
from permsvar.problem import Problem
from permsvar.problem.orders import precedence
from permsvar.problem.sample import Sample
from permsvar.regression.equations import gather, in_data_units, least_squares
from permsvar.regression.score import bic_score
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.parents import unflatten
from permsvar.stats.stepwise import FORCED
from permsvar.structure.pruning import prune_by_robust_test
from permsvar.structure.required import with_required_pairs
from permsvar.structure.structure import Finder, Structure

#: The first structure ignores a parent that explains less than this share of the variance left. In a long real series
#: nearly everything is significant, and minutes would go on edges that the selection then removes.
NEGLIGIBLE = 0.001


def score_of(problem: Problem, finder: Finder) -> GaussianBICScore:
    """Return the problem as regressions on its moments."""
    bic = bic_score(problem, problem.nuisance_df)
    return with_required_pairs(bic, problem.constraints.required_pairs, finder)


def coarse(bic: GaussianBICScore) -> GaussianBICScore:
    """Return the task for which the first structure is found."""
    return replace(bic, penalty=max(bic.penalty, NEGLIGIBLE * bic.count))


def conclude(
    problem: Problem, bic: GaussianBICScore, found: Structure, finder: Finder, options: SelectionOptions
) -> Estimate:
    """Go from a first structure to the estimate."""
    observer = problem.runtime.observer
    sample = Sample.of(problem, problem.moments)
    found = prune_by_robust_test(bic, sample, found)
    with observer.stage("select"):
        selection = select(problem, bic, sample, found, finder, options)
    observer.log({"select/trust": selection.trust, "select/edges": selection.parents.sum()})
    estimate = _finish(problem, sample, selection, options.resamples)
    observer.graph("select", estimate.scores, np.any(estimate.selected, axis=0))
    return estimate


def _finish(problem: Problem, sample: Sample, selection: Selection, resamples: int) -> Estimate:
    """Refit the selection and return it in the data's units."""
    bic, d, scale = selection.bic, selection.bic.n_vars, problem.moments.scale
    rivals = selection.rivals.copy()
    rivals[:, :d] &= precedence(bic.causes_first(selection.parents[:, :d]))
    equations = gather(problem, bic, selection.parents, rivals)
    weights = least_squares(bic, equations)
    if (idle := equations.parents & (weights == 0) & (bic.constraints.role != FORCED)).any():
        # A weight that its sign holds at zero is no edge.
        equations = replace(equations, parents=equations.parents & ~idle)
        weights = least_squares(bic, equations)
    covariances = weight_covariances(problem, sample, equations, weights)
    stability = None
    if resamples:
        stability = unflatten(stabilities(problem, bic, equations, resamples))
    factors = [scale[v] / scale[np.flatnonzero(found) % d] for v, found in enumerate(equations.parents)]
    notes = []
    if selection.trust < 0.5:
        notes.append(
            "Tests of significance cannot be taken at their word here, so the probabilities come from the scorer, "
            "which learned from simulated systems with the faults of real ones."
        )
    if problem.gaps.bridged:
        notes.append("Each equation was refitted on its own observed rows: no bridged value enters a weight.")
    if problem.observed_mask:
        names = listing(problem.series.names[v] for v in problem.observed_mask)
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
