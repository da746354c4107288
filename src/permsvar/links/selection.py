"""Which edges stand: the likely pairs, each at the lags that the fit needs."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from permsvar.graph.estimate import Finding
from permsvar.links.features.table import FittedLinks, PairFeatures
from permsvar.links.groups import GROUP_WINDOWS, WHOLE, Odds
from permsvar.links.options import SelectionOptions
from permsvar.links.probability import (
    beside_remains,
    exact_probabilities,
    given,
    likely_pairs,
    model_adequacy,
    open_directions,
    sceptical,
    trust_of,
)
from permsvar.links.scorer import load_scorer
from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.regression.checks import check_parents
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.parents import unflatten
from permsvar.stats.stepwise import BARRED, FORCED, FREE
from permsvar.structure.orientation import orient
from permsvar.structure.pruning import prune_by_robust_test
from permsvar.structure.required import best_columns
from permsvar.structure.structure import Finder, Structure

#: `sparsity` divides the learned odds by itself to this power, for the selection alone.
SPARSITY_POWER = 1.5
#: The mean trust of the checks above which a wide system's pairs may go unscored.
SPARED = 0.98


@dataclass(frozen=True, eq=False)
class Selection:
    """The chosen edges, and the task that they are the answer to."""

    bic: GaussianBICScore
    #: (effect, column) masks of the chosen edges, of the candidates that lost to them, and of open directions.
    parents: np.ndarray
    rivals: np.ndarray
    undecided: np.ndarray
    #: (effect, cause) among the measured variables.
    probabilities: np.ndarray
    #: The same for all variables, with ties broken by the fit's strength and the scorer.
    scores: np.ndarray
    findings: tuple[Finding, ...]
    #: The mean weight of the exact answer in the probabilities.
    trust: float


def select(
    problem: Problem, bic: GaussianBICScore, sample: Sample, first: Structure, finder: Finder, options: SelectionOptions
) -> Selection:
    """Check the model, give each pair its probability, and fit the likely ones."""
    d, m = bic.n_vars, bic.n_vars - problem.n_factors
    found, undecided, findings = first, np.zeros((d, d), bool), check_parents(problem, bic, first.parents)
    scorer = load_scorer(options.scorer)
    seen = sample if m <= WHOLE else Sample.of(problem, problem.moments, GROUP_WINDOWS)
    features = PairFeatures(problem, seen, bic, first.parents)
    learned = Odds(features, scorer, m)
    with problem.runtime.observer.stage("probability"):
        right, linked = learned.of_whole(problem.runtime)
    likeness = model_adequacy(right, problem.n_factors)
    # Missing or reversed edges leave dependent and curved residuals too. If that is all, mend them and look again.
    if likeness and trust_of([one for one in findings if one.check not in ("dependence", "linearity")]).any():
        found, undecided = _exact(bic, sample, first, finder)
        if not np.array_equal(found.parents, first.parents):
            findings = check_parents(problem, bic, found.parents)
    trust = trust_of(findings)[:m]
    if spared := m > WHOLE and likeness == 1 and trust.mean() > SPARED:
        trust[:], (judged, unrelated) = 1.0, np.zeros((2, 1, 1))  # a wide system whose fit stands is spared the scoring
    else:
        judged = expit(scorer.calibrated(learned.of_pairs(problem.runtime)))
        judged, unrelated = sceptical(judged, linked, features.fit.margin[:m, :m] / bic.penalty)
    weight = np.outer(trust, likeness * trust)
    findings = (*findings, _resemblance_check(likeness, found.parents & (bic.constraints.role != FORCED), d))
    if options.sparsity != 1 and weight.any():
        bic = replace(bic, penalty=bic.penalty * options.sparsity)
        found, undecided = _exact(bic, sample, found, finder)
    fit, lagged = FittedLinks.of(bic, found.parents, problem.lags), unflatten(found.parents)[1:].any(axis=0)
    exact = exact_probabilities(fit, undecided & ~lagged)[:m, :m]
    settled = weight
    if not spared and (problem.n_factors or (problem.deterministic and problem.deterministic.has_shape)):
        margins = fit.margin[:m, :m] / bic.penalty
        exact, settled = beside_remains(exact, judged, margins), weight * (margins + margins.T > 0)
    chances = steered = given(problem.constraints, judged + weight * (exact - judged))
    if options.sparsity != 1:
        moved = judged / (judged + (1 - judged) * options.sparsity**SPARSITY_POWER)
        steered = given(problem.constraints, moved + weight * (exact - moved))
    forced = np.any(unflatten(bic.constraints.role == FORCED), axis=0)
    pairs = np.eye(d, dtype=bool) | forced
    pairs[:m, :m] |= likely_pairs(steered, (1 - settled) * unrelated, weight > 0.5)
    pairs[:, m:] = unflatten(found.parents)[..., m:].any(axis=0)
    chances = np.where(forced[:m, :m], np.maximum(chances, exact), chances)
    if not np.array_equal(pairs, unflatten(found.parents).any(axis=0) | np.eye(d, dtype=bool)):
        bic, found = _among(bic, pairs, np.pad(chances, (0, d - m)), finder)
    open_ = np.tile(np.pad(open_directions(chances), (0, d - m)), len(problem.lags))
    open_[:, :d] |= undecided & np.pad(weight > 0.5, (0, d - m))
    scores = 0.0005 * fit.overall
    scores[:m, :m] += 0.999 * chances + 0.0005 * judged
    rivals = found.candidates & (bic.constraints.role != BARRED)
    return Selection(bic, found.parents, rivals, open_, chances, scores, findings, float(weight.mean()))


def _exact(bic: GaussianBICScore, sample: Sample, start: Structure, finder: Finder) -> tuple[Structure, np.ndarray]:
    """Return every significant edge, and the (effect, cause) same-step ones whose direction nothing decides."""
    found = prune_by_robust_test(bic, sample, finder.deepen(bic, start))
    parents, undecided = orient(bic, sample, found, turn=finder.order is None)
    return replace(found, parents=parents), undecided


def _resemblance_check(weight: float, parents: np.ndarray, d: int) -> Finding:
    if weight > 0 or not (unflatten(parents).any(axis=0) & ~np.eye(d, dtype=bool)).any():
        return Finding(
            "resemblance", True, "The data looks like systems whose links a linear fit gets right.", np.zeros(d)
        )
    message = (
        "The data looks like systems in which significance misleads, as with noisy sensors, steps longer than the "
        "delays, or weak links. Go by the probabilities, which allow for that. Finer steps or more rows would help."
    )
    return Finding("resemblance", False, message, np.ones(d))


def _among(
    bic: GaussianBICScore, pairs: np.ndarray, chances: np.ndarray, finder: Finder
) -> tuple[GaussianBICScore, Structure]:
    """Find order and lags within the (effect, cause) pairs. One that no lag earns by itself gets its best."""
    d, role = bic.n_vars, bic.constraints.role
    role = np.where(np.tile(pairs, len(bic.cov) // d) | (role != FREE), role, np.int8(BARRED))
    bic = replace(bic, constraints=bic.constraints._replace(role=role))
    found = finder.find(bic)
    missing = pairs & ~np.eye(d, dtype=bool) & ~unflatten(found.parents).any(axis=0)
    added = best_columns(bic, found.parents, missing, chances, finder.order, found.parents[:, :d], signed=True)
    return bic, replace(found, parents=found.parents | added, candidates=found.candidates | added)
