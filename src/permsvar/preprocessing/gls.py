"""Generalised least squares with AR(1) errors, for many variables on the same regressors, from one pass over the rows.

    x_t = β'z_t + u_t,    u_t = φ·u_(t−1) + e_t

Given φ, β is the regression of x_t − φ·x_(t−1) on z_t − φ·z_(t−1). The two are estimated in turn (Cochrane and Orcutt,
1949). By ordinary least squares, a variable's wandering would pass for part of each level shift.
"""

from typing import NamedTuple

import numpy as np

#: How often φ is estimated anew from the residuals, starting at 0.
ITERATIONS = 2


class GLSFit(NamedTuple):
    """One variable's regression. The coefficients' covariance is `variance` times `inverse_gram`."""

    coefficients: np.ndarray
    inverse_gram: np.ndarray
    #: That of the innovations e. It is 0 for a variable that the regressors explain wholly, which takes no terms.
    variance: float

    def wald(self, block: np.ndarray) -> float:
        """Return the Wald statistic for the coefficients at these places all being 0."""
        tested = self.coefficients[block]
        return tested @ np.linalg.solve(self.inverse_gram[block[:, None], block], tested) / self.variance

    def shrunk(self, block: np.ndarray, share: float) -> "GLSFit":
        """Return the average of this fit, which has this `share` in it, and the one with 0 at these places."""
        response = (1 - share) * np.linalg.solve(self.inverse_gram[block[:, None], block], self.inverse_gram[block]).T
        coefficients = self.coefficients - response @ self.coefficients[block]
        inverse_gram = self.inverse_gram - response @ self.inverse_gram[block]
        return GLSFit(coefficients, inverse_gram, self.variance)


class AR1Regression:
    """Sums of products of each row and the row before it, from which any variable's fit follows for any φ."""

    def __init__(self, n_regressors: int, n_vars: int) -> None:
        self.n_regressors = n_regressors
        #: Of (z_t, z_(t−1)) with itself.
        self.zz = np.zeros((2 * n_regressors, 2 * n_regressors))
        #: By variable, the part of `zz` that comes from rows in which it is missing.
        self.zz_missing: dict[int, np.ndarray] = {}
        #: Of (z_t, z_(t−1)) with x_t, and with x_(t−1).
        self.zx = np.zeros((2, 2 * n_regressors, n_vars))
        #: x_t², x_t·x_(t−1) and x_(t−1)².
        self.xx = np.zeros((3, n_vars))
        self.counts = np.zeros(n_vars)

    def add(
        self, regressors: np.ndarray, values: np.ndarray, recording: np.ndarray, weights: np.ndarray | None
    ) -> None:
        """Add consecutive rows. `values` may have NaN, and no pair of rows spans two recordings."""
        paired = np.diff(recording) == 0
        z = np.hstack([regressors[1:], regressors[:-1]])[paired]
        now = values[1:][paired]
        before = values[:-1][paired]
        if weights is not None:
            root_weights = np.sqrt(weights[1:][paired, None])
            z = z * root_weights
            now = now * root_weights
            before = before * root_weights

        missing = np.isnan(now + before)
        for v in np.flatnonzero(missing.any(axis=0)):
            self.zz_missing[v] = self.zz_missing.get(v, 0.0) + z[missing[:, v]].T @ z[missing[:, v]]
        now[missing] = 0.0
        before[missing] = 0.0

        self.zz += z.T @ z
        self.zx[0] += z.T @ now
        self.zx[1] += z.T @ before
        self.xx[0] += np.einsum("tv,tv->v", now, now)
        self.xx[1] += np.einsum("tv,tv->v", now, before)
        self.xx[2] += np.einsum("tv,tv->v", before, before)
        self.counts += len(z) - missing.sum(axis=0)

    def fit(self, v: int) -> GLSFit:
        """Return variable v's fit."""
        zz, zx, xx = self._polynomials(v)
        count = max(self.counts[v], 2)
        ridge = 1e-10 * count * np.eye(self.n_regressors)

        def filtered_moments(phi: float) -> tuple[np.ndarray, np.ndarray, float]:
            # Prais and Winsten give the first row the weight 1 − φ². Here all rows share that, so that the level
            # stays identified as φ nears 1.
            powers = np.array([1 + (1 - phi**2) / count, -phi, phi**2])
            return np.tensordot(powers, zz, 1) + ridge, powers @ zx, powers @ xx

        phi = 0.0
        for _ in range(ITERATIONS):
            gram, cross, _ = filtered_moments(phi)
            coefficients = np.linalg.solve(gram, cross)
            # Σ u_t², 2·Σ u_t·u_(t−1) and Σ u_(t−1)²
            uu_now, uu_across, uu_before = xx - 2 * zx @ coefficients + zz @ coefficients @ coefficients
            if uu_now < 1e-9 * xx[0]:  # a function of time alone would have nothing left to fit a graph to
                return GLSFit(np.zeros(self.n_regressors), ridge, 0.0)
            phi = float(np.clip(uu_across / (2 * uu_before + 1e-300), -0.99, 0.9999))

        gram, cross, squares = filtered_moments(phi)
        inverse_gram = np.linalg.inv(gram)
        coefficients = inverse_gram @ cross
        variance = (squares - coefficients @ cross) / count
        return GLSFit(coefficients, inverse_gram, max(variance, 1e-300))

    def _polynomials(self, v: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the filtered z'z, z'x and x'x as polynomials in φ. The first axis has the factors of 1, −φ and φ²."""
        k = self.n_regressors
        zz = (self.zz - self.zz_missing.get(v, 0.0)).reshape(2, k, 2, k)  # (lag, regressor, lag, regressor)
        zx = self.zx[..., v].reshape(2, 2, k)  # (lag of x, lag of z, regressor)
        xx = self.xx[:, v]
        return (
            np.array([zz[0, :, 0], zz[0, :, 1] + zz[1, :, 0], zz[1, :, 1]]),
            np.array([zx[0, 0], zx[0, 1] + zx[1, 0], zx[1, 1]]),
            np.array([xx[0], 2 * xx[1], xx[2]]),
        )
