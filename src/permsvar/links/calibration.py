"""The calibrated model, from the covariates to each link's probability.

It is a hurdle model over a mixture of two logistic experts (Jacobs et al. 1991):

    p = r · (g · p_test + (1 − g) · p_scorer)

r is the chance that the system has any link, and g the chance that the pair's test of significance can be taken at its
word. Each of the four is a logistic regression on terms of the `Covariates`. A fifth regression gives the odds ratio
between a pair's two directions, as in the bivariate logistic model (Palmgren 1989).
"""

from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit

from permsvar.links.covariates import Covariates, Terms


class Calibration(NamedTuple):
    """The coefficients of each regression, in the order of its terms."""

    related: np.ndarray
    gate: np.ndarray
    test: np.ndarray
    scorer: np.ndarray
    association: np.ndarray

    def chance_of_links(self, covariates: Covariates) -> float:
        """Return r."""
        return float(expit(_predictor(self.related, covariates.related_terms())))

    def adequacy(self, covariates: Covariates) -> np.ndarray:
        """Return g for each (effect, cause) pair."""
        return expit(_predictor(self.gate, covariates.gate_terms()))

    def probabilities(self, covariates: Covariates) -> np.ndarray:
        """Return p for each (effect, cause) pair. Where the scorer was not asked, the tests stand alone."""
        mixture = expit(_predictor(self.test, covariates.test_terms()))
        if covariates.scorer is not None:
            by_scorer = expit(_predictor(self.scorer, covariates.scorer_terms()))
            mixture = by_scorer + self.adequacy(covariates) * (mixture - by_scorer)
        return self.chance_of_links(covariates) * mixture

    def odds_ratios(self, covariates: Covariates) -> np.ndarray:
        """Return each pair's odds ratio. It is under 1 where the two directions are rival readings of one link."""
        return np.exp(_predictor(self.association, covariates.association_terms()))


#: The coefficients before any fit, to which a fit on few systems stays near. The scorer is taken at its word, and a
#: significant link has about the posterior that its BIC margin gives (Kass and Raftery 1995).
UNCALIBRATED = Calibration(
    related=np.array([0.0, 1.0, 0.0, 0.0, 0.0]),
    gate=np.array([3.5, 2.0, -4.0, -2.0, -1.0, -1.0]),
    test=np.array([-6.0, -1.0, 0.0, 0.0, 0.0, 1.5, 0.0]),
    scorer=np.array([1.0, 0.0, 0.0, 0.0, 0.0, 0.0]),
    association=np.array([0.0, -2.0, -4.0]),
)


def _predictor(coefficients: np.ndarray, terms: Terms) -> np.ndarray:
    products = (coefficient * term for coefficient, term in zip(coefficients, terms.values(), strict=True))
    return cast(np.ndarray, sum(products))


def both_ways(forward: np.ndarray, backward: np.ndarray, odds_ratio: np.ndarray) -> np.ndarray:
    """Return the chance of both events, given the chance of each and their odds ratio ψ (Plackett 1965).

    It is the root in [0, 1] of  P(both) · P(neither) = ψ · P(only one) · P(only the other).
    """
    product = odds_ratio * forward * backward
    middle = 1 + (odds_ratio - 1) * (forward + backward)
    discriminant = middle**2 - 4 * (odds_ratio - 1) * product
    return 2 * product / (middle + np.sqrt(discriminant))
