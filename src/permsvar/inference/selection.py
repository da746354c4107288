"""Measuring what the selection left open, from the moments alone.

For an equation with the parents P and the residual variance σ², the Frisch–Waugh–Lovell theorem gives what a further
column j would get: with x̃ its residual on P, the weight Cov(x̃, y) / Var(x̃), of variance σ² / (n Var(x̃)). That
variance is raised by the factor by which the parents' HAC variances exceed their classical ones.
"""

import numpy as np
from scipy.sparse import csgraph

from permsvar.graph.model import Model
from permsvar.graph.selection import MOST_PRIOR, NO_CANDIDATE, T_UNIT, Selection
from permsvar.graph.system import adjacency
from permsvar.problem import Problem
from permsvar.stats.bic import ridged_inverse
from permsvar.stats.parents import flatten, unflatten

#: The prior expects this many of an equation's candidates to be edges, unless that is over `MOST_PRIOR` of them.
MISSED_PARENTS = 6
#: The candidates that are kept for all equations together, and the limits for each.
CANDIDATES, FEWEST, MOST = 2000, 12, 48
#: A column of which the parents leave less than this share of the variance is no candidate.
COLLINEAR = 1e-4
#: A smaller chance of the other direction moves no 95% interval.
LEAST_REVERSAL = 0.01


def open_selection(problem: Problem, whole: Model, model: Model) -> Selection | None:
    """Return None if the edges and their directions were all given. `whole` is `model` with its latent factors."""
    blocks = whole.covariance_blocks()
    if blocks is None:
        return None
    d = model.n_vars
    is_candidate = _candidates(problem, whole)[:d, :]
    retention, reversal = _doubts(problem, model)
    if not is_candidate.any() and not reversal.any() and (retention == 1).all():
        return None

    counts = is_candidate.sum(axis=1)
    width = int(min(np.clip(CANDIDATES // d, FEWEST, MOST), counts.max()))
    if problem.is_screened:  # the candidates were chosen from all columns
        counts[:] = is_candidate.shape[1]
    columns = np.zeros((d, width), int)
    t, error, prior = np.zeros((3, d, width))
    correlation = np.zeros((d, width, width), np.float32)
    overlaps = []
    all_t = np.full_like(is_candidate, NO_CANDIDATE, np.int8)
    parent_columns = np.searchsorted(problem.lags, whole.edges.lag) * whole.n_vars + whole.edges.cause
    for effect in range(d):
        parents = parent_columns[whole.edges.effect == effect]
        equation = _Equation(problem, effect, parents, blocks[effect])
        usable = np.flatnonzero(is_candidate[effect, equation.columns] & equation.is_distinct)
        all_t[effect, equation.columns[usable]] = np.round(equation.t[usable] / T_UNIT).clip(-127, 127)
        best = usable[np.argsort(-np.abs(equation.t[usable]), kind="stable")[:width]]
        places = slice(len(best))
        columns[effect, places] = equation.columns[best]
        t[effect, places] = equation.t[best]
        error[effect, places] = equation.error[best]
        prior[effect, places] = min(MISSED_PARENTS / max(counts[effect], 1), MOST_PRIOR)
        correlation[effect, places, places] = equation.correlation(best)
        slopes = equation.slopes(best)[parents % whole.n_vars < d]
        overlaps.append(np.pad(slopes, ((0, 0), (0, width - len(best)))))

    place, cause = np.divmod(columns, whole.n_vars)
    sign = problem.constraints.sign[place, np.arange(d)[:, None], cause]
    n_places = len(problem.lags) if counts.max() * MOST_PRIOR > MISSED_PARENTS else 0
    if problem.is_screened:
        by_lag: np.ndarray = np.empty((n_places, 0, 0), np.int8)
    else:
        by_lag = all_t.reshape(d, -1, whole.n_vars).transpose(1, 0, 2)[:n_places, :, :d]
    lags = problem.lags
    overlap = np.concatenate(overlaps)
    return Selection(
        lags[place], cause, t, error, prior, sign, correlation, overlap, retention, reversal, by_lag, lags[:n_places]
    )


class _Equation:
    """What each of its `columns` would add to one equation. Errors and slopes are on the model's scale."""

    def __init__(self, problem: Problem, effect: int, parents: np.ndarray, hac: np.ndarray) -> None:
        moments = problem.moments
        if moments.local is None:
            self.columns = np.arange(len(moments.mean))
            self.gram = moments.gram
            self.mean = moments.mean
        else:
            self.columns, self.gram = moments.local[effect]
            self.mean = np.zeros(len(self.columns))
        # From here on, a column is a position in `columns`.
        effect = int(self.columns.searchsorted(effect))
        parents = self.parents = self.columns.searchsorted(parents)
        self.scale = moments.scale[self.columns % moments.n_vars]
        self.with_parents = self._covariance(parents, slice(None))
        precision = ridged_inverse(self.with_parents[:, parents])
        self.on_parents = precision @ self.with_parents

        variance = self.gram.diagonal() - self.mean**2
        self.partial_variance = np.maximum(variance - (self.with_parents * self.on_parents).sum(axis=0), 1e-14)
        self.is_distinct = self.partial_variance > COLLINEAR * variance
        with_effect = self._covariance(np.array([effect]), slice(None))[0]
        partial_covariance = with_effect - self.on_parents[:, effect] @ self.with_parents

        noise = self.partial_variance[effect] / max(moments.count - len(parents) - 2, 1)
        if len(parents):
            classical = noise * precision.diagonal() * (self.scale[effect] / self.scale[parents]) ** 2
            noise *= max(np.median(hac.diagonal() / classical), 1.0)
        standardised_error = np.sqrt(noise / self.partial_variance)
        self.t = partial_covariance / self.partial_variance / standardised_error
        self.error = standardised_error * self.scale[effect] / self.scale

    def correlation(self, columns: np.ndarray) -> np.ndarray:
        partial = self._covariance(columns, columns) - self.with_parents[:, columns].T @ self.on_parents[:, columns]
        deviation = np.sqrt(self.partial_variance[columns])
        return partial / np.outer(deviation, deviation)

    def slopes(self, columns: np.ndarray) -> np.ndarray:
        """Return (parent, column): the coefficients of these columns' regressions on the parents."""
        return self.on_parents[:, columns] * self.scale[columns] / self.scale[self.parents, None]

    def _covariance(self, rows: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
        return self.gram[rows][:, columns] - np.outer(self.mean[rows], self.mean[columns])


def _candidates(problem: Problem, whole: Model) -> np.ndarray:
    """Return the (effect, column) edges that are allowed, unselected, from a measured cause, and close no cycle."""
    edges = whole.edges
    is_open = flatten(problem.constraints.allowed).copy()
    by_lag = unflatten(is_open)  # a view
    by_lag[np.searchsorted(problem.lags, edges.lag), edges.effect, edges.cause] = False
    if problem.n_factors:
        by_lag[..., -problem.n_factors :] = False
    same_step = adjacency(edges.take(edges.lag == 0), whole.n_vars)
    for effect in np.flatnonzero(np.diff(same_step.indptr)):  # a same-step descendant holds the effect's own innovation
        is_open[effect, csgraph.breadth_first_order(same_step, effect, return_predecessors=False)] = False
    return is_open


def _doubts(problem: Problem, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Return for each edge the chance that its link is there, and the chance that it is reversed within the step."""
    edges = model.edges
    pair = (edges.effect, edges.cause)
    reverse = (edges.cause, edges.effect)
    is_link = ~problem.own_past[pair]
    known = problem.constraints
    can_turn = (edges.lag == 0) & known.allowed[0][reverse] & ~known.required_same_step[pair]
    reversal = 0.5 * (can_turn & model.undecided)
    if model.probabilities is None or model.either_way is None:
        return np.ones(len(is_link)), reversal

    linked, turning = np.zeros((2, model.n_vars, model.n_vars), bool)
    linked[pair] = True
    is_rival = can_turn & ~linked[reverse]  # in a feedback, the other direction's probability is for its own edges
    rivals = model.probabilities[reverse] / np.maximum(model.probabilities[pair] + model.probabilities[reverse], 1e-9)
    reversal = np.where(is_rival & (rivals > LEAST_REVERSAL), rivals, reversal)
    turning[edges.effect[reversal > 0], edges.cause[reversal > 0]] = True
    retention = np.where(turning[pair], model.either_way[pair], model.probabilities[pair])
    return np.where(is_link, retention, 1.0), reversal
