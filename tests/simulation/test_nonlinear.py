import numpy as np

from permsvar.simulation.nonlinear import simulate_nonlinear


def test_is_seeded_and_acyclic():
    first, again, other = (simulate_nonlinear(8, 100, seed=seed) for seed in (0, 0, 1))
    assert np.array_equal(first.series.values, again.series.values)
    assert first.truth != other.truth
    assert not np.linalg.matrix_power(first.weights[0], 8).any()


def test_some_edges_leave_no_linear_trace():
    system = simulate_nonlinear()
    values, hidden = system.series.read(), []
    for lag, effect, cause in np.argwhere(system.weights * (1 - np.eye(20))):
        x, y = values[: len(values) - lag, cause], values[lag:, effect]
        linear, even = (abs(np.corrcoef(feature, y)[0, 1]) for feature in (x, np.abs(x - x.mean())))
        hidden.append(linear < 0.07 and even > 0.12)
    assert sum(hidden) >= 5
