import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from permsvar import PermSVAR


@pytest.fixture
def chain():
    """Simulate hourly rows in which rain drives flow a step later, and flow drives level `delay` steps later."""

    def simulate(n=1000, delay=2, seed=0):
        rain, flow, level = lfilter([1], [1, -0.4], np.random.default_rng(seed).normal(size=(3, n)))
        flow[1:] += lfilter([0.7], [1, -0.4], rain)[:-1]
        level[delay:] += lfilter([0.7], [1, -0.4], flow)[:-delay]
        hours = pd.date_range("2024-01-01", periods=n, freq="h")
        return pd.DataFrame({"rain": rain, "flow": flow, "level": level}, hours)

    return simulate


@pytest.fixture
def chain_links():
    """The true links of `chain` at its default delay."""
    return {("rain", "flow", 1), ("flow", "level", 2)}


@pytest.fixture
def fit():
    """Fit a graph quickly."""

    def fit_graph(data, max_lag="auto", method="refined", **options):
        return PermSVAR(max_lag, method, options={"resamples": 0, "restarts": 4} | options).fit(data).graph_

    return fit_graph


@pytest.fixture
def links():
    """Give a graph's (cause, effect, lag) between different variables."""
    return lambda graph: set(graph.edges.query("cause != effect")[["cause", "effect", "lag"]].itertuples(index=False))


@pytest.fixture
def warnings_of():
    """Give the messages of a graph's failed diagnostics as one text."""
    return lambda graph: " ".join(graph.diagnostics.query("not passed")["message"])
