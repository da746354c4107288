"""What the data says of each pair before the graph is fitted.

There are two witnesses. Tests of significance are exact if the linear model holds, and the residual checks say how far
it does. The scorer judges each pair by its statistics, and learned on simulated systems in which the model fails.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from permsvar.graph.estimate import Finding
from permsvar.links.features.table import FittedLinks, PairFeatures
from permsvar.links.groups import GROUP_WINDOWS, WHOLE, Odds
from permsvar.links.options import LinkOptions
from permsvar.links.scorer import load_scorer
from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.regression.checks import check_parents
from permsvar.regression.score import bic_score
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.parents import linked_pairs
from permsvar.stats.stepwise import FORCED
from permsvar.structure.orientation import orient
from permsvar.structure.pruning import prune_by_robust_test
from permsvar.structure.required import with_required_pairs
from permsvar.structure.search import deepen, search
from permsvar.structure.structure import Structure

#: The scorer's chance that the fit is right, at which significance starts to count and at which it alone does.
UNLIKE, LIKE = 0.25, 0.4
#: With this mean doubt over all variables, no part of the model is trusted.
HOPELESS = 0.25
#: The mean adequacy of the residuals above which a wide system's pairs may go unscored.
SPARED = 0.98


@dataclass(frozen=True, eq=False)
class ScorerVerdict:
    """What the scorer says of the measured variables."""

    #: (effect, cause), calibrated.
    probabilities: np.ndarray
    #: The log-odds that there is any link at all.
    any_link: float
    #: (effect, cause): what each link of the fit that it saw gains beyond its cost, counted in edges.
    margins: np.ndarray


@dataclass(frozen=True, eq=False)
class PairEvidence:
    """Matrices are indexed (effect, cause)."""

    #: The score behind the tests, with `sparsity` in its penalty, and the edges that are significant under it.
    bic: GaussianBICScore
    significant: Structure
    fitted: FittedLinks
    #: Its same-step edges whose direction nothing decides.
    undecided: np.ndarray
    findings: tuple[Finding, ...]
    #: From 0 to 1 for each pair of measured variables: how far its test can be taken at its word.
    adequacy: np.ndarray
    #: None for a wide system whose tests stand, as scoring it would take long and change nothing.
    verdict: ScorerVerdict | None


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


def pair_evidence(problem: Problem, options: LinkOptions, restarts: int) -> PairEvidence:
    """Search for a first graph, check its residuals, show it to the scorer, and test on where the model holds."""
    runtime = problem.runtime
    scorer = load_scorer(options.scorer)
    bic = constrained_score(problem)
    measured = bic.n_vars - problem.n_factors
    sample = Sample.of(problem, problem.moments)
    first = first_search(problem, bic, sample, restarts)
    findings = check_parents(problem, bic, first.parents)

    scored_sample = sample if measured <= WHOLE else Sample.of(problem, problem.moments, GROUP_WINDOWS)
    features = PairFeatures(problem, scored_sample, bic, first.parents)
    odds = Odds(features, scorer, measured)
    with runtime.observer.stage("probability"):
        fit_is_right, any_link = odds.of_whole(runtime)
    system_adequacy = model_adequacy(fit_is_right, problem.n_factors)

    def significant_edges(score: GaussianBICScore, start: Structure) -> tuple[Structure, np.ndarray]:
        found = prune_by_robust_test(score, sample, deepen(score, start, restarts, problem.seed))
        parents, undecided = orient(score, sample, found)
        return replace(found, parents=parents), undecided

    significant = first
    undecided = np.zeros((bic.n_vars, bic.n_vars), bool)
    # Missing or reversed edges leave dependent and curved residuals too, so those checks wait for the deeper search.
    lasting = [finding for finding in findings if finding.check not in ("dependence", "linearity")]
    if system_adequacy and residual_adequacy(lasting).any():
        significant, undecided = significant_edges(bic, first)
        if not np.array_equal(significant.parents, first.parents):
            findings = check_parents(problem, bic, significant.parents)
    by_variable = residual_adequacy(findings)[:measured]

    verdict = None
    if measured > WHOLE and system_adequacy == 1 and by_variable.mean() > SPARED:
        by_variable = np.ones(measured)
    else:
        probabilities = expit(scorer.calibrated(odds.of_pairs(runtime)))
        verdict = ScorerVerdict(probabilities, any_link, features.fit.margin[:measured, :measured] / bic.penalty)
    adequacy = np.outer(by_variable, system_adequacy * by_variable)
    findings = (*findings, _adequacy_check(system_adequacy, significant.parents & (bic.constraints.role != FORCED)))

    bic = replace(bic, penalty=bic.penalty * options.sparsity)
    if options.sparsity != 1 and adequacy.any():
        significant, undecided = significant_edges(bic, significant)
    fitted = FittedLinks.of(bic, significant.parents, problem.lags)
    return PairEvidence(bic, significant, fitted, undecided, findings, adequacy, verdict)


def residual_adequacy(findings: Sequence[Finding]) -> np.ndarray:
    """Return for each variable, from 0 to 1, how far the residual checks vouch for its tests of significance."""
    doubt = np.max([finding.doubt for finding in findings], axis=0)
    overall = max(1 - doubt.mean() / HOPELESS, 0)
    return (1 - doubt) * np.sqrt(overall)


def model_adequacy(log_odds: float, n_factors: int) -> float:
    """Return the weight of significance, from 0 to 1, given the scorer's log-odds that the fit is right.

    Residuals can look clean and the fit still be wrong, as when a noisy sensor lets its cause show through it. A latent
    factor is only estimated and does the same, so each halves the odds.
    """
    probability = expit(log_odds - np.log(2) * n_factors)
    return float(np.clip((probability - UNLIKE) / (LIKE - UNLIKE), 0, 1))


def _adequacy_check(adequacy: float, parents: np.ndarray) -> Finding:
    d = len(parents)
    links = linked_pairs(parents) & ~np.eye(d, dtype=bool)
    if adequacy > 0 or not links.any():
        message = "The data looks like systems whose links a linear fit gets right."
        return Finding("resemblance", True, message, np.zeros(d))
    message = (
        "The data looks like systems in which significance misleads, as with noisy sensors, steps longer than the "
        "delays, or weak links. Go by the probabilities, which allow for that. Finer steps or more rows would help."
    )
    return Finding("resemblance", False, message, np.ones(d))
