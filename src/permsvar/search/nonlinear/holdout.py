"""Judging terms by their loss on later time blocks than those they were fitted on."""

import numpy as np

from permsvar.search.nonlinear.features import ridges
from permsvar.search.nonlinear.terms import Terms

#: The windows are cut into this many blocks, and all but the first WARM_UP are predicted from those before them.
BLOCKS, WARM_UP = 8, 2


class RollingOrigin:
    """Compares subsets of one effect's columns, given as masks and each refitted, from moments per block."""

    def __init__(self, terms: Terms, target: np.ndarray):
        rows = np.vstack([terms.columns, np.ones_like(target), target])
        moments = np.array([block @ block.T for block in np.array_split(rows, BLOCKS, axis=1)])
        ridge = np.diag(ridges(np.append(terms.function == 0, [True, True]), len(target)))
        totals = moments.cumsum(axis=0)
        self.earlier, self.later = totals[WARM_UP - 1 : -1] + ridge, moments[WARM_UP:]
        self.whole = totals[-1:] + ridge

    def gain(self, kept: np.ndarray, fewer: np.ndarray) -> float:
        """Return twice the held-out log-likelihood that `kept` has over `fewer`.

        The best block is left out, so that one coincidence of outliers cannot make an edge.
        """
        ratios = _squares(fewer, self.earlier, self.later) / _squares(kept, self.earlier, self.later)
        gains = self.later[:, -2, -2] * np.log(ratios)
        return float(gains.sum() - gains.max())

    def share(self, kept: np.ndarray, fewer: np.ndarray) -> float:
        """Return the partial R² of `kept` over `fewer`, on all windows."""
        return max(1 - (_squares(kept, self.whole, self.whole) / _squares(fewer, self.whole, self.whole)).item(), 0.0)


def _squares(columns: np.ndarray, fitting: np.ndarray, testing: np.ndarray) -> np.ndarray:
    """Return the sums of squared errors on each of `testing`, after a fit with a constant on each of `fitting`."""
    used = np.flatnonzero(np.append(columns, True))
    weights = np.linalg.solve(fitting[:, used[:, None], used], fitting[:, used, -1:])
    explained = weights * (2 * testing[:, used, -1:] - testing[:, used[:, None], used] @ weights)
    return np.maximum(testing[:, -1, -1] - explained.sum(axis=(1, 2)), 1e-10 * testing[:, -2, -2])
