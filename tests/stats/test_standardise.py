"""Z-scores and normal scores, against SciPy."""

import numpy as np
import pytest
from scipy.stats import norm, rankdata, zscore

from permsvar.stats.standardise import normal_scores, standardise


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_z_scores_keep_their_precision(axis, dtype):
    values = np.random.default_rng(0).normal(3, 2, size=(20, 30)).astype(dtype)
    result = standardise(values, axis)
    assert result.dtype == dtype
    assert result == pytest.approx(zscore(values, axis), abs=1e-5)


def test_unobserved_entries_become_zero_and_the_mean_square_stays_one():
    values = np.random.default_rng(0).normal(3, 2, size=(2, 100)).astype(np.float32)
    observed = np.array([np.arange(100) < 25, np.zeros(100, bool)])
    result = standardise(values, observed=observed)
    assert result.dtype == np.float32
    assert result[0, :25] == pytest.approx(2 * zscore(values[0, :25]), abs=1e-5)
    assert not result[~observed].any()


def test_a_negligible_deviation_counts_as_a_constant():
    values = np.array([[1e-7, -1e-7], [5.0, 5.0]])
    assert standardise(values) == pytest.approx(np.array([[1, -1], [0, 0]]))
    assert not standardise(values, negligible=1e-5).any()


def test_normal_scores_are_the_quantiles_of_mid_ranks():
    values = np.random.default_rng(0).poisson(3, size=(2, 50)).astype(float)
    assert normal_scores(values) == pytest.approx(norm.ppf((rankdata(values, axis=1) - 0.5) / 50))
