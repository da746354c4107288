"""From a fitted structure to an estimate: its edges, refitted by least squares for their intervals."""

from dataclasses import replace

import numpy as np

from permsvar.core.words import listing
from permsvar.graph.estimate import Estimate
from permsvar.inference.bootstrap import stabilities
from permsvar.inference.covariance import weight_covariances
from permsvar.links.features.table import FittedLinks
from permsvar.links.prior import LinkPrior
from permsvar.problem import Problem
from permsvar.problem.orders import precedence
from permsvar.problem.sample import Sample
from permsvar.regression.equations import Equations, gather, in_data_units, least_squares
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.parents import linked_pairs, unflatten
from permsvar.stats.stepwise import BARRED, FORCED
from permsvar.structure.orientation import orient
from permsvar.structure.structure import Structure


def refit(problem: Problem, prior: LinkPrior, structure: Structure, resamples: int) -> Estimate:
    """Return the structure's edges with their weights in the data's units, their covariances and their stability."""
    # A run's module refits its graph for the final checkpoint, and the pipeline then asks for the same.
    edges = np.flatnonzero(structure.parents).tobytes()
    key = ("refit", prior, edges, structure.order.tobytes(), resamples)
    estimate = problem.once(key, lambda: _refit(problem, prior, structure, resamples))
    return replace(estimate, notes=(*structure.notes, *estimate.notes))


def _refit(problem: Problem, prior: LinkPrior, structure: Structure, resamples: int) -> Estimate:
    bic = prior.objective
    d = bic.n_vars
    scale = problem.moments.scale
    sample = Sample.of(problem, problem.moments)
    equations, weights = _fit_equations(problem, bic, structure)
    parents = equations.parents

    covariances = []
    for v, standardised in enumerate(weight_covariances(problem, sample, equations, weights)):
        units = scale[v] / scale[np.flatnonzero(parents[v]) % d]
        covariances.append(standardised * np.outer(units, units))
    stability = unflatten(stabilities(problem, prior.bic, equations, resamples)) if resamples else None

    if prior.links is None:
        scores = FittedLinks.of(bic, parents, problem.lags).overall
        undecided = np.zeros_like(parents)
        undecided[:, :d] = orient(bic, sample, replace(structure, parents=parents), turn=False)[1]
    else:
        scores = prior.links.scores
        undecided = prior.links.undecided & parents

    observer = problem.runtime.observer
    observer.log({"select/edges": parents.sum()})
    if prior.links is not None:
        observer.log({"select/trust": prior.links.adequacy.mean()})
    observer.graph("select", scores, linked_pairs(parents))
    return Estimate(
        selected=unflatten(parents),
        scores=scores,
        probabilities=None if prior.links is None else prior.links.probabilities,
        either_way=None if prior.links is None else prior.links.either_way,
        findings=() if prior.evidence is None else prior.evidence.findings,
        weights=in_data_units(weights, parents, scale),
        order=structure.order if structure.is_trained else None,
        covariances=covariances,
        stability=stability,
        undecided=unflatten(undecided),
        notes=(*_prior_notes(prior, linked_pairs(parents)), *_row_notes(problem)),
    )


def _fit_equations(problem: Problem, bic: GaussianBICScore, structure: Structure) -> tuple[Equations, np.ndarray]:
    """Return each equation's moments on its observed rows, and the standardised (effect, column) weights."""
    d = bic.n_vars
    alternatives = structure.candidates & (bic.constraints.role != BARRED)
    alternatives[:, :d] &= precedence(bic.causes_first(structure.parents[:, :d]))
    if bic.link_cost is not None:  # no resample would pay for an unlikely link, and each column costs a pass
        alternatives &= np.tile(bic.link_cost <= 0, len(problem.lags))
    equations = gather(problem, bic, structure.parents, alternatives)
    weights = least_squares(bic, equations)
    held_at_zero = equations.parents & (weights == 0) & (bic.constraints.role != FORCED)  # by its known sign
    if held_at_zero.any():
        equations = replace(equations, parents=equations.parents & ~held_at_zero)
        weights = least_squares(bic, equations)
    return equations, weights


def _prior_notes(prior: LinkPrior, linked: np.ndarray) -> list[str]:
    if prior.links is None:
        return []
    notes = []
    if prior.links.adequacy.mean() < 0.5:
        notes.append(
            "Tests of significance cannot be taken at their word here, so the probabilities come from the scorer, "
            "which learned from simulated systems with the faults of real ones."
        )
    variables = prior.problem.variables
    left_out = (variables.pool(prior.links.probabilities) > 0.5) & ~variables.pool(linked | linked.T)
    if left_out.any():
        names = variables.names
        pairs = listing((f"{names[cause]} → {names[effect]}" for effect, cause in np.argwhere(left_out)), 3)
        notes.append(f"The fit left out {pairs}: likely, but explaining too little beside the effect's other causes.")
    return notes


def _row_notes(problem: Problem) -> list[str]:
    notes = []
    if problem.gaps.bridged:
        notes.append("Each equation was refitted on its own observed rows: no bridged value enters a weight.")
    if problem.observed_mask:
        names = listing(problem.series.names[v] for v in problem.observed_mask)
        notes.append(f"The weights into {names} come from the rows with a new value.")
    return notes
