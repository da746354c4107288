"""Judging terms by their loss on later time blocks than those they were fitted on."""

import numpy as np

from permsvar.search.nonlinear.features import ridges
from permsvar.search.nonlinear.terms import Terms

#: The windows are cut into this many blocks, and all but the first WARM_UP are predicted from those before them.
BLOCKS, WARM_UP = 8, 2


class RollingOrigin:
    """The held-out loss of any subset of one effect's columns, from moments per block."""

    def __init__(self, terms: Terms, target: np.ndarray):
        rows = np.vstack([terms.columns, np.ones_like(target), target])
        moments = np.array([block @ block.T for block in np.array_split(rows, BLOCKS, axis=1)])
        self.later, self.earlier = moments[WARM_UP:], moments.cumsum(axis=0)[WARM_UP - 1 : -1]
        self.earlier += np.diag(ridges(np.append(terms.function == 0, [True, True]), len(target)))
        self.sizes = self.later[:, -2, -2]

    def loss(self, kept: np.ndarray) -> np.ndarray:
        """Return each later block's log mean squared error, with the columns in the mask `kept` refitted."""
        used = np.flatnonzero(np.append(kept, True))
        weights = np.linalg.solve(self.earlier[:, used[:, None], used], self.earlier[:, used, -1:])
        explained = weights * (2 * self.later[:, used, -1:] - self.later[:, used[:, None], used] @ weights)
        return np.log(np.maximum((self.later[:, -1, -1] - explained.sum(axis=(1, 2))) / self.sizes, 1e-10))
