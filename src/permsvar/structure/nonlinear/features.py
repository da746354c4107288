"""Every input's basis functions over the windows, and their moments."""

from copy import copy

import numpy as np
from scipy.special import chdtrc, chdtri

from permsvar.graph.mechanism import BASIS, CLIP, MONOTONE, basis
from permsvar.problem.constraints import Constraints
from permsvar.stats.bic import edge_penalty
from permsvar.stats.parents import flatten

#: Added to the sum of squares of each curved column. It is worth about one row, and tames ranges that few rows reach.
RIDGE = 0.1


def mostly_still(residuals: np.ndarray) -> bool:
    """Say whether noise is rare events: its median size is then far below the Gaussian's 0.67 of its spread."""
    return bool(np.median(np.abs(residuals - np.median(residuals))) < 0.15 * residuals.std())


def _are_events(windows: np.ndarray, weights: np.ndarray) -> bool:
    """Say whether the wild spells are just the answers to rare events, which are the rows that hold the links."""
    changes = (windows[:, 0] - windows[:, min(1, windows.shape[1] - 1)]).T * np.sqrt(weights)
    return bool(np.mean([mostly_still(line) for line in changes]) > 0.5)


def ridges(linear: np.ndarray, n_windows: int) -> np.ndarray:
    """Return what to add to the moments' diagonal, given which columns are linear."""
    return np.where(linear, 1e-10 * n_windows, RIDGE)


class Features:
    """Column `input * BASIS + b` is basis function b of an input, centred. Column `effect * BASIS` is the effect."""

    def __init__(
        self,
        windows: np.ndarray,
        constraints: Constraints,
        sparsity: float,
        max_parents: int,
        weights: np.ndarray | None = None,
    ):
        """Take standardised windows in time order, shape (n, max_lag + 1, d), and how much each counts."""
        self.n, _, self.d = windows.shape
        if weights is not None and _are_events(windows, weights):
            weights = None
        self.roots = np.ones(self.n) if weights is None else np.sqrt(weights / weights.mean())
        low, self.middle, high = np.quantile(windows[:, 0], [0.025, 0.5, 0.975], axis=0)
        #: The squashing keeps its slope over the bulk of the values, however long the tails.
        self.width = np.maximum((high - low) / 2, 0.1)
        self.quantiles = np.quantile(windows[:, 0], np.linspace(0.01, 0.99, 50), axis=0).T
        rare = np.ptp(self.quantiles, axis=1) == 0  # as an alarm that is off 99% of the time
        self.quantiles[rare] = np.linspace(windows[:, 0].min(axis=0), windows[:, 0].max(axis=0), 50).T[rare]
        by_input = np.ascontiguousarray(windows.transpose(1, 2, 0))
        self._take(basis(by_input, self.middle[:, None], self.width[:, None]).reshape(-1, self.n))
        self.allowed = flatten(constraints.allowed)
        self.required = flatten(constraints.required)
        self.sign = flatten(constraints.sign)
        self.sparsity = sparsity
        self.max_parents = max_parents
        # One column costs 2 log n, or the linear search's price if that is more. More cost what makes a false gain as
        # unlikely, and a little for having chosen among lengths.
        price = max(2 * np.log(max(self.n, 200)), edge_penalty(self.n, windows[0].size))
        chance = chdtrc(1, price)
        lengths = np.arange(1, BASIS + 1)
        #: The cost of a term by its number of columns, in units of n log(residual variance).
        self.costs = sparsity * np.append(0.0, chdtri(lengths, chance) + 2.0 * (lengths > 1))
        if weights is not None:  # they foretell only part of the shared noise, and the rest inflates every chance gain
            sizes = np.square(self.columns[: self.d * BASIS : BASIS])
            # Each half of the variables has its own bursts too, which only their product leaves out.
            first, second = (sizes[k::2].mean(axis=0) for k in (0, 1))
            self.costs *= max(np.mean(first * second) / (first.mean() * second.mean()), 1.0)

    def _take(self, columns: np.ndarray) -> None:
        #: (column, window), so that a column is contiguous.
        self.columns, self.clipped = columns, columns[::BASIS].clip(-CLIP, CLIP)
        self.means = self.centre(columns)
        self.gram = columns @ columns.T
        self.gram[np.diag_indices_from(self.gram)] += ridges(np.arange(len(self.gram)) % BASIS == 0, self.n)

    def within(self, kept: np.ndarray) -> "Features":
        """Return the same basis functions over the masked windows alone."""
        other = copy(self)
        roots = self.roots[kept]
        other.n = len(roots)
        other.roots = roots / np.sqrt(np.square(roots).mean())
        other._take(self.columns[:, kept] / roots + self.means[:, None])
        return other

    def centre(self, columns: np.ndarray) -> np.ndarray:
        """Centre and weight (column, window) in place, and return the means."""
        means = columns @ np.square(self.roots) / self.n
        columns -= means[:, None]
        columns *= self.roots
        return means

    def evidence(self, signals: np.ndarray) -> np.ndarray:
        """Return n times the squared correlations of signals (..., window), indexed (..., input, basis function)."""
        variances = np.maximum(signals.var(axis=-1, keepdims=True), 1e-24)
        squares = np.square(signals @ self.columns.T) / (self.gram.diagonal() * variances)
        return squares.reshape(*signals.shape[:-1], -1, BASIS)

    def lengths(self, effect: int, same_step: np.ndarray) -> np.ndarray:
        """Return how many basis functions each input may give `effect`, if only `same_step` may act at lag 0."""
        lengths = np.where(self.sign[effect] == 0, BASIS, MONOTONE) * self.allowed[effect]
        lengths[: self.d] *= same_step
        return lengths
