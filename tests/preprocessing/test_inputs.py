"""What follows a measured input stays in the data, and its dead time is found."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from permsvar.preprocessing.arx import MAX_ROWS
from permsvar.preprocessing.inputs import TIME_CONSTANTS, Input, Response


def step_test(seed, dead_time):
    """A valve is moved one to three times. The flow follows with a gain of −6, and has sensor or process noise."""
    rng = np.random.default_rng([seed, dead_time])
    n = int(rng.integers(500, 1500))
    switches = np.sort(rng.choice(np.arange(100, n - 100, 100), rng.integers(1, 4), replace=False))
    valve = np.searchsorted(switches, np.arange(n), side="right") % 2.0
    pole = rng.choice([0, 0.5, 0.8, 0.9])
    noise, other = rng.normal(size=(2, n))
    noise = noise if seed % 2 else lfilter([np.sqrt(1 - pole**2)], [1, -pole], noise)
    flow = 32 + lfilter([0] * dead_time + [-6 * (1 - pole)], [1, -pole], valve) + 0.4 * noise
    return pd.DataFrame({"valve": valve, "flow": flow, "other": lfilter([1], [1, -0.8], other)})


def test_a_response_is_the_delayed_input_through_its_filters():
    values = np.repeat([0.0, 2, 1, 5], [30, 7, 90, 40])
    delayed = (np.append(np.zeros(9), values[:-9]) - values.mean()) / values.std()
    columns = Response(Input.of(values), 9).columns(np.arange(len(values)))
    np.testing.assert_allclose(columns[:, 0], delayed, atol=1e-6)
    np.testing.assert_allclose(np.diff(columns[9:, 1]) * MAX_ROWS, delayed[10:], atol=1e-6)
    for column, time_constant in zip(columns[:, 2:].T, TIME_CONSTANTS, strict=True):
        expected = lfilter([1], [1, -np.exp(-1 / time_constant)], np.diff(delayed, prepend=delayed[0]))
        np.testing.assert_allclose(column, expected, atol=1e-6)


def test_step_tests_give_their_gain_at_any_dead_time(fit):
    gains = []
    for seed, dead_time in enumerate([1, 5, 10, 15, 16, 20, 30, 40, 50, 60], 100):
        weights = fit(step_test(seed, dead_time)).edges.query("effect == 'flow'").groupby("cause").weight.sum()
        gains.append(weights.get("valve", 0) / (1 - weights.get("flow", 0)))
    assert np.isclose(gains, -6, rtol=0.1).mean() >= 0.9


def test_the_rhythm_of_a_pump_and_its_tank_is_no_cycle(fit):
    rng = np.random.default_rng(0)
    level = pump = 0.0
    rows = []
    for noise in rng.normal(size=(4000, 2)):
        level += 2.3 * pump - 1
        pump = 1.0 if level < 50 else 0.0 if level > 150 else pump
        rows.append([pump, level + 0.2 * noise[0], 2.3 * pump + 0.02 * noise[1]])
    graph = fit(pd.DataFrame(rows, columns=["pump", "level", "flow"]))
    assert not [note for note in graph.notes if "Set apart" in note]
    assert graph.max_lag <= 15


@pytest.mark.parametrize("course", [np.arange(900) / 60, 6.0 * (np.arange(900) > 700), 4 * np.sin(np.arange(900) / 5)])
def test_an_unrelated_switch_is_not_blamed_for_what_series_share(course, fit, links):
    false = 0
    for seed, switches in enumerate([[150], [200, 500], np.arange(40, 900, 67)]):
        values = np.random.default_rng(seed).normal(size=(900, 4)) + course[:, None]
        false += len(links(fit(np.column_stack([values, np.searchsorted(switches, np.arange(900)) % 2]))))
    assert false <= 1
