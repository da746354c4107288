"""Fitting the calibrated model of `links.calibration` by maximum likelihood, on simulated and labelled systems.

The margins are fitted first, and the association given them (Joe's 1997 inference functions for margins).
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from permsvar.links.calibration import UNCALIBRATED, Calibration, both_ways
from permsvar.links.covariates import Covariates, Terms

#: The precision of the Gaussian prior that holds each coefficient to its uncalibrated value.
SHRINKAGE = 0.3
#: Where the model holds both experts are about right, so the data says little of the gate, and its prior is tighter.
GATE_SHRINKAGE = 10.0
#: A simulated system counts for this share of a labelled one. They are many, and what matters is real data.
SIMULATED_WEIGHT = 0.02
#: The prior odds that a user's file has no link at all.
UNRELATED_ODDS = 0.5
#: In place of a system's name: simulated with the faults of real ones, or as the linear model assumes.
SIMULATED = "(simulated)"
CLEAN = "(clean)"


class Labelled(NamedTuple):
    """A data set's covariates, and its (effect, cause) truth."""

    #: What the recordings of one system share.
    system: str
    covariates: Covariates
    truth: np.ndarray
    #: The pairs that could be links.
    pairs: np.ndarray


def calibrate(sets: Sequence[Labelled]) -> Calibration:
    """Return the coefficients with the highest posterior density. Each labelled system counts alike."""
    recordings = Counter(one.system for one in sets if one.truth.any())
    weights = [SIMULATED_WEIGHT if one.system in (SIMULATED, CLEAN) else 1 / recordings[one.system] for one in sets]
    related = [(one, weight) for one, weight in zip(sets, weights, strict=True) if one.truth.any()]
    if not related:
        return UNCALIBRATED
    calibration = UNCALIBRATED._replace(related=_fit_hurdle(sets, np.array(weights)))
    if clean := [one for one, _ in related if one.system == CLEAN]:
        calibration = calibration._replace(test=_fit_test_expert(clean))

    with_links = [one for one, _ in related]
    # A system counts as about ten variables would, so that neither the widest nor the pairs decide.
    pair_weights = _by_pair(with_links, [weight * min(10 / len(one.truth), 1) for one, weight in related])
    calibration = _fit_mixture(calibration, with_links, pair_weights)
    return calibration._replace(association=_fit_association(calibration, with_links, pair_weights))


def _fit_hurdle(sets: Sequence[Labelled], weights: np.ndarray) -> np.ndarray:
    """Labelled sets were chosen for their links, so the prior odds of none are set, and not learned."""
    design = np.array([list(one.covariates.related_terms().values()) for one in sets], float)
    has_links = np.array([one.truth.any() for one in sets])
    if not has_links.all():
        unrelated_odds = weights[~has_links].sum() / weights[has_links].sum()
        weights = np.where(has_links, weights, weights * UNRELATED_ODDS / unrelated_odds)
    return _logistic_regression(design, has_links, weights, UNCALIBRATED.related)


def _fit_test_expert(clean: Sequence[Labelled]) -> np.ndarray:
    """This expert speaks where the linear model holds, so it learns from those systems alone."""
    is_link = _by_pair(clean, [one.truth for one in clean])
    weights = _by_pair(clean, [min(10 / len(one.truth), 1) for one in clean])
    return _logistic_regression(_design(clean, Covariates.test_terms), is_link, weights, UNCALIBRATED.test)


def _logistic_regression(design: np.ndarray, labels: np.ndarray, weights: np.ndarray, start: np.ndarray) -> np.ndarray:
    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds = design @ coefficients
        residuals = expit(log_odds) - labels
        return -weights @ log_expit(np.where(labels, log_odds, -log_odds)), (weights * residuals) @ design

    return _posterior_mode(loss, start)


def _fit_mixture(start: Calibration, sets: Sequence[Labelled], weights: np.ndarray) -> Calibration:
    """Fit the gate and the scorer's expert, given the tests' expert."""
    gate_design = _design(sets, Covariates.gate_terms)
    scorer_design = _design(sets, Covariates.scorer_terms)
    signs = np.where(_by_pair(sets, [one.truth for one in sets]), 1.0, -1.0)
    # Each expert's probability of what was observed.
    by_test = expit(signs * (_design(sets, Covariates.test_terms) @ start.test))

    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        gate, scorer = np.split(coefficients, [len(start.gate)])
        adequacy = expit(gate_design @ gate)
        by_scorer = expit(signs * (scorer_design @ scorer))
        likelihood = adequacy * by_test + (1 - adequacy) * by_scorer + 1e-300
        responsibility = adequacy * by_test / likelihood  # the posterior chance that the test was the one to ask
        gate_gradient = (weights * (adequacy - responsibility)) @ gate_design
        scorer_gradient = (weights * (1 - responsibility) * signs * (by_scorer - 1)) @ scorer_design
        return -weights @ np.log(likelihood), np.concatenate([gate_gradient, scorer_gradient])

    precision = np.repeat([GATE_SHRINKAGE, SHRINKAGE], [len(start.gate), len(start.scorer)])
    mode = _posterior_mode(loss, np.concatenate([start.gate, start.scorer]), precision)
    gate, scorer = np.split(mode, [len(start.gate)])
    return start._replace(gate=gate, scorer=scorer)


def _fit_association(margins: Calibration, sets: Sequence[Labelled], weights: np.ndarray) -> np.ndarray:
    design = _design(sets, Covariates.association_terms)
    probabilities = [margins.probabilities(one.covariates) for one in sets]
    forward = _by_pair(sets, probabilities)
    backward = _by_pair(sets, [matrix.T for matrix in probabilities])
    outcome = _by_pair(sets, [2 * one.truth + one.truth.T for one in sets])
    signs = np.array([1, -1, -1, 1])[outcome]

    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        both = both_ways(forward, backward, np.exp(design @ coefficients))
        cells = np.stack([1 - forward - backward + both, backward - both, forward - both, both]).clip(1e-12)
        likelihood = np.choose(outcome, cells)
        slope = signs / (1 / cells).sum(axis=0) / likelihood  # ∂P(both) / ∂log ψ = 1 / Σ (1 / cell)
        return -weights @ np.log(likelihood) / 2, -(weights * slope) @ design / 2  # each pair is there twice

    return _posterior_mode(loss, UNCALIBRATED.association)


def _posterior_mode(
    loss: Callable[[np.ndarray], tuple[float, np.ndarray]],
    prior_mean: np.ndarray,
    precision: np.ndarray | float = SHRINKAGE,
) -> np.ndarray:
    """Minimise a negative log-likelihood, which comes with its gradient, under the Gaussian prior."""

    def penalised(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss(coefficients)
        departure = coefficients - prior_mean
        return value + (precision * departure) @ departure / 2, gradient + precision * departure

    return minimize(penalised, prior_mean, jac=True, method="BFGS", options={"gtol": 1e-2}).x


def _by_pair(sets: Sequence[Labelled], values: Sequence[np.ndarray | float]) -> np.ndarray:
    """Join a number or an (effect, cause) matrix for each set into one vector over all pairs."""
    matrices = zip(sets, values, strict=True)
    return np.concatenate([np.broadcast_to(matrix, one.truth.shape)[one.pairs] for one, matrix in matrices])


def _design(sets: Sequence[Labelled], terms: Callable[[Covariates], Terms]) -> np.ndarray:
    """Return the (pair, term) design matrix."""
    by_term = zip(*(terms(one.covariates).values() for one in sets), strict=True)
    return np.array([_by_pair(sets, values) for values in by_term], float).T
