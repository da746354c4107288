import numpy as np
import pytest

from permsvar.simulation.rivers import simulate_rivers


@pytest.fixture(scope="module")
def rivers():
    """With skewed flows and noisy gauges, so that the model does not hold."""
    values = simulate_rivers(10, 1500, seed=3).series.values
    return values**2 * np.random.default_rng(0).lognormal(0, 0.03, values.shape)
