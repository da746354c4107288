"""Which of a background's terms each variable needs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

#: A term shows in a variable if its chi-squared lies this many standard deviations above its mean.
SHOWN = 2.5


class Fitted(NamedTuple):
    """One variable's regression on a constant and all terms. A `variance` of 0 means that it takes none of them."""

    weights: np.ndarray
    inverse: np.ndarray
    variance: float

    def evidence(self, at: np.ndarray) -> float:
        """Return the chi-squared of the weights at these places."""
        return self.weights[at] @ np.linalg.solve(self.inverse[at[:, None], at], self.weights[at]) / self.variance


def needed_weights(fit: Callable[[int], Fitted], n_vars: int, sizes: Sequence[int]) -> np.ndarray:
    """Return the (column, variable) weights of terms with these sizes, and zeros where a variable needs none.

    A persistent variable can hide a term from its own test, yet what is left of it would make links. So it keeps a
    term that most variables show, unless it would have shown one of their size.
    """
    places = np.split(np.arange(1 + sum(sizes)), np.cumsum([1, *sizes[:-1]]))
    weights, noise = np.zeros((1 + sum(sizes), n_vars)), np.ones(n_vars)
    for v in range(n_vars):
        fitted = fit(v)
        weights[:, v], noise[v] = _pruned(fitted, places, []), fitted.variance or 1.0
    squares = np.array([np.square(weights[at]).mean(axis=0) / noise for at in places])
    shown = (squares > 0).sum(axis=1)
    common = [term for term in range(1, len(places)) if 2 * shown[term] > n_vars]
    usual = {term: np.median(squares[term, squares[term] > 0]) for term in common}
    odds = np.log(np.maximum(shown, 1) / (n_vars + 1 - shown))
    for v in np.flatnonzero((squares[common] == 0).any(axis=0)):
        if (fitted := fit(v)).variance:
            kept = [term for term in common if odds[term] + _log_factor(fitted, places[term], usual[term]) > 0]
            weights[:, v] = _pruned(fitted, places, kept)
    return weights[1:]


def _log_factor(fitted: Fitted, at: np.ndarray, usual: float) -> float:
    """Return the log Bayes factor of weights whose mean square is `usual` times the noise's, against none."""
    visible = usual / fitted.inverse.diagonal()[at].mean()
    return (fitted.evidence(at) * visible / (1 + visible) - len(at) * np.log1p(visible)) / 2


def _pruned(fitted: Fitted, places: list[np.ndarray], kept: Sequence[int]) -> np.ndarray:
    """Drop the terms that do not show, the weakest first, and refit the rest."""
    doubted = {term: at for term, at in enumerate(places) if term not in kept and fitted.variance}
    used = np.ones(len(fitted.weights))
    while doubted:
        worth = {term: (fitted.evidence(at) - len(at)) / np.sqrt(2 * len(at)) for term, at in doubted.items()}
        if worth[weakest := min(worth, key=worth.__getitem__)] > SHOWN:
            break
        at, (weights, inverse, variance) = doubted.pop(weakest), fitted
        slopes = np.linalg.solve(inverse[at[:, None], at], inverse[at]).T
        fitted, used[at] = Fitted(weights - slopes @ weights[at], inverse - slopes @ inverse[at], variance), 0.0
    return fitted.weights * used
