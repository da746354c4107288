"""The statistics of states and stores, against slow and obvious computations."""

import numpy as np
import pytest

from permsvar.links.features.moments import z_scores
from permsvar.links.features.stores import store_statistics
from permsvar.links.features.switching import switching_statistics
from permsvar.stats.thresholds import best_splits


@pytest.mark.parametrize("seed", range(3))
def test_the_best_split_is_that_of_trying_every_threshold(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(100, 1))
    is_on = np.roll(x[:, 0], 1) + 0.5 * rng.normal(size=100) > 0.7
    rows = np.arange(2, 100)
    at_risk = rows[~is_on[rows - 1]]
    before = x[at_risk - 1, 0]
    expected = max(np.corrcoef(before > threshold, is_on[at_risk])[0, 1] for threshold in np.sort(before)[:-1])
    assert best_splits(is_on, x, rows, np.array([1])).correlation[0, 0] == pytest.approx(expected)


def test_a_relay_follows_its_sensor_with_hysteresis():
    rng = np.random.default_rng(0)
    sensor, other = (np.convolve(noise, np.ones(10), "same") for noise in rng.normal(size=(2, 3000)))
    relay = np.zeros(3000)
    for t in range(1, 3000):
        relay[t] = sensor[t - 1] > (-3 if relay[t - 1] else 3)
    values = z_scores(np.column_stack([sensor, other, relay]))
    of_pairs, _ = switching_statistics(values, np.array([False, False, True]), np.arange(3000))
    assert of_pairs["switching_correlation_lag1"][2, 0] > 0.95 > 0.2 > of_pairs["switching_correlation_lag1"][2, 1]
    assert of_pairs["switching_hysteresis"][2, 0] == pytest.approx(np.tanh(6 / sensor.std()), abs=0.05)


def test_a_balance_shows_over_many_rows_and_names_its_flows():
    rng = np.random.default_rng(0)
    inflow, outflow, noise, error = rng.normal(size=(4, 4000))
    level = np.cumsum(inflow - outflow) + 2 * noise
    values = z_scores(np.column_stack([level, inflow, outflow, inflow + error]))
    of_pairs, of_effects = store_statistics(values, np.arange(4000))
    for span in (4, 32):  # the flows add 2 · span to the change's variance, and the sensor 8
        unexplained = np.exp(5 * of_effects[f"balance_log_unexplained.span_{span}"][0])
        assert unexplained == pytest.approx(8 / (8 + 2 * span), rel=0.3)
    _, into, out_of, lookalike = of_pairs["balance_closeness_to_best.span_32"][0]
    assert min(into, out_of) > 0.8 > 0.3 > lookalike
