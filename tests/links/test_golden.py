"""The scorer's features and the probabilities of a fit, against stored values.

The shipped networks were trained on these very features. One that drifts makes them worse, and no other test would
tell. After a change that is meant, write the values again with `python tests/links/test_golden.py`.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from permsvar import PermSVAR
from permsvar.datamodules.examples import default_problem, features_of
from permsvar.links.features.names import FEATURE_NAMES
from permsvar.series.series import Series

GOLDEN = Path(__file__).with_name("golden.npz")
#: Several times what another processor's float32 rounding moves them by.
FEATURE_TOLERANCE = 1e-3
PROBABILITY_TOLERANCE = 0.03


def autoregression(shocks, coefficient):
    return lfilter([1.0], [1.0, -coefficient], shocks, axis=0)


def lagged(values, lag):
    return np.concatenate([np.zeros(lag), values[:-lag]])


def clean_svar(rng):
    shocks = rng.laplace(size=(4, 800))
    a = autoregression(shocks[0], 0.5)
    b = autoregression(0.6 * a + shocks[1], 0.3)
    c = autoregression(-0.5 * lagged(b, 1) + shocks[2], 0.4)
    d = autoregression(0.3 * lagged(a, 2) + shocks[3], 0.2)
    return np.column_stack([a, b, c, d])


def short_svar(rng):
    """Too few rows to be averaged into coarse steps."""
    return clean_svar(rng)[:120, :3]


def cycle_and_factor(rng):
    time = np.arange(1500)[:, None]
    factor = autoregression(rng.normal(size=(1500, 1)), 0.7)
    own = autoregression(rng.normal(size=(1500, 8)), 0.3)
    own[:, 1] += 0.6 * lagged(own[:, 0], 1)
    cycle = 3 * np.sin(2 * np.pi * time / 24 + rng.uniform(0, 1, 8))
    return own + factor * rng.uniform(0.8, 1.2, 8) + cycle + time / 500


def rivers(rng):
    """Two tributaries and two gauges below them, under shared rain, read through a convex rating curve."""
    rain = rng.exponential(size=(1200, 1)) * (rng.uniform(size=(1200, 1)) < 0.2)
    flows = autoregression(rain * rng.uniform(size=(1200, 4)) + 0.1 * rng.exponential(size=(1200, 4)), 0.7)
    flows[:, 2] += 0.7 * lagged(flows[:, 0] + flows[:, 1], 1)
    flows[:, 3] += 0.9 * lagged(flows[:, 2], 1)
    return flows**1.5 * rng.lognormal(0, 0.03, flows.shape)


def events(rng):
    alarms = rng.uniform(size=(1500, 3)) < 0.05
    alarms[1:, 1] |= alarms[:-1, 0] & (rng.uniform(size=1499) < 0.7)
    level = autoregression(2 * lagged(alarms[:, 1], 1) + rng.normal(size=1500), 0.5)
    return np.column_stack([alarms, level])


def long_delay(rng):
    values = autoregression(rng.normal(size=(1500, 3)), 0.4)
    values[:, 1] += 0.8 * lagged(values[:, 0], 30)
    values[:, 2] += 0.5 * lagged(values[:, 1], 1)
    return values


def changing_variance(rng):
    volatility = np.repeat([1.0, 6.0, 1.0, 0.5, 5.0, 1.0], 200)
    values = autoregression(rng.normal(size=(1200, 4)) * volatility[:, None], 0.4)
    values[:, 1] += 0.5 * lagged(values[:, 0], 1)
    values[:, 2] += 0.5 * values[:, 1]
    return values


def tank(rng):
    """A pump fills a tank between two levels, against an uneven demand."""
    demand = 1 + 0.1 * autoregression(rng.normal(size=1500), 0.8)
    level, pump = np.zeros((2, 1500))
    for t in range(1, 1500):
        level[t] = level[t - 1] + 2.2 * pump[t - 1] - demand[t - 1]
        pump[t] = level[t - 1] < (20 if pump[t - 1] else 0)
    return np.column_stack([demand, level + rng.normal(0, 0.3, 1500), pump])


SYSTEMS = {
    system.__name__: system
    for system in (clean_svar, short_svar, cycle_and_factor, rivers, events, long_delay, changing_variance, tank)
}


def simulate(system):
    return SYSTEMS[system](np.random.RandomState(0))  # the one generator whose stream NumPy never changes


@cache
def features(system):
    """Return (effect, cause, feature)."""
    values = simulate(system)
    n_vars = values.shape[1]
    series = Series(values, tuple(f"x{v}" for v in range(n_vars)))
    return features_of(default_problem(series, "auto")).of(np.arange(n_vars))


def probabilities(system):
    """Return (effect, cause)."""
    values = simulate(system)
    summary = PermSVAR(options={"resamples": 5, "restarts": 4}).fit(values).graph_.summary
    table = summary.set_index(["effect", "cause"])["probability"]
    names = [f"x{v}" for v in range(values.shape[1])]
    return np.array([[table.get((effect, cause), 0.0) for cause in names] for effect in names])


@pytest.fixture(scope="module")
def golden():
    with np.load(GOLDEN) as archive:
        return dict(archive)


def largest_drift(found, expected):
    """Compare signed squares, as the signed root of the pair statistics magnifies rounding near zero."""
    return np.abs(found * np.abs(found) - expected * np.abs(expected)).max()


def test_the_features_keep_their_order(golden):
    assert list(FEATURE_NAMES) == golden["names"].tolist()


@pytest.mark.parametrize("system", SYSTEMS)
def test_every_feature_keeps_its_value(golden, system):
    found = dict(zip(FEATURE_NAMES, np.moveaxis(features(system), -1, 0), strict=True))
    drifted = []
    for name, expected in zip(golden["names"], np.moveaxis(golden[f"{system}.features"], -1, 0), strict=True):
        drift = largest_drift(found[name], expected)
        if not drift <= FEATURE_TOLERANCE:
            drifted.append(f"{name} by {drift:.2g}")
    assert not drifted, "These features drifted:\n" + "\n".join(drifted)


@pytest.mark.parametrize("system", SYSTEMS)
def test_every_pair_keeps_its_probability(golden, system):
    np.testing.assert_allclose(probabilities(system), golden[f"{system}.probabilities"], atol=PROBABILITY_TOLERANCE)


def write_golden():
    arrays = {"names": np.array(FEATURE_NAMES)}
    for system in SYSTEMS:
        arrays[f"{system}.features"] = features(system)
        arrays[f"{system}.probabilities"] = probabilities(system)
    np.savez_compressed(GOLDEN, **arrays)


if __name__ == "__main__":
    write_golden()
