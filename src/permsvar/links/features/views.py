"""The transformations of a group of series that the statistics are taken of."""

import numpy as np

from permsvar.core.threads import is_heavy, side_by_side
from permsvar.links.features.linear import LaggedMoments
from permsvar.links.features.marginals import skewness
from permsvar.links.features.moments import cross_moment, z_scores
from permsvar.stats.standardise import normal_scores

#: Rows in a step of the coarse view, in which slow links show.
COARSE_STEP = 6
#: A series that would have fewer coarse steps than this keeps its own.
MIN_COARSE_STEPS = 40


class Views:
    """Each view holds z-scores of shape (time, variable). A feature's name starts with that of its view.

    Parameters
    ----------
    adjusted : (time, variable)
        The series as it is fitted, without its deterministic terms.
    raw : (time, variable) or None
        The series with them, or None if it has none.
    factors : (time, factor)
        The estimated latent factors.
    ends : (window,)
        The latest row of each window that lies within one recording.

    Attributes
    ----------
    signs : (variable,)
        The ±1 that each variable is multiplied by in every view.
    adjusted, raw
        The arguments. Where a cycle is all that moves a cause, its links show only in `raw`.
    adjusted_ranks, raw_ranks
        Their normal scores, which no outlier or monotone transform can distort.
    raw_differences
        The first differences of `raw`.
    innovations, innovation_ranks
        The residuals of each raw variable's autoregression, a row for each of `ends`, and their normal scores.
    adjusted_moments, adjusted_rank_moments, raw_moments, innovation_rank_moments, coarse_moments : LaggedMoments
        Those of the views. Only `adjusted_moments` conditions on the factors, which follow its variables. The coarse
        view is `raw_ranks` in steps of COARSE_STEP rows.
    """

    def __init__(self, adjusted: np.ndarray, raw: np.ndarray | None, factors: np.ndarray, ends: np.ndarray) -> None:
        self.ends = ends
        adjusted = z_scores(adjusted)
        unsigned = adjusted if raw is None else z_scores(raw)
        self.signs = _canonical_signs(unsigned)

        self.adjusted = adjusted * self.signs
        self.raw = self.adjusted if raw is None else unsigned * self.signs
        side_by_side(self._take_ranks, lambda: self._take_innovations(factors), heavy=is_heavy(*adjusted.shape))

    def _take_ranks(self) -> None:
        self.adjusted_ranks = _ranks(self.adjusted)
        self.adjusted_rank_moments = LaggedMoments(self.adjusted_ranks, self.ends)
        self.raw_ranks = self.adjusted_ranks if self.raw is self.adjusted else _ranks(self.raw)
        self.coarse_moments = LaggedMoments(_coarse(self.raw_ranks))
        self.raw_differences = z_scores(np.diff(self.raw, axis=0))

    def _take_innovations(self, factors: np.ndarray) -> None:
        self.adjusted_moments = LaggedMoments(np.hstack([self.adjusted, z_scores(factors)]), self.ends)
        has_nuisance = self.raw is not self.adjusted or factors.shape[1] > 0
        self.raw_moments = LaggedMoments(self.raw, self.ends) if has_nuisance else self.adjusted_moments
        self.innovations = self.raw_moments.innovations
        self.innovation_ranks = _ranks(self.innovations)
        self.innovation_rank_moments = LaggedMoments(self.innovation_ranks)


def _canonical_signs(values: np.ndarray) -> np.ndarray:
    """Return the signs that make skews positive and close variables move alike, however each sensor is wired.

    They spread along a maximum spanning tree of the correlations (Prim 1957), from a root that each variable is tied to
    by its skewness.
    """
    n_vars = values.shape[1]
    differences = z_scores(np.diff(values, axis=0))
    correlation = (cross_moment(values, values) + cross_moment(differences, differences)) / 2
    tie_to_tree = np.tanh(skewness(values) / 1.5)
    signs = np.zeros(n_vars, np.float32)  # 0 until the variable joins the tree
    for _ in range(n_vars):
        nearest = np.where(signs == 0, np.abs(tie_to_tree), -1).argmax()
        signs[nearest] = np.copysign(1, tie_to_tree[nearest])
        tie_to_nearest = signs[nearest] * correlation[nearest]
        is_closer = np.abs(tie_to_nearest) > np.abs(tie_to_tree)
        tie_to_tree = np.where(is_closer, tie_to_nearest, tie_to_tree)
    return signs


def _coarse(values: np.ndarray) -> np.ndarray:
    """Return the means of COARSE_STEP rows each, less a cubic trend, by which any series would predict another."""
    n_steps = len(values) // COARSE_STEP
    if n_steps >= MIN_COARSE_STEPS:
        steps = values[: n_steps * COARSE_STEP].reshape(n_steps, COARSE_STEP, values.shape[1])
        values = steps.mean(axis=1)
    time = np.linspace(-1, 1, len(values))
    polynomials, _ = np.linalg.qr(np.vander(time, 4))
    trend = polynomials @ (polynomials.T @ values)
    return z_scores(values - trend)


def _ranks(values: np.ndarray) -> np.ndarray:
    """Return the standardised normal scores of each column."""
    by_variable = np.ascontiguousarray(values.T)
    return z_scores(normal_scores(by_variable).T)
