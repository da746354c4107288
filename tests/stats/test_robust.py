"""White's statistics, against statsmodels' HC0 covariance."""

import numpy as np
import pytest
import statsmodels.api as sm

from permsvar.stats.robust import white_score_statistic, white_variance_ratio, white_wald_statistic


@pytest.fixture
def heteroskedastic():
    """A centred regressor and response that share part of their volatility, so that the kurtosis cap is slack."""
    rng = np.random.default_rng(0)
    shared = rng.choice([1, 3], size=2000)
    own = rng.choice([1, 4], size=(2, 2000))
    x, noise = rng.normal(size=(2, 2000)) * shared * own
    y = 0.1 * x + noise
    return x - x.mean(), y - y.mean()


def test_the_wald_statistic_is_the_squared_hc0_t_value_of_a_multiple_regression(heteroskedastic):
    x, y = heteroskedastic
    controls = sm.add_constant(x + np.random.default_rng(1).normal(size=len(x)))
    fit = sm.OLS(y, np.column_stack([x, controls])).fit(cov_type="HC0")
    partialled = sm.OLS(x, controls).fit().resid
    assert white_wald_statistic(partialled, fit.params[0], fit.resid) == pytest.approx(fit.tvalues[0] ** 2)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_score_statistic_matches_its_auxiliary_regression(heteroskedastic, dtype):
    x, y = heteroskedastic
    # The robust Lagrange multiplier statistic is n − SSR in the regression of ones on the scores.
    expected = len(x) - sm.OLS(np.ones(len(x)), x * y).fit().ssr
    scores = np.array([x * y, np.zeros(len(x))], dtype)
    assert white_score_statistic(scores) == pytest.approx([expected, 0.0], rel=1e-4)


def test_the_variance_ratio_is_hc0_over_the_classical_variance(heteroskedastic):
    x, y = heteroskedastic
    fit = sm.OLS(y, x).fit()
    classical = fit.bse[0] ** 2 * fit.df_resid / fit.nobs
    assert white_variance_ratio(x[None], fit.resid[None]) == pytest.approx([fit.HC0_se[0] ** 2 / classical])


def test_light_tails_cap_the_variance_ratio_at_one():
    x = np.random.default_rng(0).uniform(-1, 1, size=(1, 2000))
    assert white_variance_ratio(x, x) == [1.0]
