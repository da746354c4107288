"""Judging terms by their loss on later time blocks than those they were fitted on."""

import numpy as np

from permsvar.structure.nonlinear.features import ridges
from permsvar.structure.nonlinear.terms import Terms

#: The windows are cut into this many blocks, and all but the first WARM_UP are predicted from those before them.
BLOCKS, WARM_UP = 8, 2


class RollingOrigin:
    """Compares subsets of one effect's columns, given as masks and each refitted, from moments per block."""

    def __init__(self, terms: Terms, target: np.ndarray):
        rows = np.vstack([terms.columns, np.ones_like(target), target])
        moments = np.array([block @ block.T for block in np.array_split(rows, BLOCKS, axis=1)])
        ridge = np.diag(ridges(np.append(terms.function == 0, [True, True]), len(target)))
        totals = moments.cumsum(axis=0)
        # The last pair fits and tests on all windows.
        self.fitting, self.testing = totals[WARM_UP - 1 :] + ridge, np.concatenate([moments[WARM_UP:], totals[-1:]])
        self.sizes = self.testing[:, -2, -2]

    def compare(self, kept: np.ndarray, smaller: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the partial R² of `kept` over each smaller set, and twice its gain in held-out log-likelihood.

        A gain leaves out its best block, so that one coincidence of outliers cannot make an edge.
        """
        ratios = np.array([self._squares(fewer) for fewer in smaller]).reshape(-1, len(self.sizes)) / self._squares(
            kept
        )
        gains = (self.sizes * np.log(ratios))[:, :-1]
        return np.maximum(1 - 1 / ratios[:, -1], 0.0), gains.sum(axis=1) - gains.max(axis=1)

    def _squares(self, columns: np.ndarray) -> np.ndarray:
        """Return each test's sum of squared errors, after a fit of the masked columns and a constant."""
        used = np.flatnonzero(np.append(columns, True))
        testing = self.testing
        weights = np.linalg.solve(self.fitting[:, used[:, None], used], self.fitting[:, used, -1:])
        explained = weights * (2 * testing[:, used, -1:] - testing[:, used[:, None], used] @ weights)
        return np.maximum(testing[:, -1, -1] - explained.sum(axis=(1, 2)), 1e-10 * self.sizes)
