"""GLS with AR(1) errors against statsmodels."""

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.regression.linear_model import GLSAR

from permsvar.preprocessing.gls import AR1Regression


def test_the_fit_is_that_of_statsmodels():
    rng = np.random.default_rng(0)
    regressors = np.column_stack([np.ones(2000), rng.normal(size=2000), np.arange(2000) >= 900])
    values = regressors @ [1, 0.5, 2] + lfilter([1], [1, -0.7], rng.normal(size=2000))
    regression = AR1Regression(n_regressors=3, n_vars=1)
    regression.add(regressors, values[:, None], np.zeros(2000, int), None)
    fit = regression.fit(0)

    expected = GLSAR(values, regressors, rho=1).iterative_fit(maxiter=10)
    np.testing.assert_allclose(fit.coefficients, expected.params, atol=0.005)
    np.testing.assert_allclose(np.sqrt(fit.variance * fit.inverse_gram.diagonal()), expected.bse, rtol=0.01)
    assert fit.wald(np.array([2])) == pytest.approx(expected.tvalues[2] ** 2, rel=0.02)
