"""What the calibrated model knows of a system, and the regressors that it makes of that."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from permsvar.links.network import WHOLE

#: Regressors by name. Each is a number, or broadcasts to (effect, cause).
Terms = dict[str, np.ndarray | float]


@dataclass(frozen=True, eq=False)
class Covariates:
    """What the tests and the scorer say, as plain arrays over the measured columns, indexed (effect, cause)."""

    #: What each significant link lowers the BIC by. Zero where there is none.
    margin: np.ndarray
    #: The significant links that act within the step alone, and whose direction no test decides.
    undecided: np.ndarray
    #: From 0 to 1 for each variable: how badly its residuals fail their checks.
    misfit: np.ndarray
    #: The number of latent factors, and whether a cycle, curve or shift was removed.
    n_factors: int
    has_deterministic_terms: bool
    #: The scorer's log-odds that a linear fit gets this system right, and that it has any link at all.
    fit_is_right: float
    any_link: float
    #: The scorer's log-odds of each link. None if it was not asked.
    scorer: np.ndarray | None = None

    @property
    def n_vars(self) -> int:
        return len(self.margin)

    def related_terms(self) -> Terms:
        """Regressors of the log-odds that the system has any link."""
        strength = np.log1p(self.margin)
        return {
            "intercept": 1.0,
            "scorer": self.any_link,
            "strongest_link": strength.max(),
            "links_per_variable": np.log1p(strength.sum() / self.n_vars),
            "log_variables": np.log(min(self.n_vars, WHOLE) / 10),
        }

    def gate_terms(self) -> Terms:
        """Regressors of the log-odds that a pair's test can be taken at its word."""
        return {
            "intercept": 1.0,
            "scorer": log_expit(self.fit_is_right),  # it levels off, so that it cannot outweigh failed checks
            "mean_misfit": np.sqrt(self.misfit.mean()),
            "pair_misfit": np.zeros_like(self.margin, float) + self.misfit[:, None] + self.misfit,
            "latent_factors": float(self.n_factors),
            "deterministic_terms": float(self.has_deterministic_terms),
        }

    def test_terms(self) -> Terms:
        """Regressors of a link's log-odds where the linear model holds. Both ways of an undecided link have none."""
        is_significant = self.margin > 0
        is_absent = ~is_significant & ~self.undecided.T
        is_decided = is_significant & ~self.undecided
        return {
            "absent": is_absent,
            "absent_log_variables": is_absent * np.log(self.n_vars / 10),
            "absent_reverse_significant": is_absent & is_significant.T,
            "absent_scorer": is_absent * self.fit_is_right,
            "significant": is_decided,
            "significant_margin": is_decided * np.log1p(self.margin),
            "significant_scorer": is_decided * self.fit_is_right,
        }

    def scorer_terms(self) -> Terms:
        """Regressors of a link's log-odds where it does not: Platt (1999) scaling of the scorer, with covariates."""
        assert self.scorer is not None
        probabilities = expit(self.scorer)
        np.fill_diagonal(probabilities, 0.0)
        other_effects = probabilities.sum(axis=0) - probabilities
        return {
            "scorer": self.scorer,
            "intercept": 1.0,
            "log_variables": np.log(min(self.n_vars, WHOLE) / 10),
            # Real data hides many links, so a clear yes holds better than a clear no.
            "scorer_above_even": np.maximum(self.scorer, 0),
            # What seems to drive everything often stands in for a confounder.
            "other_effects": np.log1p(other_effects),
            "reverse": probabilities.T,
        }

    def association_terms(self) -> Terms:
        """Regressors of the log odds ratio between a pair's two directions."""
        return {
            "intercept": 1.0,
            "significant": (self.margin + self.margin.T) > 0,
            "undecided": self.undecided | self.undecided.T,
        }
