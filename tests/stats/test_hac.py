"""The parts of HAC variances, against statsmodels and the closed forms for AR(1) series."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

from permsvar.stats.hac import andrews_batch_length, bartlett_inflation, batch_means_meat


def ar1(rho, n, seed):
    series = lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=n))
    return series - series.mean()


@pytest.mark.parametrize("batch_length", [1, 20])
def test_batch_means_give_the_covariance_clustered_by_batch(batch_length):
    design = sm.add_constant(ar1(0.7, 600, 0))
    batches = np.arange(600) // batch_length
    fit = sm.OLS(ar1(0.5, 600, 1), design).fit(
        cov_type="cluster", cov_kwds={"groups": batches, "use_correction": False}
    )
    bread = np.linalg.inv(design.T @ design)
    meat = batch_means_meat(design.T * fit.resid, batch_length)
    assert bread @ meat @ bread == pytest.approx(fit.cov_params())


def test_bartletts_factor_has_its_closed_form():
    regressors = np.array([ar1(0.8, 50_000, 0), ar1(0.0, 50_000, 1)])
    product = 0.8 * 0.6
    expected = [(1 + product) / (1 - product), 1.0]
    assert bartlett_inflation(regressors, ar1(0.6, 50_000, 2)) == pytest.approx(expected, rel=0.03)
    assert bartlett_inflation(regressors, ar1(0.0, 50_000, 2)).tolist() == [1.0, 1.0]


def test_short_batches_miss_all_the_autocorrelation_and_long_ones_none():
    regressors = ar1(0.8, 5000, 0)[None]
    residual = ar1(0.6, 5000, 1)
    assert bartlett_inflation(regressors, residual, 1) == pytest.approx(bartlett_inflation(regressors, residual))
    assert bartlett_inflation(regressors, residual, 500) == pytest.approx([1.0], abs=0.01)


def test_the_batch_length_grows_with_persistence_up_to_its_limit():
    assert andrews_batch_length(ar1(0.0, 9000, 0), 9000, longest=450) == int(np.cbrt(9000))
    expected = np.cbrt(9000 * 12 * 0.8**2 / (1 - 0.8**2) ** 2)
    assert andrews_batch_length(ar1(0.8, 9000, 0), 9000, longest=450) == pytest.approx(expected, rel=0.05)
    assert andrews_batch_length(ar1(0.8, 9000, 0), 9000, longest=30) == 30
