"""Deciding which of the series' deterministic terms each variable has: backward elimination by Wald tests."""

from collections.abc import Callable, Sequence

import numpy as np

from permsvar.preprocessing.gls import GLSFit

#: A variable shows a term if the Wald statistic lies this many standard deviations above its mean under the null.
MIN_Z_SCORE = 2.5


def pruned_coefficients(fit_of: Callable[[int], GLSFit], n_vars: int, sizes: Sequence[int]) -> np.ndarray:
    """Return the (regressor, variable) coefficients of terms with these sizes, and zeros where a variable has none.

    `fit_of(v)` is variable v's regression on a constant and all terms.

    A persistent variable can hide a term from its own test, yet what is left of it would make links. So a term that
    most variables show gets a second, empirical Bayes test, whose prior odds and effect size come from the others.
    """
    n_regressors = 1 + sum(sizes)
    # The places of each term's regressors. The constant counts as term 0.
    blocks = np.split(np.arange(n_regressors), np.cumsum([1, *sizes[:-1]]))
    coefficients = np.zeros((n_regressors, n_vars))
    variances = np.ones(n_vars)
    for v in range(n_vars):
        fit = fit_of(v)
        coefficients[:, v] = _eliminate_backward(fit, blocks, protected=[])
        variances[v] = fit.variance or 1.0

    # (term, variable): the mean squared coefficient, in units of the innovations' variance.
    effect_sizes = np.array([np.square(coefficients[block]).mean(axis=0) / variances for block in blocks])
    shown = effect_sizes > 0
    n_shown = shown.sum(axis=1)
    common = [term for term in range(1, len(blocks)) if 2 * n_shown[term] > n_vars]
    typical_sizes = {term: np.median(effect_sizes[term, shown[term]]) for term in common}
    log_prior_odds = np.log(np.maximum(n_shown, 1) / (n_vars + 1 - n_shown))

    lacks_common_term = (effect_sizes[common] == 0).any(axis=0)
    for v in np.flatnonzero(lacks_common_term):
        fit = fit_of(v)
        if not fit.variance:
            continue
        protected = [
            term
            for term in common
            if log_prior_odds[term] + _log_bayes_factor(fit, blocks[term], typical_sizes[term]) > 0
        ]
        coefficients[:, v] = _eliminate_backward(fit, blocks, protected)
    return coefficients[1:]


def _log_bayes_factor(fit: GLSFit, block: np.ndarray, effect_size: float) -> float:
    """Return the log Bayes factor of a term of this effect size against none, under Zellner's g-prior.

    With k coefficients and the Wald statistic W, that is (W·g / (1 + g) − k·log(1 + g)) / 2.
    """
    g = effect_size / fit.inverse_gram.diagonal()[block].mean()  # the prior variance over the sampling variance
    return (fit.wald(block) * g / (1 + g) - len(block) * np.log1p(g)) / 2


def _eliminate_backward(fit: GLSFit, blocks: list[np.ndarray], protected: Sequence[int]) -> np.ndarray:
    """Drop the terms that do not show, the weakest first, and return the refitted coefficients."""
    if not fit.variance:
        return fit.coefficients
    doubted = {term: block for term, block in enumerate(blocks) if term not in protected}
    kept = np.ones(len(fit.coefficients))
    while doubted:
        # χ²(k) has the mean k and the variance 2k.
        z_scores = {term: (fit.wald(block) - len(block)) / np.sqrt(2 * len(block)) for term, block in doubted.items()}
        weakest = min(z_scores, key=lambda term: z_scores[term])
        if z_scores[weakest] > MIN_Z_SCORE:
            break
        block = doubted.pop(weakest)
        fit = fit.without(block)
        kept[block] = 0.0
    return fit.coefficients * kept
