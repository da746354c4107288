"""Allowing for the latent factors being imputed: the columns that stand for them are one draw of many.

As in multiple imputation (Rubin, 1987), a coefficient's variance is W + c·B, where W is its usual variance within a
draw, and B is the variance of its estimates between draws.
"""

from dataclasses import dataclass

import numpy as np

#: c. An estimate from one round of stochastic EM errs by the usual variance, and by two to three times the variance
#: between rounds: once as a draw, and the rest for the information that is missing.
BETWEEN_MULTIPLE = 3.0


@dataclass(frozen=True, eq=False)
class Imputations:
    """The covariances of a sample's windows, under each of several draws of the latent factors."""

    #: Among the measured variables, by lag and then by variable.
    measured: np.ndarray
    #: (draw, lag, factor, lag, variable), where the variables end with the factors.
    drawn: np.ndarray
    #: The number of windows.
    count: int

    def variance_inflation(self, columns: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """Return 1 + c·B / W for each coefficient. `columns` are an equation's parents, and then its effect.

        It is 1 for parents beyond the sample's lags, and in an equation of a factor or with no factor in it.
        """
        n_draws, n_lags, n_factors, _, width = self.drawn.shape
        n_measured = width - n_factors
        inflation = np.ones(len(columns) - 1)
        column_lags = lags[columns // width]
        covered = np.flatnonzero(column_lags < n_lags)
        variables = columns[covered] % width
        is_factor = variables >= n_measured
        if not is_factor.any() or is_factor[-1]:
            return inflation

        cov = self._covariances(column_lags[covered], variables)
        cross = cov[:, :-1, -1:]
        inverse_gram = np.linalg.inv(cov[:, :-1, :-1] + 1e-9 * np.eye(len(covered) - 1))
        coefficients = (inverse_gram @ cross)[..., 0]  # (draw, parent)
        explained = (coefficients * cross[..., 0]).sum(axis=1)
        residual_variances = np.maximum(cov[:, -1, -1] - explained, 1e-9)
        within = np.einsum("mjj,m->j", inverse_gram, residual_variances) / (n_draws * self.count)
        between = coefficients.var(axis=0, ddof=1)
        inflation[covered[:-1]] += BETWEEN_MULTIPLE * between / within
        return inflation

    def _covariances(self, lags: np.ndarray, variables: np.ndarray) -> np.ndarray:
        """Return (draw, column, column) for the columns that are these variables at these lags."""
        n_draws, _, n_factors, _, width = self.drawn.shape
        n_measured = width - n_factors
        # A measured variable holds each factor's place, until its row and column are overwritten.
        places = lags * n_measured + variables.clip(max=n_measured - 1)
        cov = np.tile(self.measured[np.ix_(places, places)], (n_draws, 1, 1))
        latent = np.flatnonzero(variables >= n_measured)
        factors = variables[latent, None] - n_measured
        cov[:, latent] = self.drawn[:, lags[latent, None], factors, lags, variables]
        cov[:, :, latent] = cov[:, latent].mT
        return cov
