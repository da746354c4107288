"""The ARX score against least squares, one column at a time."""

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.regression.linear_model import OLS

from permsvar.preprocessing.arx import ARXScore
from permsvar.series.deterministic import Cycle, Shift, design

TERMS = [Cycle(20.0, (1,)), Shift(150.0)]


@pytest.fixture
def values():
    values = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(400, 2)), axis=0)
    values[150:] += 2
    values[40:60, 1] = np.nan
    return values


def score_of(values):
    return ARXScore(values, np.arange(400.0), np.zeros(400, int), None, seasonal_lag=0)


def least_squares_deviance(column, regressors):
    past = [column[3 - lag : -lag] for lag in (1, 2, 3)]
    fit = OLS(column[3:], np.column_stack([np.ones(397), *past, regressors[3:]]), missing="drop").fit()
    return fit.nobs * np.log(fit.ssr)


def test_the_deviance_is_that_of_least_squares(values):
    expected = [least_squares_deviance(column, design(TERMS, np.arange(400.0))) for column in values.T]
    np.testing.assert_allclose(score_of(values).deviance(TERMS), expected, atol=0.02)  # the small-sample correction


def test_drop_one_gains_are_those_of_refitting(values):
    regressors = design(TERMS, np.arange(400.0))
    for column, gains in zip(values.T, score_of(values).drop_one_gains(TERMS), strict=True):
        full = least_squares_deviance(column, regressors)
        reduced = np.array([least_squares_deviance(column, np.delete(regressors, j, axis=1)) for j in range(3)])
        np.testing.assert_allclose(gains, reduced - full, atol=1e-4)
