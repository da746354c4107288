"""Linear TiMINo (Peters, Janzing and Schölkopf 2013): peel off variables whose residuals are independent."""

import numpy as np
from scipy.special import log_ndtr

from permsvar.baselines.common import ALPHA, at_lags, require_rows, standardised_windows
from permsvar.graph.estimate import Estimate
from permsvar.problem import Problem

#: Cross-correlations are tested up to this shift, or up to the lag if that is longer.
MIN_SHIFT = 4


class _Residuals:
    """Fits a variable on its own past and its parents' present and past, and tests what is left."""

    def __init__(self, problem: Problem) -> None:
        windows = standardised_windows(problem)
        self.n, self.size, self.d = windows.shape
        self.flat = (windows - windows.mean(axis=0)).reshape(self.n, -1)
        self.gram = self.flat.T @ self.flat + 1e-10 * self.n * np.eye(self.size * self.d)
        self.reach = max(problem.max_lag, MIN_SHIFT)
        # Runs are laid out with `reach` rows of zeros between them, so that no shift pairs rows of two runs.
        lengths = [stop - start - problem.max_lag for start, stop in problem.runs]
        self.rows = np.arange(self.n) + self.reach * np.repeat(np.arange(len(lengths)), lengths)
        self.series = self._spread(self.flat[:, : self.d])
        self.autocorrelation = self._autocorrelation(self.series)

    def _spread(self, columns: np.ndarray) -> np.ndarray:
        """Lay columns out by run and scale each to length 1."""
        spread = np.zeros((self.rows[-1] + 1 + self.reach, *columns.shape[1:]))
        spread[self.rows] = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-12)
        return spread

    def _autocorrelation(self, spread: np.ndarray) -> np.ndarray:
        return np.array([(spread[shift:] * spread[:-shift]).sum(axis=0) for shift in range(1, self.reach + 1)])

    def fit(self, effect: int, parents: list[int]) -> np.ndarray:
        regressors = [lag * self.d + cause for lag in range(self.size) for cause in [*parents, effect]]
        regressors.remove(effect)
        weights = np.zeros(self.size * self.d)
        weights[regressors] = np.linalg.solve(self.gram[np.ix_(regressors, regressors)], self.gram[regressors, effect])
        return self.flat[:, effect] - self.flat @ weights

    def log_p(self, effect: int, parents: list[int], others: list[int]) -> float:
        """Return the log p-value of "the residuals are uncorrelated with `others` at every shift", by Bonferroni."""
        residuals = self._spread(self.fit(effect, parents))
        shifted = np.stack([np.roll(residuals, shift) for shift in range(-self.reach, self.reach + 1)])
        correlations = (shifted @ self.series)[:, others]
        # Bartlett's variance for two independent autocorrelated series, never taken below that for white ones.
        variance = np.maximum(1 + 2 * self._autocorrelation(residuals) @ self.autocorrelation[:, others], 1) / self.n
        return float(log_ndtr(-(np.abs(correlations) / np.sqrt(variance)).max()) + np.log(2 * correlations.size))


def _without(items: list[int], item: int) -> list[int]:
    return [other for other in items if other != item]


def _prune(model: _Residuals, effect: int, earlier: list[int]) -> list[int]:
    """Drop parents, the least needed first, for as long as the residuals stay independent of all of `earlier`."""
    parents = earlier
    need = {cause: -model.log_p(effect, _without(earlier, cause), earlier) for cause in earlier}
    for cause in sorted(earlier, key=need.__getitem__):
        if model.log_p(effect, _without(parents, cause), earlier) > np.log(ALPHA):
            parents = _without(parents, cause)
    return parents


def fit_timino(problem: Problem) -> Estimate:
    require_rows("timino", problem)
    model, d = _Residuals(problem), problem.series.n_vars
    remaining, scores, pairs = list(range(d)), np.zeros((d, d)), np.zeros((d, d), bool)
    notes = ["timino decides on whole variables, so each pair is listed at every lag."]
    while len(remaining) > 1:
        log_p, sink = max((model.log_p(k, _without(remaining, k), _without(remaining, k)), k) for k in remaining)
        if log_p <= np.log(ALPHA):
            notes.append(
                f"timino found no variable with independent residuals among the last {len(remaining)} of {d}, "
                "so it says nothing of the edges between them."
            )
            break
        remaining.remove(sink)
        parents = _prune(model, sink, remaining)
        pairs[sink, parents] = True
        error = np.square(model.fit(sink, parents)).sum()
        for cause in parents:  # the share of the squared error that this parent removes
            scores[sink, cause] = max(1 - error / np.square(model.fit(sink, _without(parents, cause))).sum(), 0)
    selected = at_lags(pairs, problem.max_lag, slice(None))
    selected[1:] |= np.eye(d, dtype=bool)
    return Estimate(selected, scores, notes=tuple(notes))
