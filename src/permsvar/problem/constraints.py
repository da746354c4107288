"""What is known of the graph beforehand, as arrays that any method can obey."""

from dataclasses import dataclass

import numpy as np

from permsvar.series.coding import Coding


@dataclass(frozen=True, eq=False)
class Constraints:
    """Arrays indexed (lag, effect, cause), free of contradictions."""

    #: Where a weight may be non-zero. The diagonal of lag 0 never is.
    allowed: np.ndarray
    #: Edges that the result must hold. Those at lag 0 form no cycle.
    required: np.ndarray
    #: (effect, cause) pairs that the result must hold at one allowed lag at least.
    required_pairs: np.ndarray
    #: 1 or -1 where a weight may only have that sign, else 0.
    sign: np.ndarray

    @property
    def required_same_step(self) -> np.ndarray:
        """The (effect, cause) edges that must be at lag 0: by name, or as the only lag left to a required pair."""
        return self.required[0] | (self.required_pairs & ~self.allowed[1:].any(axis=0))

    def by_column(self, coding: Coding) -> "Constraints":
        """Turn constraints on variables into constraints on their columns.

        What holds of a category holds of each of its indicators, but for a sign, which would depend on the reference.
        No same-step edge joins the columns of one group, as their sum is fixed.
        """
        if coding.is_plain:
            return self
        pairs = (..., coding.owner[:, None], coding.owner)
        allowed = self.allowed[pairs]
        allowed[0] &= coding.group[:, None] != coding.group
        has_indicator = coding.is_indicator[:, None] | coding.is_indicator
        sign = self.sign[pairs] * ~has_indicator
        arrays = (allowed, self.required[pairs], self.required_pairs[pairs], sign)
        return Constraints(*map(np.ascontiguousarray, arrays))

    def with_drivers(self, count: int, lags: int) -> "Constraints":
        """Add variables that drive every other at the first `lags` places, and that only their own past drives."""
        if not count:
            return self
        d = len(self.required_pairs)
        wider = Constraints.free(len(self.required_pairs) + count, len(self.allowed) - 1)
        wider.allowed[:, d:] &= np.eye(d + count, dtype=bool)[d:]
        wider.allowed[lags:, :, d:] = False
        wider.required[..., d:] = wider.allowed[..., d:]
        for mine, theirs in zip(vars(self).values(), vars(wider).values(), strict=True):
            theirs[..., :d, :d] = mine
        return wider

    @classmethod
    def free(cls, n_vars: int, max_lag: int) -> "Constraints":
        """Return constraints that say nothing."""
        shape = (max_lag + 1, n_vars, n_vars)
        allowed = np.ones(shape, bool)
        np.fill_diagonal(allowed[0], False)
        return cls(allowed, np.zeros(shape, bool), np.zeros(shape[1:], bool), np.zeros(shape, np.int8))
