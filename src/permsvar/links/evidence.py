"""What the data says of each pair before the graph is fitted.

There are two witnesses. Tests of significance are exact if the linear model holds, and the residual checks say how far
it does. The scorer judges each pair by its statistics, and learned on simulated systems in which the model fails.
"""

from dataclasses import dataclass, replace

import numpy as np

from permsvar.graph.estimate import Finding
from permsvar.links.covariates import Covariates
from permsvar.links.features.table import FittedLinks, PairFeatures
from permsvar.links.groups import GROUP_WINDOWS, Odds
from permsvar.links.network import WHOLE
from permsvar.links.scorer import Scorer
from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.regression.checks import check_parents
from permsvar.regression.score import bic_score
from permsvar.stats.bic import LEAST_GAIN, GaussianBICScore
from permsvar.stats.parents import linked_pairs, unflatten
from permsvar.stats.stepwise import FORCED
from permsvar.structure.orientation import orient
from permsvar.structure.pruning import prune_by_robust_test
from permsvar.structure.required import with_required_pairs
from permsvar.structure.search import deepen, search
from permsvar.structure.structure import Structure

#: The deeper search is slow where the model fails, and then adds nothing. It needs these log-odds that it holds.
WORTH_DEEPENING = -1.5
#: Scoring a wide system takes long. Where the tests have this much of the say, it would change nothing.
TESTS_SUFFICE = 0.9


@dataclass(frozen=True, eq=False)
class PairEvidence:
    """The tests, and the scorer's opinion."""

    #: The score behind the tests, and the edges that are significant under it.
    bic: GaussianBICScore
    significant: Structure
    fitted: FittedLinks
    findings: tuple[Finding, ...]
    covariates: Covariates


def constrained_score(problem: Problem) -> GaussianBICScore:
    """Return the problem's score, with each required pair held at its best lag."""
    bic = bic_score(problem, problem.nuisance_df)
    return with_required_pairs(bic, problem.constraints.required_pairs, problem.seed)


def first_search(problem: Problem, bic: GaussianBICScore, sample: Sample, restarts: int) -> Structure:
    """Return the fit that the scorer is shown: a coarse search, less the edges that fail a robust test."""
    observer = problem.runtime.observer
    rounds = search(bic.coarse(), restarts, problem.seed)
    for step, found in enumerate(rounds):
        observer.log({"search/score": found.score, "search/edges": found.parents.sum()}, step)
        if observer.wants_graphs:
            strengths = FittedLinks.of(bic, found.parents, problem.lags).overall
            observer.graph("search", strengths, strengths > 0, step)
    return prune_by_robust_test(bic, sample, rounds[-1])


def pair_evidence(
    problem: Problem, scorer: Scorer, restarts: int, sparsity: float = 1.0, always_score: bool = False
) -> PairEvidence:
    """Search for a first graph, show it to the scorer, test on where the model may hold, and check the residuals."""
    runtime = problem.runtime
    bic = constrained_score(problem)
    d = bic.n_vars - problem.n_factors
    sample = Sample.of(problem, problem.moments)
    significant = first_search(problem, bic, sample, restarts)

    scored_sample = sample if d <= WHOLE else Sample.of(problem, problem.moments, GROUP_WINDOWS)
    odds = Odds(PairFeatures(problem, scored_sample, bic, significant.parents, not problem.is_screened), scorer, d)
    with runtime.observer.stage("probability"):
        fit_is_right, any_link = odds.of_whole(runtime)

    undecided = np.zeros_like(significant.parents[:, : bic.n_vars])
    may_hold = fit_is_right > WORTH_DEEPENING
    if may_hold:
        # A stricter user needs only a higher cut. For a more lenient one, the tests must let more links through.
        lenient = replace(bic, penalty=max(bic.penalty * sparsity, LEAST_GAIN)) if sparsity < 1 else bic
        significant = prune_by_robust_test(lenient, sample, deepen(lenient, significant, restarts, problem.seed))
        parents, undecided = orient(bic, sample, significant)
        significant = replace(significant, parents=parents)
    findings = check_parents(problem, bic, significant.parents)
    fitted = FittedLinks.of(bic, significant.parents, problem.lags)

    is_delayed = unflatten(significant.parents)[1:].any(axis=0)
    covariates = Covariates(
        margin=(fitted.margin * ~problem.own_past)[:d, :d],
        undecided=(undecided & ~is_delayed)[:d, :d],
        misfit=np.max([finding.doubt for finding in findings], axis=0)[:d],
        n_factors=problem.n_factors,
        has_deterministic_terms=problem.deterministic is not None and problem.deterministic.has_shape,
        fit_is_right=float(fit_is_right),
        any_link=float(any_link),
    )
    if always_score or d <= WHOLE or scorer.calibration.adequacy(covariates).mean() < TESTS_SUFFICE:
        covariates = replace(covariates, scorer=odds.of_pairs(runtime))
    resemblance = _resemblance(may_hold, significant.parents & (bic.constraints.role != FORCED))
    return PairEvidence(bic, significant, fitted, (*findings, resemblance), covariates)


def _resemblance(may_hold: bool, parents: np.ndarray) -> Finding:
    d = len(parents)
    links = linked_pairs(parents) & ~np.eye(d, dtype=bool)
    if may_hold or not links.any():
        message = "The data looks like systems whose links a linear fit gets right."
        return Finding("resemblance", True, message, np.zeros(d))
    message = (
        "The data looks like systems in which significance misleads, as with noisy sensors, steps longer than the "
        "delays, or weak links. Go by the probabilities, which allow for that. Finer steps or more rows would help."
    )
    return Finding("resemblance", False, message, np.ones(d))
