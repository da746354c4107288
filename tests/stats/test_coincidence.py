"""The test for rare events, against chi-squared and binomial tails."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from permsvar.stats.coincidence import beyond_coincidence, chernoff_statistic


def events(rows, n=1000):
    indicator = np.isin(np.arange(n), rows).astype(float)
    return indicator - indicator.mean()


def test_for_gaussian_series_the_chernoff_statistic_is_chi_squared():
    x, noise = np.random.default_rng(0).normal(size=(2, 4000))
    y = noise - 0.08 * x
    assert chernoff_statistic(x, y) == pytest.approx(4000 * np.corrcoef(x, y)[0, 1] ** 2, rel=0.05)


@given(st.integers(1, 8), st.integers(0, 12), st.integers(0, 40))
def test_for_events_it_is_near_the_exact_chance_and_never_claims_more(both, only_x, only_y):
    x, y = events(np.arange(both + only_x)), events(np.r_[:both, 500 : 500 + only_y])
    exact = -2 * binom.logsf(both - 1, both + only_x, (both + only_y) / 1000)
    assert exact - 5 < chernoff_statistic(x, y) < exact + 1e-6


def test_events_that_coincide_in_a_volatile_period_count_for_less():
    rng, cause = np.random.default_rng(0), events([100, 110, 120, 130])
    for volatile, expected in ((np.s_[600:640], True), (np.s_[95:135], False)):
        residual = 0.05 * rng.normal(size=1000)
        residual[volatile] = 0.4 * rng.normal(size=40)
        residual[cause > 0] = 0.0
        assert beyond_coincidence(cause, 1.0, residual, 15.0) == expected
