"""What is known of the graph beforehand, as arrays that any method can obey."""

from dataclasses import dataclass

import numpy as np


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

    @classmethod
    def free(cls, n_vars: int, max_lag: int) -> "Constraints":
        """Return constraints that say nothing."""
        shape = (max_lag + 1, n_vars, n_vars)
        allowed = np.ones(shape, bool)
        np.fill_diagonal(allowed[0], False)
        return cls(allowed, np.zeros(shape, bool), np.zeros(shape[1:], bool), np.zeros(shape, np.int8))
