"""Delays far beyond the contiguous lags."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter


def test_a_long_delay_is_found_but_a_given_lag_stands(fit, chain, links):
    frame = chain(delay=45)
    assert fit(frame).max_lag == 45
    graph = fit(frame, max_lag=3)
    assert (graph.max_lag, links(graph)) == (3, {("rain", "flow", 1)})
    assert any("at lag 45, beyond max_lag" in note for note in graph.notes)


@pytest.mark.parametrize("delays", [(12,), (190,), (40, 43)])
def test_a_late_link_is_likely_with_no_prompt_one_beside_it(delays, fit, links):
    rows = lfilter([1], [1, -0.4], np.random.default_rng(0).normal(size=(2000, 6)), axis=0)
    for effect, delay in enumerate(delays, 1):
        rows[delay:, effect] += lfilter([0.7], [1, -0.4], rows[:-delay, 0])
    graph = fit(rows)
    assert links(graph) == {("x0", f"x{effect}", delay) for effect, delay in enumerate(delays, 1)}
    assert graph.summary.query("selected").probability.min() > 0.9


def test_a_long_delay_that_is_spread_out_is_found(fit, links):
    rows = np.random.default_rng(0).normal(size=(8000, 4))
    rows[:, 1] += np.convolve(rows[:, 0], np.append(np.zeros(60), 0.07 * np.hanning(21)))[:8000]
    assert {(cause, effect, lag // 20) for cause, effect, lag in links(fit(rows))} == {("x0", "x1", 3)}


@pytest.mark.parametrize("spread", [1, 24])
def test_noise_that_is_loud_at_set_times_is_no_long_delay(spread, fit, links):
    rng = np.random.default_rng(1)
    loud = (np.arange(2000)[:, None] + rng.integers(spread, size=12)) % 24 == 0
    values = lfilter([1], [1, -0.6], rng.normal(size=(2000, 12)) * (1 + 8 * loud), axis=0)
    graph = fit(values)
    assert graph.max_lag <= 15
    assert not links(graph)


def test_a_long_delay_between_bursts_is_found(fit, links):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2000, 3))
    values[rng.choice(1900, 20, replace=False), 0] += 30
    values[50:, 1] += 0.8 * values[:-50, 0]
    assert links(fit(pd.DataFrame(values, columns=["a", "b", "c"]))) == {("a", "b", 50)}
