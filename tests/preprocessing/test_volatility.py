"""Variance weights."""

import numpy as np
from scipy.signal import lfilter

from permsvar.preprocessing.volatility import piecewise_constant


def test_weights_of_a_wide_series_change_seldom_and_stay_close():
    weights = np.exp(lfilter([0.1], [1, -0.99], np.random.default_rng(0).normal(size=5000)))
    ratios = (stepped := piecewise_constant(weights)) / weights
    assert np.count_nonzero(np.diff(stepped)) < 500
    assert ratios.max() / ratios.min() < 1.5**2
