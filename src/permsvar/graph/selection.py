"""What the selection of edges left open, so that answers can carry its uncertainty."""

from dataclasses import dataclass

import numpy as np

#: The prior chance of a candidate edge is at most this, which is what it has in a small system.
MOST_PRIOR = 0.35
#: `Selection.all_t` counts in this unit, and has `NO_CANDIDATE` where an edge is selected or ruled out.
T_UNIT, NO_CANDIDATE = 0.1, -128


@dataclass(frozen=True, eq=False)
class Selection:
    """Each equation's likeliest unselected edges, its candidates, and the doubts about its selected ones.

    Arrays are (effect, candidate) unless a comment says otherwise. An empty place has a `prior` of 0.
    """

    lag: np.ndarray
    cause: np.ndarray
    #: The t statistic and the standard error that a candidate would have if it alone were added to its equation.
    t: np.ndarray
    error: np.ndarray
    #: Its prior chance of being an edge, and its known sign or 0.
    prior: np.ndarray
    sign: np.ndarray
    #: (effect, candidate, candidate): their partial correlations, given the selected parents.
    correlation: np.ndarray
    #: (edge, candidate): the slopes of its effect's candidates on the edge's cause, given the other parents. Adding a
    #: candidate with the weight b lowers the edge's weight by b times this.
    overlap: np.ndarray
    #: (edge): the chance that its link is there, and for a same-step edge the chance that it points the other way.
    retention: np.ndarray
    reversal: np.ndarray
    #: (lag, effect, cause) along `all_lags`: every unselected edge's t statistic, coarsely. A small system has
    #: no such lags. A screened one has no such statistics, and they count as 0.
    all_t: np.ndarray
    all_lags: np.ndarray

    def fits(self, n_columns: int, n_edges: int, max_lag: int) -> bool:
        """Whether the arrays go with each other and with a model of this size."""
        width = self.lag.shape[-1]
        by_candidate = (self.lag, self.cause, self.t, self.error, self.prior, self.sign)
        ranges = ((self.cause, n_columns), (self.lag, max_lag + 1), (self.all_lags, max_lag + 1))
        return (
            all(array.shape == (n_columns, width) for array in by_candidate)
            and all(array.dtype.kind == "i" and ((array >= 0) & (array < stop)).all() for array, stop in ranges)
            and self.correlation.shape == (n_columns, width, width)
            and self.overlap.shape == (n_edges, width)
            and self.retention.shape == self.reversal.shape == (n_edges,)
            and self.all_t.shape in [(len(self.all_lags), size, size) for size in (0, n_columns)]
        )
