"""Scoring deterministic terms in an ARX regression: what they explain of a column beyond what its own past does.

For each column x, with the terms' regressors z,

    x_t = c + φ_1·x_(t−1) + … + φ_p·x_(t−p) + β'z_t + e_t.

A term's gain is the likelihood-ratio statistic n·log(RSS without it / RSS with it). A persistent series seems to drift,
shift or swing by chance. Its own lags explain that, so they stay in the regression, as in the test of Dickey and Fuller
(1979). The regressors are partialled out of the response and of each lag (the Frisch-Waugh theorem), which leaves one
small Gram matrix for each column.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from permsvar.preprocessing.criterion import log_bayes_factors
from permsvar.stats.autocorrelation import autocorrelations

AR_ORDER = 3
#: The most rows that are scored. A term too weak to show in these is too weak to fake a link.
MAX_ROWS = 6000
#: The least autocorrelation that counts as seasonal, and the longest seasonal lag that is looked for.
MIN_SEASONAL_ACF = 0.15
MAX_SEASONAL_LAG = 400
#: The local variance at a tick comes from this many rows around it.
LOCAL_ROWS = 60
#: The whole system is stood for by so many principal components at most, with so many rows for each.
MAX_COMPONENTS = 12
ROWS_PER_COMPONENT = 30
#: Keeps regressors that repeat each other, and columns without noise, from dividing by zero.
RIDGE = 1e-6


def seasonal_lag(values: np.ndarray, n_recordings: int) -> int:
    """Return the lag beyond AR_ORDER at which the columns' differences are most autocorrelated, or 0 for none."""
    differences = np.nan_to_num(np.diff(values[: 4 * MAX_ROWS], axis=0)).T
    differences = differences - differences.mean(axis=1, keepdims=True)
    longest = min(len(values) // (8 * n_recordings), MAX_SEASONAL_LAG)
    acf = autocorrelations(differences)[:, :longest]  # (column, lag − 1)
    acf = np.where(acf > MIN_SEASONAL_ACF, acf, 0.0)
    mean_acf = acf.mean(axis=0)[AR_ORDER:]
    highest = mean_acf.max(initial=0)
    if highest > MIN_SEASONAL_ACF / 2:
        # Multiples of the season are about as high, so take the first lag that comes close.
        return AR_ORDER + 1 + int(np.argmax(mean_acf > 0.9 * highest))
    return 0


class Contrast(NamedTuple):
    """The regressions without a term and with it."""

    #: (column, lag, lag): the Gram matrix of response and lags without the term, and what the term takes from it.
    gram: np.ndarray
    explained: np.ndarray
    #: The term's number of regressors, and each column's degrees of freedom without it.
    size: int
    counts: np.ndarray

    def gains(self, shrinkage: np.ndarray) -> np.ndarray:
        """Return (shrinkage, column): the gains if the coefficients are shrunk by these factors, with φ refitted."""
        factors = np.append(0.0, shrinkage)[:, None, None, None]
        inverse_rss = np.abs(np.linalg.inv(self.gram - factors * self.explained)[..., 0, 0])
        return self.counts * np.log(inverse_rss[1:] / inverse_rss[0])

    def gain(self) -> np.ndarray:
        """Return each column's gain at the least-squares coefficients."""
        return self.gains(np.ones(1))[0]

    def dispersion(self, errors: float = 0.0) -> np.ndarray:
        """Return the gain for each regressor less so many standard `errors`, and at least the 1 that chance gives."""
        return np.maximum(self.gain() / self.size - errors * np.sqrt(2 / self.size), 1.0)

    def log_bayes_factors(self, dispersion: np.ndarray | float = 1.0) -> np.ndarray:
        """Return each column's evidence for the term, with its gains divided by `dispersion` (quasi-likelihood)."""
        return log_bayes_factors(lambda shrinkage: self.gains(shrinkage) / dispersion, self.size, self.counts.max())


class ARXSample:
    """The windows on which each column of `values`, which may have NaN, is regressed on its own lags.

    `recording` and the row `weights` have an entry for each row. A `seasonal_lag` other than 0 is one more regressor,
    so that a seasonal autoregression does not pass for a cycle. The `wanted` rows are in the sample of a long series.
    """

    def __init__(
        self,
        values: np.ndarray,
        recording: np.ndarray,
        weights: np.ndarray | None = None,
        seasonal_lag: int = 0,
        wanted: np.ndarray | None = None,
    ) -> None:
        n_recordings = recording[-1] + 1
        self.order = order = AR_ORDER if len(values) > 20 * n_recordings else 1
        lags = list(range(order + 1))
        if seasonal_lag > AR_ORDER:
            lags.append(seasonal_lag)
        self.rows = rows = _scored_rows(recording, lags[-1], wanted)
        self.recording = recording[rows]
        #: (row, 1): multiplying the rows by these makes least squares weighted.
        self.root_weights = np.ones((len(rows), 1)) if weights is None else np.sqrt(weights[rows, None])
        #: (row, column, lag), weighted, with zeros where `missing`. Lag 0 is the response.
        self.windows = np.stack([values[rows - lag] for lag in lags], axis=2)
        self.windows *= self.root_weights[..., None]
        #: (row, column)
        self.missing = np.isnan(self.windows).any(axis=2)
        self.windows[self.missing] = 0.0
        #: The number of rows in each column's regression.
        self.counts = len(rows) - self.missing.sum(axis=0)
        self._gaps = {v: np.flatnonzero(self.missing[:, v]) for v in np.flatnonzero(self.counts < len(rows))}

    def fit(self) -> "ARXFit":
        """Return the regressions with a constant and no term."""
        n_rows, n_columns, n_lags = self.windows.shape
        by_column = self.windows.transpose(1, 0, 2)
        gram = by_column.mT @ by_column
        gram += (RIDGE * gram[:, :1, :1] / 10 + 1e-30) * np.eye(n_lags)
        empty = ARXFit(self, (), np.empty((n_rows, 0)), np.empty((1, 0, 0)), np.empty((n_columns, 0, n_lags)), gram)
        return empty.added("constant", np.ones((n_rows, 1)))

    def products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Return left'right over each column's own rows. The first axis has length 1 if no column has a gap."""
        products = (left.T @ right)[None]
        if self._gaps:
            products = products.repeat(len(self.counts), axis=0)
            for column, rows in self._gaps.items():
                products[column] -= left[rows].T @ right[rows]
        return products

    def by_recording(self, ticks: np.ndarray) -> list[Contrast]:
        """Return the contrasts of each recording's own level, slope and curvature, each beside those before it."""
        _, starts, recording = np.unique(self.recording, return_index=True, return_inverse=True)
        polynomials: list[np.ndarray] = []  # (row, column), orthonormal within each recording
        gram = self.fit().gram
        regressor = ~self.missing * self.root_weights
        windows = self.windows - regressor[..., None] * _weighted_means(self.windows, regressor)
        contrasts = []
        for degree in range(3):
            for lower in polynomials:
                regressor = regressor - lower * np.add.reduceat(regressor * lower, starts)[recording]
            regressor = regressor / np.sqrt(np.add.reduceat(regressor**2, starts) + RIDGE)[recording]
            polynomials.append(regressor)
            cross = np.add.reduceat(windows * regressor[..., None], starts)  # (recording, column, lag)
            explained = np.einsum("rca,rcb->cab", cross, cross)
            counts = np.maximum(self.counts - degree * len(starts), 1)
            contrasts.append(Contrast(gram, explained, len(starts), counts))
            gram = gram - explained
            regressor = regressor * (ticks - ticks[starts][recording])[:, None]
        return contrasts


@dataclass(frozen=True, eq=False)
class ARXFit:
    """The regressions with some terms. One is added or dropped by the inverse of a partitioned matrix."""

    sample: ARXSample
    #: For each regressor, the name of its term.
    names: tuple[Hashable, ...]
    #: Z, as (row, regressor), weighted.
    regressors: np.ndarray
    #: S, with S·S' = (Z'Z)⁻¹, for each column or once for all. Unlike the inverse, it stays accurate if Z is collinear.
    root: np.ndarray
    #: (column, regressor, lag): the coefficients of the response and of each lag on Z.
    coefficients: np.ndarray
    #: (column, lag, lag): the Gram matrix of what Z leaves of them.
    gram: np.ndarray

    def adding(self, regressors: np.ndarray) -> Contrast:
        """Return the contrast of a term that is not in the fit, given as (row, regressor)."""
        _, _, scores = self._partial_out(regressors * self.sample.root_weights)
        return Contrast(self.gram, scores.mT @ scores, regressors.shape[1], self._counts)

    def dropping(self, name: Hashable) -> Contrast:
        """Return the contrast of a term that is in the fit."""
        block = self.block(name)
        _, scores = self._orthogonalised(block)
        explained = scores.mT @ scores
        return Contrast(self.gram + explained, explained, len(block), self._counts + len(block))

    def added(self, name: Hashable, regressors: np.ndarray) -> "ARXFit":
        """Return the fit with one more term."""
        regressors = regressors * self.sample.root_weights
        projections, root, scores = self._partial_out(regressors)
        on_others = self.root @ projections
        coefficients = root @ scores
        known = np.broadcast_to(self.root, (len(root), *self.root.shape[1:]))
        zeros = np.zeros((len(root), regressors.shape[1], known.shape[2]))
        return ARXFit(
            self.sample,
            self.names + (name,) * regressors.shape[1],
            np.hstack([self.regressors, regressors]),
            np.block([[known, -on_others @ root], [zeros, root]]),
            np.concatenate([self.coefficients - on_others @ coefficients, coefficients], axis=1),
            self.gram - scores.mT @ scores,
        )

    def dropped(self, *names: Hashable) -> "ARXFit":
        """Return the fit without these terms, if it has them."""
        is_dropped = np.array([name in names for name in self.names])
        if not is_dropped.any():
            return self
        block = np.flatnonzero(is_dropped)
        kept = np.flatnonzero(~is_dropped)
        directions, scores = self._orthogonalised(block)
        root = self.root[:, kept]
        along = root @ directions
        return ARXFit(
            self.sample,
            tuple(self.names[place] for place in kept),
            self.regressors[:, kept],
            root - along @ directions.mT,
            self.coefficients[:, kept] - along @ scores,
            self.gram + scores.mT @ scores,
        )

    def block(self, name: Hashable) -> np.ndarray:
        """Return the places of a term's regressors."""
        return np.flatnonzero([other == name for other in self.names])

    def residual_windows(self) -> np.ndarray:
        """Return (row, column, lag): what the terms leave of the sample's windows."""
        fitted = np.tensordot(self.regressors, self.coefficients, (1, 1))
        return (self.sample.windows - fitted) * ~self.sample.missing[..., None]

    def local_variance_ratios(self, distances: np.ndarray) -> np.ndarray:
        """Return each column's residual variance in the rows at the least `distances` over that in all, at least 1."""
        nearest = np.argsort(distances, kind="stable")[:LOCAL_ROWS]
        trimmed = np.sort(self._squared_innovations[nearest], axis=0)[:-AR_ORDER]  # those may be a jump itself
        return np.maximum(trimmed.mean(axis=0), 1.0)

    @cached_property
    def _squared_innovations(self) -> np.ndarray:
        """(row, column), with mean 1."""
        ar_filter = np.linalg.inv(self.gram)[:, 0]  # (1, −φ_1, …, −φ_p), up to a factor
        squares = np.square(np.einsum("rca,ca->rc", self.residual_windows(), ar_filter))
        return squares * self.sample.counts / (squares.sum(axis=0) + 1e-300)

    @property
    def _counts(self) -> np.ndarray:
        return np.maximum(self.sample.counts - len(self.names), 1)

    def _orthogonalised(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return an orthonormal basis of these rows of S, and the block's coefficients in units of their errors."""
        directions, triangle = np.linalg.qr(self.root[:, block].mT)
        return directions, np.linalg.inv(triangle.mT) @ self.coefficients[:, block]

    def _partial_out(self, new: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return S'Z'·new, the matrix that makes orthonormal what Z leaves of `new`, and that times the windows."""
        sample = self.sample
        n_rows, n_columns, n_lags = sample.windows.shape
        with_others = sample.products(self.regressors, new)
        projections = self.root.mT @ with_others
        ridge = RIDGE * n_rows * np.eye(new.shape[1])
        root = _inverse_root(sample.products(new, new) - projections.mT @ projections + ridge, RIDGE * n_rows)
        cross = (new.T @ sample.windows.reshape(n_rows, -1)).reshape(-1, n_columns, n_lags).swapaxes(0, 1)
        return projections, root, root.mT @ (cross - with_others.mT @ self.coefficients)


def system_fit(values: np.ndarray, recording: np.ndarray, weights: np.ndarray | None) -> ARXFit:
    """Return a VAR of the columns' first principal components."""
    values = np.nan_to_num(values - np.nanmean(values, axis=0))
    values /= values.std(axis=0) + RIDGE
    n_components = int(np.clip(len(values) // ROWS_PER_COMPONENT, 1, MAX_COMPONENTS))
    _, eigenvectors = np.linalg.eigh(values.T @ values)
    components = values @ eigenvectors[:, -n_components:]
    sample = ARXSample(components, recording, weights)
    past = [components[sample.rows - lag] for lag in range(1, sample.order + 1)]
    return sample.fit().added("past", np.hstack(past))


def _inverse_root(gram: np.ndarray, floor: float) -> np.ndarray:
    """Return S with S·S' = gram⁻¹. No eigenvalue is under the `floor`, but for rounding."""
    try:
        return np.linalg.inv(np.linalg.cholesky(gram)).mT
    except np.linalg.LinAlgError:
        eigenvalues, eigenvectors = np.linalg.eigh(gram)
        return eigenvectors / np.sqrt(np.maximum(eigenvalues, floor))[:, None]


def _weighted_means(windows: np.ndarray, root_weights: np.ndarray) -> np.ndarray:
    """Return the (column, lag) means of windows that were multiplied by the (row, column) `root_weights`."""
    return np.einsum("rca,rc->ca", windows, root_weights) / (np.square(root_weights).sum(axis=0)[:, None] + 1e-300)


def _scored_rows(recording: np.ndarray, max_lag: int, wanted: np.ndarray | None) -> np.ndarray:
    """Return up to MAX_ROWS of the rows whose lags lie in their own recording, and the `wanted` ones among those."""
    rows = np.flatnonzero(recording[max_lag:] == recording[:-max_lag]) + max_lag
    if len(rows) <= MAX_ROWS:
        return rows
    # At random, as an even stride would be blind to cycles of its own length.
    chosen = np.sort(np.random.default_rng(0).choice(rows, MAX_ROWS, replace=False))
    return chosen if wanted is None else np.union1d(chosen, rows[np.isin(rows, wanted)])
