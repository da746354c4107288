"""The statistics that come from one covariance matrix, against a separate least-squares fit for each."""

import numpy as np
import pytest

from permsvar.links.features.linear import AR_ORDER, LaggedMoments
from permsvar.links.features.moments import z_scores

EFFECT, CAUSE, THIRD = 1, 0, 2


@pytest.fixture(scope="module")
def values():
    shocks = np.random.default_rng(0).normal(size=(20_000, 3))
    shocks[1:, CAUSE] += 0.7 * shocks[:-1, THIRD]
    shocks[2:, EFFECT] += 0.5 * shocks[1:-1, CAUSE] + 0.5 * shocks[:-2, THIRD]
    return z_scores(shocks)


def residual_variance(values, regressors):
    """That of the effect, given the past of these variables."""
    past = np.hstack([values[AR_ORDER - lag : -lag, regressors] for lag in range(1, AR_ORDER + 1)])
    present = values[AR_ORDER:, EFFECT]
    coefficients, *_ = np.linalg.lstsq(past, present)
    return np.var(present - past @ coefficients)


def granger(values, given):
    return np.sqrt(1 - residual_variance(values, [*given, CAUSE]) / residual_variance(values, given))


def test_pairwise_granger_is_the_gain_over_the_own_past(values):
    found = LaggedMoments(values).pairwise_granger()["pairwise_granger"]
    assert found[EFFECT, CAUSE] == pytest.approx(granger(values, [EFFECT]), abs=1e-3)


def test_conditional_granger_is_the_gain_over_every_other_past(values):
    found = LaggedMoments(values).conditional(ridge=0)["conditional_granger.ridge_0"]
    assert found[EFFECT, CAUSE] == pytest.approx(granger(values, [EFFECT, THIRD]), abs=1e-3)
