import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from permsvar.preprocessing.shift_candidates import _refine_location
from permsvar.stats.autoregression import lag1_autocorrelation, prewhiten


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 39), st.sampled_from([0.0, 0.9]))
def test_a_shift_is_dated_as_by_regressing_on_each_prewhitened_step(seed, rough, memory):
    values = lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=(40, 2)), axis=0)
    sides = np.vstack([side - side.mean(axis=0) for side in np.split(values, [rough])])
    phi = lag1_autocorrelation(sides)
    response = prewhiten(values - values.mean(axis=0), phi)

    def explained(row):
        step = prewhiten(1.0 * (np.arange(40) >= row)[:, None], phi)
        step -= step.mean(axis=0)
        return ((step * response).sum(axis=0) ** 2 / (step**2).sum(axis=0) / (response**2).sum(axis=0)).sum()

    assert _refine_location(values, rough) == max(range(max(rough - 8, 1), min(rough + 9, 40)), key=explained)
