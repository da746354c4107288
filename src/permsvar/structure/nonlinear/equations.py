"""From an order to each variable's equation: find its terms, and keep the causes that help to predict later blocks."""

from dataclasses import dataclass

import numpy as np

from permsvar.graph.mechanism import BASIS
from permsvar.structure.nonlinear.features import Features, mostly_still
from permsvar.structure.nonlinear.holdout import RollingOrigin
from permsvar.structure.nonlinear.terms import Terms, curves, find_terms, leads

#: A cause must explain this share of what the variable's strongest cause does. No fit of a strong effect is exact, and
#: with many rows what it misses is enough to make other variables look like weak causes.
RELATIVE_STRENGTH = 0.15
#: On held-out blocks a cause must earn this share of a term's cost. Merely beating zero is a coin toss for a false one.
HELD_OUT_COST = 0.25
SPARE_INPUTS = 3


@dataclass(frozen=True, eq=False)
class Equation:
    """A standardised variable as bias + weights · terms. `reads` and `function` are as in `Terms`."""

    reads: np.ndarray
    function: np.ndarray
    weights: np.ndarray
    bias: float
    #: The residuals' standard deviation.
    noise: float
    #: The sorted inputs that are edges.
    parents: np.ndarray
    #: Inputs that look like one side of an interaction that the terms miss, likeliest first.
    suspects: np.ndarray
    #: By cause: the share of the variance left by the other parents that it explains, or would.
    shares: np.ndarray
    #: The least share that makes a cause a parent.
    least_share: float

    @property
    def spare(self) -> np.ndarray:
        """The inputs beside the parents that the variable's network gets to try."""
        return self.suspects[~np.isin(self.suspects, self.parents)][:SPARE_INPUTS]


def find_equation(features: Features, effect: int, same_step: np.ndarray, required_causes: np.ndarray) -> Equation:
    """Select and fit `effect`'s terms. The masks say which causes may act at lag 0, and which must at some lag."""
    d = features.d
    target = features.columns[effect * BASIS]
    possible = features.lengths(effect, same_step)
    terms = _with_causes(features, find_terms(features, effect, same_step), target, required_causes, possible > 0)
    required = np.union1d(np.flatnonzero(features.required[effect]), _one_each(terms.reads.ravel(), required_causes))
    terms, shares, least_share = _prune(features, terms, target, required % d, effect)
    terms, weights = _signed_fit(terms, target, features.sign[effect])
    parents = np.union1d(terms.reads, required)
    residuals = target - weights @ terms.columns
    hints = features.evidence(residuals).max(axis=1) * features.allowed[effect] / features.n
    suspects = _suspects(features, parents, residuals, possible == BASIS)
    bias = float(features.means[effect * BASIS] - weights @ terms.means)
    shares = np.where(shares > 0, shares, hints.reshape(-1, d).max(axis=0))
    noise = float(np.std(residuals / features.roots))
    return Equation(terms.reads, terms.function, weights, bias, noise, parents, suspects, shares, least_share)


def _suspects(features: Features, parents: np.ndarray, residuals: np.ndarray, possible: np.ndarray) -> np.ndarray:
    """Return the masked inputs that seem to change the residuals' size or a parent's slope, likeliest first."""
    signals = np.vstack([np.abs(residuals), features.clipped[parents] * residuals])
    merit = features.evidence(signals).max(axis=(0, 2)) * possible
    return np.argsort(-merit, kind="stable")[: (merit > 1.5 * features.costs[1]).sum()]


def _one_each(inputs: np.ndarray, causes: np.ndarray) -> np.ndarray:
    """Return the first of `inputs` for each cause in the mask."""
    found, first = np.unique(inputs % len(causes), return_index=True)
    return inputs[first[causes[found]]]


def _with_causes(
    features: Features, terms: Terms, target: np.ndarray, causes: np.ndarray, possible: np.ndarray
) -> Terms:
    """Add a line for each of the masked causes that has no term, at its most promising possible lag."""
    missing = np.setdiff1d(np.flatnonzero(causes), terms.reads % features.d)
    if not len(missing):
        return terms
    merit = np.where(possible, leads(features, target - terms.fit(target) @ terms.columns), -1.0)
    lags = merit.reshape(-1, features.d)[:, missing].argmax(axis=0)
    return terms.join(curves(features, (lags * features.d + missing) * BASIS))


def _prune(
    features: Features, terms: Terms, target: np.ndarray, fixed: np.ndarray, effect: int
) -> tuple[Terms, np.ndarray, float]:
    """Drop the weakest failing cause that is not `fixed`, and refit, until none fails."""
    judge = RollingOrigin(terms, target)
    causes = terms.reads % features.d
    kept = np.ones(len(causes), bool)
    shares = np.zeros(features.d)
    rare = mostly_still((target - terms.fit(target) @ terms.columns) / features.roots)
    while True:
        present = np.setdiff1d(causes[kept], [effect])
        without = [kept & (causes != cause).all(axis=1) for cause in present]
        shares[present], gains = judge.compare(kept, without)
        if rare:  # a block of time holds too few events to judge by
            gains = HELD_OUT_COST * _despite_coincidences(terms, target, kept, without)
        least = min(RELATIVE_STRENGTH * features.sparsity, 1.0) * shares[present].max(initial=0.0)
        failing = [
            (shares[cause], index)
            for index, cause in enumerate(present)
            if cause not in fixed and (shares[cause] < least or gains[index] < HELD_OUT_COST * features.costs[1])
        ]
        if not failing:
            return terms.take(kept), shares, float(least)
        kept = without[min(failing)[1]]


def _despite_coincidences(terms: Terms, target: np.ndarray, kept: np.ndarray, smaller: list[np.ndarray]) -> np.ndarray:
    """Return the squared z of what `kept` adds to each smaller set, where no row vouches for itself (HC3)."""

    def fitted(mask: np.ndarray) -> np.ndarray:
        return (part := terms.take(mask)).fit(target) @ part.columns

    whole = fitted(kept)
    added = np.square(np.array([whole - fitted(fewer) for fewer in smaller]).reshape(-1, len(target)))
    sizes = added.sum(axis=1) + 1e-300
    leverage = np.square(np.linalg.qr(terms.columns[kept].T)[0]).sum(axis=1)
    return sizes**2 / (added @ np.square((target - whole) / np.maximum(1 - leverage, 1e-3)) + 1e-300)


def _signed_fit(terms: Terms, target: np.ndarray, signs: np.ndarray) -> tuple[Terms, np.ndarray]:
    """Fit, dropping columns until none has the wrong sign. A signed input has only rising basis functions."""
    while True:
        weights = terms.fit(target)
        wrongness = -weights * signs[terms.reads[:, 0]]
        if not (wrongness > 0).any():
            return terms, weights
        terms = terms.take(np.arange(len(weights)) != wrongness.argmax())
