"""Each check fires on data with its fault, at 6 and at 150 variables, and none fires on clean data."""

from dataclasses import replace

import numpy as np
import pytest

from permsvar.graph.estimate import Estimate
from permsvar.inference.build import build_graph
from permsvar.problem import Problem
from permsvar.series.series import Series
from permsvar.simulation.svar import simulate_svar
from permsvar.stats.svar import run_svar


def warnings_of(series, selected):
    graph = build_graph(Problem.of(series, len(selected) - 1), Estimate(selected, selected.sum(axis=0)), "test")
    return graph.diagnostics.query("not passed").set_index("check")["message"].to_dict()


@pytest.mark.parametrize(
    ("d", "n", "noise"),
    [
        (3, 120, "gaussian"),
        (7, 300, "skewed"),
        (7, 30_000, "student_t"),
        (30, 2000, "skewed"),
        (30, 2000, "uniform"),
        (30, 2000, "mixture"),
        (300, 600, "laplace"),
        (200, 17_000, "student_t"),
    ],
)
def test_clean_data_is_quiet(d, n, noise):
    simulation = simulate_svar(d, n, 2, min(0.15, 0.6 / d), noise)
    assert warnings_of(simulation.series, simulation.weights != 0) == {}


def test_a_bridged_gap_is_no_fault():
    values = np.random.default_rng(0).standard_normal((3000, 5))
    values[500:2400, 3] = np.nan
    series = Series(values, tuple("abcde"))
    assert Problem.of(series, 2).gaps.bridged == (3,)
    assert warnings_of(series, np.zeros((3, 5, 5), bool)) == {}


def test_many_short_recordings_are_no_fault():
    simulation = simulate_svar(8, 3000, 2, 0.1)
    assert warnings_of(replace(simulation.series, breaks=tuple(range(20, 3000, 20))), simulation.weights != 0) == {}


def slow_own_past(x, rng):
    for t in range(4, len(x)):
        x[t, 1] += 0.4 * x[t - 4, 1]


def slow_cause(x, rng):
    x[5:, 1] += 0.5 * x[:-5, 2]


def hidden_cause(x, rng):
    x[:, 1:3] += rng.standard_normal((len(x), 1))


def shared_bursts(x, rng):
    x[:, 1:3] = rng.standard_normal((len(x), 2)) * np.exp(0.7 * rng.standard_normal((len(x), 1)))


def random_walk(x, rng):
    x[:, 1] = x[:, 1].cumsum()


def trend(x, rng):
    x[:, 1] += np.linspace(0, 3, len(x))


def louder_noise(x, rng):
    x[len(x) // 2 :, 1] *= 2.5


def flipped_weight(x, rng):
    x[1:, 1] += np.where(np.arange(1, len(x)) < len(x) / 2, 0.5, -0.5) * x[:-1, 0]


def explosion(x, rng):
    for t in range(1, len(x)):
        x[t, 1] += (1 + 8 / len(x)) * x[t - 1, 1]


def square(x, rng):
    x[1:, 1] += 0.3 * x[:-1, 2] ** 2


def same_step_square(x, rng):
    x[:, 1] += 0.3 * x[:, 2] ** 2


def saturation(x, rng):
    x[1:, 1] += 1.5 * np.tanh(3 * x[:-1, 0])


FAULTS = {
    slow_own_past: ("autocorrelation", "its own 4 steps earlier"),
    slow_cause: ("autocorrelation", "that of v2 5 steps earlier"),
    hidden_cause: ("dependence", "v1 and v2 move together"),
    shared_bursts: ("dependence", "v1 and v2 are large at the same times"),
    random_walk: ("stationarity", "level of v1 drifts"),
    trend: ("stationarity", "level of v1 drifts"),
    louder_noise: ("stationarity", "noise of v1 changes"),
    flipped_weight: ("stationarity", "weights into v1 change"),
    explosion: ("stability", "unstable"),
    square: ("linearity", "v1 on v2 at lag 1"),
    same_step_square: ("linearity", "v1 on v2 at lag 0"),
    saturation: ("linearity", "try method: nonlinear"),
}


@pytest.mark.parametrize(("d", "n"), [(6, 600), (6, 25_000), (150, 1500)])
@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.__name__)
def test_each_fault_is_named(fault, d, n):
    rng = np.random.default_rng(0)
    weights = np.stack([np.zeros((d, d)), 0.3 * np.eye(d)])
    values = rng.standard_normal((n, d))
    values[:, 3:] = run_svar(weights[:, 3:, 3:], values[:, 3:]) if n < 2000 else values[:, 3:]
    fault(values, rng)
    selected = weights != 0
    selected[1, 1, 0] = True
    check, words = FAULTS[fault]
    assert words in warnings_of(Series(values, tuple(f"v{i}" for i in range(d))), selected).get(check, "")


def test_a_noiseless_effect_raises_no_warning():
    values = np.random.default_rng(0).standard_normal((500, 3))
    values[:, 2] = values[:, 0] + values[:, 1]
    selected = np.zeros((2, 3, 3), bool)
    selected[0, 2, :2] = True
    assert warnings_of(Series(values, ("a", "b", "c")), selected) == {}
