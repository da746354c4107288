"""Scoring deterministic terms in an ARX regression: what they explain of a column beyond what its own past does.

For each column x, with the terms' regressors z,

    x_t = c + φ_1·x_(t−1) + … + φ_p·x_(t−p) + β'z_t + e_t.

The deviance is n·log(RSS), so the difference of two deviances is a likelihood-ratio statistic, called a gain here.
A persistent series seems to drift, shift or swing by chance. Its own lags explain that, so they stay in the regression,
as in the test of Dickey and Fuller (1979).
"""

from collections.abc import Sequence

import numpy as np

from permsvar.series.deterministic import Term, design
from permsvar.stats.autocorrelation import autocorrelations

AR_ORDER = 3
#: The most rows that are scored. A term too weak to show in these is too weak to fake a link.
MAX_ROWS = 6000
#: The least autocorrelation that counts as seasonal, and the longest seasonal lag that is looked for.
MIN_SEASONAL_ACF = 0.15
MAX_SEASONAL_LAG = 400
#: The local variance at a tick comes from this many rows around it.
LOCAL_ROWS = 60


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


class ARXScore:
    """The ARX regressions of each column of `values`, which may have NaN, on its own lags and given terms.

    `ticks`, `recording` and the row `weights` have an entry for each row. A `seasonal_lag` other than 0 is one more
    regressor, so that a seasonal autoregression does not pass for a cycle.
    """

    def __init__(
        self,
        values: np.ndarray,
        ticks: np.ndarray,
        recording: np.ndarray,
        weights: np.ndarray | None,
        seasonal_lag: int,
    ) -> None:
        n_recordings = recording[-1] + 1
        order = AR_ORDER if len(values) > 20 * n_recordings else 1
        lags = list(range(order + 1))
        if seasonal_lag > AR_ORDER:
            lags.append(seasonal_lag)
        rows = _scored_rows(recording, lags[-1])

        self.ticks = ticks[rows]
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
        by_column = self.windows.transpose(1, 0, 2)
        #: (column, lag, lag)
        self.gram = by_column.mT @ by_column

    def deviance(self, terms: Sequence[Term] = ()) -> np.ndarray:
        """Return each column's deviance with these terms."""
        _, _, partial_gram = self._partial_out(terms)
        # k useless regressors gain about −n·log(1 − k/n). The correction makes that k, however few the rows.
        n_regressors = sum(term.size for term in terms)
        share = np.minimum(n_regressors / np.maximum(self.counts, 1), 0.9)
        correction = self.counts * (np.log1p(-share) + share)
        return self._deviance_of(partial_gram) - correction

    def deviance_by_recording(self, slopes: bool = False) -> np.ndarray:
        """Return each column's deviance with a constant for each recording, and with `slopes` a line for each."""
        _, starts, recording = np.unique(self.recording, return_index=True, return_inverse=True)
        constant = ~self.missing * self.root_weights  # (row, column)
        regressors = [constant]
        if slopes:
            # Centred time is orthogonal to the constant, so the two can be partialled out one after the other.
            weights = constant**2
            total_weights = np.add.reduceat(weights, starts) + 1e-300
            mean_ticks = np.add.reduceat(weights * self.ticks[:, None], starts) / total_weights
            regressors.append(constant * (self.ticks[:, None] - mean_ticks[recording]))

        partial_gram = self.gram
        for regressor in regressors:
            cross = np.add.reduceat(self.windows * regressor[..., None], starts)  # (recording, column, lag)
            squares = np.add.reduceat(regressor**2, starts)
            coefficients = cross / (squares[..., None] + 1e-9)
            partial_gram = partial_gram - np.einsum("rca,rcb->cab", coefficients, cross)
        return self._deviance_of(partial_gram)

    def drop_one_gains(self, terms: Sequence[Term]) -> np.ndarray:
        """Return (column, regressor): the deviance that leaving out each of the terms' regressors would add.

        That is n·log(1 + β² / (v·RSS)), where v is the regressor's diagonal entry in the inverse Gram matrix.
        """
        inverse_gram, projections, partial_gram = self._partial_out(terms)
        precision = self._precision(partial_gram)
        inverse_rss = precision[:, :1, 0]
        ar_filter = precision[:, :, :1] / precision[:, :1, :1]  # (1, −φ_1, …, −φ_p)
        coefficients = (projections @ ar_filter)[..., 0]

        # The inverse of a partitioned matrix: v among the terms alone, plus what estimating φ adds to it.
        lag_precision = precision - ar_filter @ precision[:, :1]
        from_terms = np.einsum("cjj->cj", inverse_gram)
        from_lags = np.einsum("cja,cja->cj", projections @ lag_precision, projections)
        relative_rise = np.abs(coefficients**2 / (from_terms + from_lags) * inverse_rss)
        gains = self.counts[:, None] * np.log1p(relative_rise)
        return gains[:, 1:]  # without the constant

    def local_variance_ratios(self, ticks: Sequence[float]) -> np.ndarray:
        """Return (column, tick): the residual variance near each tick over the overall one, and at least 1."""
        _, _, partial_gram = self._partial_out(())
        ar_filter = self._precision(partial_gram)[:, 0]  # up to a factor, which cancels
        squares = np.square(np.einsum("rca,ca->rc", self.windows, ar_filter))
        overall = squares.sum(axis=0) / np.maximum(self.counts, 1) + 1e-300

        local = []
        for tick in ticks:
            nearest = np.argsort(np.abs(self.ticks - tick), kind="stable")[:LOCAL_ROWS]
            trimmed = np.sort(squares[nearest], axis=0)[:-3]  # the few largest may be a level shift itself
            local.append(trimmed.mean(axis=0))
        return np.maximum(np.array(local).T / overall[:, None], 1.0)

    def _partial_out(self, terms: Sequence[Term]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Regress the response and each lag on a constant and the terms, Z (the Frisch-Waugh theorem).

        Return (Z'Z)⁻¹ as (column, regressor, regressor), the coefficients as (column, regressor, lag), and the Gram
        matrix of the residuals as (column, lag, lag).
        """
        n_rows, n_columns, n_lags = self.windows.shape
        regressors = np.column_stack([np.ones(n_rows), design(terms, self.ticks)]) * self.root_weights
        size = regressors.shape[1]
        gram = regressors.T @ regressors + 1e-9 * n_rows * np.eye(size)
        cross = regressors.T @ self.windows.reshape(n_rows, -1)
        cross = cross.reshape(size, n_columns, n_lags).swapaxes(0, 1)

        inverse_gram = np.broadcast_to(np.linalg.inv(gram), (n_columns, size, size))
        incomplete = np.flatnonzero(self.counts < n_rows)
        if len(incomplete):
            unused_rows = (regressors[self.missing[:, column]] for column in incomplete)
            inverse_gram = inverse_gram.copy()
            inverse_gram[incomplete] = np.linalg.inv([gram - unused.T @ unused for unused in unused_rows])
        projections = inverse_gram @ cross
        return inverse_gram, projections, self.gram - cross.mT @ projections

    def _precision(self, partial_gram: np.ndarray) -> np.ndarray:
        """Invert each column's Gram matrix of response and lags. Row 0 of the result is (1, −φ_1, …, −φ_p) / RSS."""
        ridge = 1e-9 * self.gram[:, :1, :1] + 1e-30
        return np.linalg.inv(partial_gram + ridge * np.eye(partial_gram.shape[1]))

    def _deviance_of(self, partial_gram: np.ndarray) -> np.ndarray:
        inverse_rss = self._precision(partial_gram)[:, 0, 0]
        return -self.counts * np.log(np.abs(inverse_rss))


def _scored_rows(recording: np.ndarray, max_lag: int) -> np.ndarray:
    """Return up to MAX_ROWS of the rows whose lags lie in their own recording."""
    rows = np.flatnonzero(recording[max_lag:] == recording[:-max_lag]) + max_lag
    if len(rows) <= MAX_ROWS:
        return rows
    # At random, as an even stride would be blind to cycles of its own length.
    chosen = np.random.default_rng(0).choice(rows, MAX_ROWS, replace=False)
    return np.sort(chosen)
