"""Second-moment statistics: cross-correlations, partial correlations and Granger causality."""

import numpy as np

from permsvar.links.features.moments import Statistics, cross_moment, partial_correlation, to_correlation, z_scores

#: The order of every autoregression and VAR that the statistics rest on.
AR_ORDER = 4
#: The residual cross-correlations are summed up over lags 3 to MEDIUM_LAG, and from there to LONG_LAG.
MEDIUM_LAG = 8
LONG_LAG = 24


class LaggedMoments:
    """The covariance of a series with its own lags 0 to AR_ORDER, and each variable's autoregression.

    Parameters
    ----------
    values : (time, variable)
        Z-scores.
    ends : (window,), optional
        The latest row of each window. By default the rows are taken as one recording.

    Attributes
    ----------
    cov : (column, column)
        Column lag · n_vars + v is variable v at that lag.
    innovations : (window, variable)
        The standardised residuals of each variable's regression on its own past: the prewhitened series.
    innovation_variance : (variable,)
        Their variance before they were standardised, which is 1 − R².
    """

    def __init__(self, values: np.ndarray, ends: np.ndarray | None = None) -> None:
        if ends is None:
            ends = np.arange(AR_ORDER, len(values))
        windows = np.ascontiguousarray(values).take(ends[:, None] - np.arange(AR_ORDER + 1), axis=0)
        windows = windows.reshape(len(ends), -1)
        windows -= windows.mean(axis=0)
        self.n_vars = values.shape[1]
        self.n_windows = len(ends)
        self.cov = (windows.T @ windows).astype(float) / self.n_windows

        variables = np.arange(self.n_vars)
        self._own_past = variables[:, None] + self.n_vars * np.arange(1, AR_ORDER + 1)  # (variable, lag) columns
        coefficients, self._ar_variance = self._regress(variables, self._own_past)
        ar_filter = np.vstack([np.ones(self.n_vars), -coefficients.T]).astype(np.float32)  # (lag, variable)
        residuals = np.einsum("tkv,kv->tv", windows.reshape(len(ends), *ar_filter.shape), ar_filter)
        self.innovation_variance = residuals.var(axis=0).astype(float) + 1e-7
        self.innovations = z_scores(residuals)

    def cross_correlation(self) -> Statistics:
        """Return ρ(h) = corr(y(t), x(t − h)) at a few lags, and by how much ρ(1) exceeds that of the reverse pair."""
        by_lag = self._by_lag(self.cov)
        return {
            "cross_correlation_lag0": by_lag[0],
            "cross_correlation_lag1": by_lag[1],
            "cross_correlation_asymmetry_lag1": (by_lag[1] - by_lag[1].T) * 3,
            "cross_correlation_lag4": by_lag[4],
        }

    def pairwise_granger(self) -> Statistics:
        """Return what the cause adds to the effect's own past, with no third variable (Granger 1969).

        That is √(1 − σ²_full / σ²_own), from the residual variances with and without the cause: first with its past
        alone, and then with its present too.
        """
        effects, causes = np.indices((self.n_vars, self.n_vars))
        both_pasts = np.concatenate([self._own_past[effects], self._own_past[causes]], axis=2)
        with_present = np.concatenate([both_pasts, causes[..., None]], axis=2)
        own_variance = self._ar_variance[:, None] + 1e-9

        def multiple_partial_correlation(regressors: np.ndarray) -> np.ndarray:
            _, full_variance = self._regress(effects, regressors)
            explained = 1 - full_variance / own_variance
            return np.sqrt(explained.clip(0, 1))

        return {
            "pairwise_granger": multiple_partial_correlation(both_pasts),
            "pairwise_granger_with_lag0": multiple_partial_correlation(with_present),
        }

    def conditional(self, ridge: float) -> Statistics:
        """Return the statistics given all other variables and lags, which come from one precision matrix.

        The ridge acts as if each column carried measurement noise of that variance.
        """
        n_columns = len(self.cov)
        # Shrink away what so few windows cannot resolve, so that short and long series look alike.
        shrinkage = 0.1 * n_columns / self.n_windows + 1e-5
        precision = np.linalg.inv(self.cov + (ridge + shrinkage) * np.eye(n_columns))
        statistics = self._partial_correlations(precision) | self._vector_autoregression(precision)
        return {f"{name}.ridge_{ridge}": values for name, values in statistics.items()}

    def _partial_correlations(self, precision: np.ndarray) -> Statistics:
        """Return the correlation of y(t) and x(t − h) given every other column, and two summaries over h."""
        by_lag = self._by_lag(partial_correlation(precision))
        later_squares = np.square(by_lag[2:])
        return {
            "partial_correlation_lag0": by_lag[0],
            "partial_correlation_lag1": by_lag[1],
            "partial_correlation_sum_lags1to4": by_lag[1:].sum(axis=0),
            "partial_correlation_norm_lags2to4": np.sqrt(later_squares.sum(axis=0)),
        }

    def _vector_autoregression(self, precision: np.ndarray) -> Statistics:
        """Return the statistics of the reduced-form VAR.

        Split the precision P into the present (0) and the past (1). The residual covariance is Σ = P₀₀⁻¹, the
        coefficients are B = −Σ P₀₁, and the inverse covariance of the regressors is G = P₁₁ + P₁₀ B. With b the
        coefficients of one cause in one effect's equation, and G cut down to that cause's lags:

        - conditional Granger causality is √(w / (1 + w)), where w = bᵀ G⁻¹ b / Σ_yy is the Wald statistic over n.
          Geweke's (1984) measure is log(1 + w);
        - the coefficient sum is 1ᵀb / √(Σ_yy 1ᵀG1), its t statistic over √n.
        """
        d = self.n_vars
        residual_cov = np.linalg.inv(precision[:d, :d])
        residual_std = np.sqrt(np.abs(residual_cov.diagonal()))
        coefficients = -residual_cov @ precision[:d, d:]
        past_precision = precision[d:, d:] + precision[d:, :d] @ coefficients

        columns = self._own_past - d
        cause_precision = past_precision[columns[:, :, None], columns[:, None]]  # (cause, lag, lag)
        by_cause = coefficients.reshape(d, AR_ORDER, d).transpose(2, 1, 0)  # (cause, lag, effect)
        quadratic_form = (by_cause * np.linalg.solve(cause_precision, by_cause)).sum(axis=1)
        wald = np.abs(quadratic_form).T / residual_std[:, None] ** 2

        coefficient_sum = by_cause.sum(axis=1).T
        sum_variance = np.abs(cause_precision.sum(axis=(1, 2)))
        sum_error = np.outer(residual_std, np.sqrt(sum_variance))
        return {
            "conditional_granger": np.sqrt(wald / (1 + wald)),
            "var_residual_correlation": to_correlation(residual_cov),
            "var_coefficient_sum": coefficient_sum / sum_error,
        }

    def _regress(self, effects: np.ndarray, regressors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Regress each of `effects` (...) on its `regressors` (..., k). Return coefficients and residual variances."""
        cross = self.cov[effects[..., None], regressors]
        gram = self.cov[regressors[..., None], regressors[..., None, :]]
        gram = gram + 1e-5 * np.eye(regressors.shape[-1])
        coefficients = np.linalg.solve(gram, cross[..., None])[..., 0]
        explained = (coefficients * cross).sum(axis=-1)
        return coefficients, self.cov[effects, effects] - explained

    def _by_lag(self, matrix: np.ndarray) -> np.ndarray:
        """Turn the rows of the present in a (column, column) matrix into (lag, effect, cause)."""
        d = self.n_vars
        return matrix[:d].reshape(d, -1, d).swapaxes(0, 1)


def short_residual_ccf(innovations: np.ndarray) -> Statistics:
    """Return the cross-correlation function of the prewhitened series (Haugh 1976), summed up to MEDIUM_LAG."""
    return _first_lags(_ccf(innovations, MEDIUM_LAG))


def residual_ccf(innovations: np.ndarray) -> Statistics:
    """Return the same up to LONG_LAG. A root mean square also shows a link whose sign differs between lags."""
    ccf = _ccf(innovations, LONG_LAG)
    medium = ccf[3 : MEDIUM_LAG + 1]
    long = ccf[MEDIUM_LAG + 1 :]
    return _first_lags(ccf) | {
        "residual_ccf_mean_lags9to24": long.mean(axis=0) * 3,
        "residual_ccf_rms_lags3to8": _root_mean_square(medium) * 2,
        "residual_ccf_rms_lags9to24": _root_mean_square(long) * 2,
        "residual_ccf_max_lags1to24": ccf[1:].max(axis=0),
    }


def _ccf(values: np.ndarray, max_lag: int) -> np.ndarray:
    """Return the cross-correlations of z-scores, shape (lag, effect, cause)."""
    return np.stack([cross_moment(values, values, lag) for lag in range(max_lag + 1)])


def _first_lags(ccf: np.ndarray) -> Statistics:
    medium = ccf[3 : MEDIUM_LAG + 1]
    return {
        "residual_ccf_lag0": ccf[0],
        "residual_ccf_lag1": ccf[1],
        "residual_ccf_lag2": ccf[2],
        "residual_ccf_mean_lags3to8": medium.mean(axis=0) * 2,
    }


def _root_mean_square(by_lag: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(by_lag).mean(axis=0))
