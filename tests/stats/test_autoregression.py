"""The autoregressive filters against statsmodels, SciPy and plain least squares."""

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.stattools import acf

from permsvar.stats.autoregression import ar1_filter, ar_residuals, lag1_autocorrelation, prewhiten


@pytest.fixture
def values():
    values = lfilter([1], [1, -0.5, -0.2], np.random.default_rng(0).normal(size=(500, 3)), axis=0)
    return values - values.mean(axis=0)


def test_the_autocorrelation_is_that_of_statsmodels(values):
    expected = [acf(column, nlags=1)[1] for column in values.T]
    np.testing.assert_allclose(lag1_autocorrelation(values), expected)
    np.testing.assert_allclose(lag1_autocorrelation(values.T, axis=1), expected)


def test_each_series_is_filtered_with_its_own_autocorrelation(values):
    expected = np.array([lfilter([1, -acf(column, nlags=1)[1]], [1], column)[1:] for column in values.T])
    np.testing.assert_allclose(prewhiten(values), expected.T)
    np.testing.assert_allclose(prewhiten(values.T, axis=1), expected)


def test_given_coefficients_recover_the_innovations():
    innovations = np.random.default_rng(0).normal(size=(2, 100))
    coefficients = np.array([0.9, -0.3])
    lines = np.array([lfilter([1], [1, -phi], line) for phi, line in zip(coefficients, innovations, strict=True)])
    np.testing.assert_allclose(prewhiten(lines, coefficients, axis=1), innovations[:, 1:])


def test_zeros_stay_zeros():
    assert not prewhiten(np.zeros((10, 2))).any()


@pytest.mark.parametrize("order", [1, 2, 3])
def test_residuals_are_those_of_least_squares_on_complete_windows(values, order):
    values[100:110, 1] = np.nan
    residuals, known = ar_residuals(values, order, segments=np.repeat([0, 1], 250))
    assert not residuals[~known].any()
    for v, column in enumerate(values.T):
        rows = np.array([*range(order, 250), *range(250 + order, 500)])
        windows = column[rows[:, None] - np.arange(order + 1)]
        complete = ~np.isnan(windows).any(axis=1)
        present, past = windows[complete, 0], windows[complete, 1:]
        expected = present - past @ np.linalg.lstsq(past, present)[0]
        np.testing.assert_array_equal(np.flatnonzero(known[:, v]) + order, rows[complete])
        np.testing.assert_allclose(residuals[known[:, v], v], expected, atol=1e-6)


@pytest.mark.parametrize("coefficient", [-0.5, 0.0, 0.98])
def test_the_ar1_filter_is_that_of_scipy(coefficient):
    shocks = np.random.default_rng(0).normal(size=300)
    expected = lfilter([1], [1, -coefficient], shocks)
    np.testing.assert_allclose(ar1_filter(shocks, coefficient), expected, atol=1e-12)
    np.testing.assert_array_equal(shocks, np.random.default_rng(0).normal(size=300))
