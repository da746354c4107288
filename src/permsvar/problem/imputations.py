"""What it costs a weight's precision that the drivers beside it are one draw of many that the data allows."""

from dataclasses import dataclass

import numpy as np

#: An estimate from one round of stochastic EM errs by the usual variance, and by two to three times the variance
#: between rounds: once as a draw, and the rest for the information that is missing.
BETWEEN = 3.0


@dataclass(frozen=True, eq=False)
class Imputations:
    """The covariances of a sample's windows, under each of several draws of the drivers."""

    #: Among the measured variables, by lag and then by variable.
    measured: np.ndarray
    #: (draw, lag, driver, lag, variable), where the variables end with the drivers.
    drawn: np.ndarray
    count: int

    def variance_inflation(self, columns: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """Return the factor on each weight's variance. `columns` are an equation's parents, and then its effect."""
        _, n_lags, k, _, width = self.drawn.shape
        d, factors = width - k, np.ones(len(columns))
        near = np.flatnonzero(lags[columns // width] < n_lags)
        lag, variable = lags[columns[near] // width], columns[near] % width
        if not len(hidden := np.flatnonzero(variable >= d)) or variable[-1] >= d:
            return factors[:-1]
        places = lag * d + variable.clip(max=d - 1)
        cov = np.tile(self.measured[np.ix_(places, places)], (len(self.drawn), 1, 1))
        cov[:, hidden] = self.drawn[:, lag[hidden, None], variable[hidden, None] - d, lag, variable]
        cov[:, :, hidden] = cov[:, hidden].mT
        inverse = np.linalg.inv(cov[:, :-1, :-1] + 1e-9 * np.eye(len(near) - 1))
        weights = (inverse @ cov[:, :-1, -1:])[..., 0]
        left = np.maximum(cov[:, -1, -1] - (weights * cov[:, :-1, -1]).sum(axis=1), 1e-9)
        within = np.einsum("mjj,m->j", inverse, left) / (len(cov) * self.count)
        factors[near[:-1]] += BETWEEN * weights.var(axis=0, ddof=1) / within
        return factors[:-1]
