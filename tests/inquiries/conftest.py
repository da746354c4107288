import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def trials():
    """The simulations of benchmarks/inquiries.py."""
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/inquiries.py")))


@pytest.fixture(scope="session")
def plant():
    """Hourly rows. Rain drives flow after 2 hours, half as much in the eco mode, and flow drives level after 1."""
    rng = np.random.default_rng(0)
    rain, wind, flow, level = rng.normal(size=(4, 2000))
    is_eco = np.repeat(rng.random(100) < 0.5, 20)
    is_eco[:20] = False
    flow += np.where(is_eco, 5, 10) * np.roll(rain, 2) / 10
    level += 0.5 * np.roll(flow, 1)
    columns = {"rain": rain, "wind": wind, "flow": 100 * flow, "level": level, "mode": np.where(is_eco, "eco", "full")}
    return pd.DataFrame(columns, index=pd.date_range("2024-01-01", periods=2000, freq="h", name="time"))
