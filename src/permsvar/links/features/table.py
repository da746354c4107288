"""The (effect, cause, feature) table that the scorer reads."""

from dataclasses import dataclass

import numpy as np

from permsvar.links.features.catalogue import series_statistics
from permsvar.links.features.delays import align_delays
from permsvar.links.features.linear import AR_ORDER
from permsvar.links.features.moments import Statistics
from permsvar.links.features.names import FEATURE_NAMES
from permsvar.links.features.views import Views
from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.series.kinds import STATES
from permsvar.series.windows import window_starts
from permsvar.stats.bic import GaussianBICScore

#: The version of the features. A change to their values or to FEATURE_NAMES needs a new one, and new networks.
FORMAT = 6
#: The pair statistics of the series are clipped to this size.
MAX_STATISTIC = 1.5


@dataclass(frozen=True, eq=False)
class FittedLinks:
    """What a method's own fit says of each (effect, cause) pair, latent factors included. Zero where there is no edge.

    Attributes
    ----------
    same_step
        The signed partial correlation of the edge within the step, given the effect's other parents.
    overall
        The multiple partial correlation of the cause's edges at all lags: √(w / (1 + w)), where w is their Wald
        statistic over n.
    total
        The sum of their standardised coefficients.
    delay
        Their shortest lag.
    margin
        What they lower the BIC by: n log(1 + w), less their penalty. Positive wherever there is an edge.
    residual_variance : (effect,)
        The share of each variable's variance that its parents leave.
    """

    same_step: np.ndarray
    overall: np.ndarray
    total: np.ndarray
    delay: np.ndarray
    margin: np.ndarray
    residual_variance: np.ndarray

    @classmethod
    def of(cls, bic: GaussianBICScore, parents: np.ndarray, lags: np.ndarray) -> "FittedLinks":
        """Regress each variable on its `parents`, an (effect, column) mask over these `lags`."""
        d = bic.n_vars
        same_step, overall, total, delay, margin = (np.zeros_like(parents[:, :d], float) for _ in range(5))
        fit = cls(same_step, overall, total, delay, margin, residual_variance=np.ones(d))
        for effect, is_parent in enumerate(parents):
            columns = np.flatnonzero(is_parent)
            lag_indices, causes = np.divmod(columns, d)
            coefficients, residual_variance, precision = bic.regress(effect, columns)
            fit.residual_variance[effect] = residual_variance
            for cause in np.setdiff1d(causes, [effect]):
                edges = np.flatnonzero(causes == cause)
                cause_coefficients = coefficients[edges]
                cause_precision = precision[np.ix_(edges, edges)]
                explained = float(cause_coefficients @ np.linalg.solve(cause_precision, cause_coefficients))
                wald = max(explained, 0.0) / residual_variance
                margin = bic.count * np.log1p(wald) - bic.penalty * len(edges)

                fit.overall[effect, cause] = np.sqrt(wald / (1 + wald))
                fit.total[effect, cause] = cause_coefficients.sum()
                fit.margin[effect, cause] = max(margin, 1e-6)
                fit.delay[effect, cause] = lags[lag_indices[edges[0]]]
                if is_parent[cause]:  # the cause's first edge is then at lag 0
                    coefficient = cause_coefficients[0]
                    variance = cause_precision[0, 0] * residual_variance
                    fit.same_step[effect, cause] = coefficient / np.sqrt(coefficient**2 + variance)
        return fit


class PairFeatures:
    """Features of the pairs within any group of a problem's variables, from a bounded sample.

    Parameters
    ----------
    problem, sample
        The preprocessed series, and the rows of it that the statistics are taken of.
    bic, parents
        The score, and the (effect, column) mask of a first fit.
    hasten
        Whether clear links with long delays are shown as if they acted at lag 1. See `align_delays`.

    Attributes
    ----------
    fit : FittedLinks
        What that fit says of each pair.
    """

    def __init__(
        self, problem: Problem, sample: Sample, bic: GaussianBICScore, parents: np.ndarray, hasten: bool = True
    ) -> None:
        self.fit = FittedLinks.of(bic, parents, problem.lags)
        if hasten:
            sample, aligned = align_delays(bic, parents, sample, problem.deterministic)
            self.fit.delay[aligned] = self.fit.delay[aligned].clip(max=1)
        n_vars = problem.series.n_vars
        self._factors = np.arange(n_vars - problem.n_factors, n_vars)
        self._adjusted = sample.rows
        self._raw = _with_deterministic_terms(problem, sample)
        self._ends = _window_ends(sample)
        self._is_state = np.isin(problem.kinds, STATES)
        self._n_windows = problem.n_windows
        self._max_lag = problem.max_lag
        self._is_weighted = sample.weights is not None

    def of(self, group: np.ndarray) -> np.ndarray:
        """Return float32 (effect, cause, feature) for these measured variables, in the order of FEATURE_NAMES."""
        of_pairs, of_effects = self.statistics(group)
        return _assemble(of_pairs, of_effects)

    def statistics(self, group: np.ndarray) -> tuple[Statistics, Statistics]:
        """Return by name the (effect, cause) statistics of these measured variables, and the (effect,) ones."""
        d = len(group)
        raw = None if self._raw is None else self._raw[:, group]
        views = Views(self._adjusted[:, group], raw, self._adjusted[:, self._factors], self._ends)
        of_pairs, of_effects = series_statistics(views, self._is_state[group])

        of_pairs = {name: values[:d, :d].clip(-MAX_STATISTIC, MAX_STATISTIC) for name, values in of_pairs.items()}
        of_pairs |= self._fit_statistics(group, views.signs)

        on_factors = self.fit.overall[np.ix_(group, self._factors)]
        of_effects["fit.max_factor_correlation"] = on_factors.max(axis=1, initial=0.0)
        of_effects["fit.log_residual_variance"] = np.log(self.fit.residual_variance[group]) / 5
        of_effects |= {name: np.full(d, value) for name, value in self._system_statistics(d).items()}
        return of_pairs, of_effects

    def _fit_statistics(self, group: np.ndarray, signs: np.ndarray) -> Statistics:
        pairs = np.ix_(group, group)
        pair_signs = np.outer(signs, signs)
        margin = self.fit.margin[pairs]
        overall = self.fit.overall[pairs]
        explained = self.fit.residual_variance[group, None] * overall**2 / (1 - overall**2 + 1e-12)
        return {
            "fit.partial_correlation_lag0": self.fit.same_step[pairs] * pair_signs,
            "fit.multiple_partial_correlation": overall,
            "fit.coefficient_sum": np.tanh(self.fit.total[pairs]) * pair_signs,
            "fit.log_delay": np.log1p(self.fit.delay[pairs]) / 3,
            "fit.log_bic_margin": np.log1p(margin) / 6,
            "fit.has_edge": (margin > 0).astype(float),
            "fit.log_explained_variance": np.log1p(1e6 * explained) / 14,
        }

    def _system_statistics(self, n_vars: int) -> dict[str, float]:
        """The sizes are capped, so that the networks do not extrapolate far beyond the systems they learned from."""
        return {
            "system.log_windows": np.log(min(self._n_windows, 8000)) / 4 - 1.7,
            "system.log_variables": np.log(min(n_vars, 44)) / 2 - 1.2,
            "system.has_variance_weights": float(self._is_weighted),
            "system.log_max_lag": np.log1p(self._max_lag) / 3,
        }


def _assemble(of_pairs: Statistics, of_effects: Statistics) -> np.ndarray:
    """Stack the statistics in the order of FEATURE_NAMES, with zeros on the diagonal and for undefined values."""
    stacked = np.stack(list(of_pairs.values()))
    roots = np.sign(stacked) * np.sqrt(np.abs(stacked))  # spreads out the small values, among which most pairs lie
    features = dict(zip(of_pairs, roots, strict=True))
    features |= {name: values[:, None] for name, values in of_effects.items()}

    d = stacked.shape[1]
    table = np.empty((d, d, len(FEATURE_NAMES)))
    for column, name in enumerate(FEATURE_NAMES):
        table[..., column] = features[name]
    table[np.diag_indices(d)] = 0.0
    return np.nan_to_num(table, posinf=0.0, neginf=0.0).astype(np.float32)


def _window_ends(sample: Sample) -> np.ndarray:
    """Return the latest row of each window. Recordings that are too short for the lags are taken as one."""
    n_rows = len(sample.rows)
    ends = window_starts(sample.runs, AR_ORDER) + AR_ORDER
    if len(ends) < max(n_rows / 3, 2 * AR_ORDER):
        return np.arange(AR_ORDER, n_rows)
    return ends


def _with_deterministic_terms(problem: Problem, sample: Sample) -> np.ndarray | None:
    """Return the sample's measured variables with their cycles, trends and shifts put back, if they had any."""
    terms = problem.deterministic
    if terms is None:
        return None
    rows = np.concatenate([np.arange(*span) for span in sample.spans])
    breaks = np.array(problem.series.breaks, int)
    recordings = np.searchsorted(breaks, rows, side="right")
    ticks = terms.clock.ticks(problem.series)[rows]
    deterministic = terms.at(ticks, recordings)
    n_measured = deterministic.shape[1]
    return sample.rows[:, :n_measured] + deterministic
