"""Which edges stand: the likely pairs, each at the lags that the fit needs."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from permsvar.graph.estimate import Estimate, Finding
from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.scoring.build import complete
from permsvar.scoring.confidence import gather, in_data_units, least_squares
from permsvar.scoring.diagnostics import check_residuals
from permsvar.scoring.options import SelectionOptions
from permsvar.scoring.orient import orient
from permsvar.scoring.pairs.features import Fit, PairFeatures
from permsvar.scoring.pairs.groups import GROUP_WINDOWS, WHOLE, Odds
from permsvar.scoring.pairs.scorer import load_scorer
from permsvar.scoring.probability import (
    beside_remains,
    exact_probabilities,
    given,
    likely_pairs,
    open_directions,
    resemblance,
    sceptical,
    trust_of,
)
from permsvar.scoring.regressions import Task
from permsvar.scoring.required import best_columns
from permsvar.scoring.rules import unflatten
from permsvar.scoring.spurious import without_flukes
from permsvar.scoring.stepwise import BARRED, FORCED, FREE
from permsvar.scoring.structure import Finder, Structure

#: `sparsity` divides the learned odds by itself to this power, for the selection alone.
SPARSITY_POWER = 1.5
#: The mean trust of the checks above which a wide system's pairs may go unscored.
SPARED = 0.98


@dataclass(frozen=True, eq=False)
class Selection:
    """The chosen edges, and the task that they are the answer to."""

    task: Task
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
    problem: Problem, task: Task, sample: Sample, first: Structure, finder: Finder, options: SelectionOptions
) -> Selection:
    """Check the model, give each pair its probability, and fit the likely ones."""
    d, m = task.n_vars, task.n_vars - problem.n_drivers
    found, undecided, findings = first, np.zeros((d, d), bool), _checked(problem, task, first.parents)
    scorer = load_scorer(options.scorer)
    seen = sample if m <= WHOLE else Sample.of(problem, problem.moments, GROUP_WINDOWS)
    features = PairFeatures(problem, seen, task, first.parents)
    learned = Odds(features, scorer, m)
    with problem.runtime.observer.stage("probability"):
        right, linked = learned.of_whole(problem.runtime)
    likeness = resemblance(right, problem.n_drivers)
    # Missing or reversed edges leave dependent and curved residuals too. If that is all, mend them and look again.
    if likeness and trust_of([one for one in findings if one.check not in ("dependence", "linearity")]).any():
        found, undecided = _exact(task, sample, first, finder)
        if not np.array_equal(found.parents, first.parents):
            findings = _checked(problem, task, found.parents)
    trust = trust_of(findings)[:m]
    if spared := m > WHOLE and likeness == 1 and trust.mean() > SPARED:
        trust[:], (judged, unrelated) = 1.0, np.zeros((2, 1, 1))  # a wide system whose fit stands is spared the scoring
    else:
        judged = expit(scorer.calibrated(learned.of_pairs(problem.runtime)))
        judged, unrelated = sceptical(judged, linked, features.fit.margin[:m, :m] / task.penalty)
    weight = np.outer(trust, likeness * trust)
    findings = (*findings, _resemblance_check(likeness, found.parents & (task.rules.role != FORCED), d))
    if options.sparsity != 1 and weight.any():
        task = replace(task, penalty=task.penalty * options.sparsity)
        found, undecided = _exact(task, sample, found, finder)
    fit, lagged = Fit.of(task, found.parents, problem.lags), unflatten(found.parents)[1:].any(axis=0)
    exact = exact_probabilities(fit, undecided & ~lagged)[:m, :m]
    settled = weight
    if not spared and (problem.n_drivers or (problem.background and problem.background.has_shape)):
        margins = fit.margin[:m, :m] / task.penalty
        exact, settled = beside_remains(exact, judged, margins), weight * (margins + margins.T > 0)
    chances = steered = given(problem.constraints, judged + weight * (exact - judged))
    if options.sparsity != 1:
        moved = judged / (judged + (1 - judged) * options.sparsity**SPARSITY_POWER)
        steered = given(problem.constraints, moved + weight * (exact - moved))
    forced = np.any(unflatten(task.rules.role == FORCED), axis=0)
    pairs = np.eye(d, dtype=bool) | forced
    pairs[:m, :m] |= likely_pairs(steered, (1 - settled) * unrelated, weight > 0.5)
    pairs[:, m:] = unflatten(found.parents)[..., m:].any(axis=0)
    chances = np.where(forced[:m, :m], np.maximum(chances, exact), chances)
    if not np.array_equal(pairs, unflatten(found.parents).any(axis=0) | np.eye(d, dtype=bool)):
        task, found = _among(task, pairs, np.pad(chances, (0, d - m)), finder)
    open_ = np.tile(np.pad(open_directions(chances), (0, d - m)), len(problem.lags))
    open_[:, :d] |= undecided & np.pad(weight > 0.5, (0, d - m))
    scores = 0.0005 * fit.overall
    scores[:m, :m] += 0.999 * chances + 0.0005 * judged
    rivals = found.candidates & (task.rules.role != BARRED)
    return Selection(task, found.parents, rivals, open_, chances, scores, findings, float(weight.mean()))


def _exact(task: Task, sample: Sample, start: Structure, finder: Finder) -> tuple[Structure, np.ndarray]:
    """Return every significant edge, and the (effect, cause) same-step ones whose direction nothing decides."""
    found = without_flukes(task, sample, finder.deepen(task, start))
    parents, undecided = orient(task, sample, found, turn=finder.order is None)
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


def _checked(problem: Problem, task: Task, parents: np.ndarray) -> tuple[Finding, ...]:
    if problem.gaps.bridged or problem.fresh:  # filled rows would bias the weights, and that would pass for a fault
        fitted = least_squares(task, gather(problem, task, parents, np.zeros_like(parents)))
    else:
        fitted = task.weights(parents)
    weights = in_data_units(fitted, parents, problem.moments.scale)
    estimate = Estimate(unflatten(parents), np.zeros(weights.shape[1:]), weights, np.arange(task.n_vars))
    with problem.runtime.observer.stage("checks"):
        return check_residuals(problem, *complete(problem, estimate, ""))


def _among(task: Task, pairs: np.ndarray, chances: np.ndarray, finder: Finder) -> tuple[Task, Structure]:
    """Find order and lags within the (effect, cause) pairs. One that no lag earns by itself gets its best."""
    d, role = task.n_vars, task.rules.role
    role = np.where(np.tile(pairs, len(task.cov) // d) | (role != FREE), role, np.int8(BARRED))
    task = replace(task, rules=task.rules._replace(role=role))
    found = finder.find(task)
    missing = pairs & ~np.eye(d, dtype=bool) & ~unflatten(found.parents).any(axis=0)
    added = best_columns(task, found.parents, missing, chances, finder.order, found.parents[:, :d], signed=True)
    return task, replace(found, parents=found.parents | added, candidates=found.candidates | added)
