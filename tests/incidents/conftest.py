import numpy as np
import pandas as pd
import pytest

EDGES = [("pump", "flow"), ("flow", "level")]


def make_plant(seed=0, n_rows=330, onset=300, shift=6.0):
    """pump → flow → level, each a minute later. The fan is apart, and the valve is constant."""
    pump, flow, level, fan = np.random.default_rng(seed).normal(size=(4, n_rows))
    pump[onset:] += shift
    flow[1:] += 3 * pump[:-1]
    for row in range(1, n_rows):
        level[row] += 0.7 * level[row - 1] + flow[row - 1]
    times = pd.date_range("2026-03-01 09:05", periods=n_rows, freq="min", name="time")
    return pd.DataFrame({"level": level, "fan": fan, "pump": pump, "flow": flow, "valve": 1.0}, index=times)


@pytest.fixture(scope="session")
def plant():
    """Makes the plant. By default its pump shifts at 14:05, which is row 300."""
    return make_plant


@pytest.fixture(scope="session")
def edges():
    return EDGES


@pytest.fixture(scope="session")
def model():
    from permsvar import NormalModel

    return NormalModel.fit(make_plant()[:300], edges=EDGES)
