"""The lags that are chosen from the data."""

import numpy as np
import pytest
from scipy.signal import lfilter


def test_the_lag_reaches_an_effect_that_turns_round(fit, warnings_of):
    rows = np.random.default_rng(0).normal(size=(1500, 4))
    rows[3:, 1] += 0.7 * rows[:-3, 0] * np.sign(np.arange(1497) - 750)
    assert "x0 on x1 at lag 3 changes sign near row 7" in warnings_of(fit(rows))


@pytest.mark.parametrize("period", [7, 12, 15, 24])
def test_a_seasonal_memory_is_kept_beside_quick_links(period, fit):
    a, b = np.random.default_rng(0).normal(size=(2, 1500))
    values = lfilter([1], [1, *[0] * (period - 1), -0.6], [a, b + 0.7 * np.roll(a, 1)]).T
    assert set(fit(values).edges.query("cause == effect")["lag"]) == {period}


def test_a_late_sensor_keeps_its_lag(fit, chain, links, warnings_of, chain_links):
    frame = chain()
    frame.iloc[:400, 2] = np.nan
    graph = fit(frame)
    assert (links(graph), warnings_of(graph)) == (chain_links, "")
