from dataclasses import replace

import numpy as np
import pytest

from permsvar.core.errors import InputError
from permsvar.core.runtime import Runtime
from permsvar.core.trainer_options import TrainerOptions
from permsvar.graph.mechanism import Mechanism
from permsvar.methods import nonlinear
from permsvar.methods.nonlinear import fit_nonlinear
from permsvar.methods.settings import ModelOptions
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.problem.orders import precedence
from permsvar.series.series import Series
from permsvar.simulation.nonlinear import simulate_nonlinear
from permsvar.simulation.svar import simulate_svar


def problem_of(values, max_lag=1, steps=None, **changes):
    problem = Problem.of(Series(values, tuple(map(str, range(values.shape[1])))), max_lag)
    return replace(problem, runtime=Runtime(trainer=TrainerOptions(max_steps=steps)), **changes)


def fit(values, max_lag=1, steps=None, **keys):
    return fit_nonlinear(problem_of(values, max_lag, steps), ModelOptions(**keys))


def pairs(weights):
    """The (cause, effect) indices with an edge at any lag."""
    return {(cause, effect) for effect, cause in np.argwhere(weights.any(axis=0)).tolist() if cause != effect}


def f1(estimate, simulation):
    found, truth = pairs(estimate.selected), pairs(simulation.weights)
    return 2 * len(found & truth) / (len(found) + len(truth))


def white(rows, d, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, d))


def test_finds_a_nonlinear_system_whatever_the_columns_order_and_units():
    system, shuffle = simulate_nonlinear(10, 1500, 2), np.random.default_rng(0).permutation(10)
    estimate = fit(system.series.read(), 2, steps=1)
    assert f1(estimate, system) >= 0.9
    assert precedence(estimate.order)[system.weights[0] != 0].all()
    moved = fit(system.series.read()[:, shuffle] * np.logspace(-6, 6, 10) + 1, 2, steps=1)
    np.testing.assert_array_equal(moved.selected, estimate.selected[:, shuffle][:, :, shuffle])


@pytest.mark.parametrize("noise", ["gaussian", "skewed", "mixture"])
def test_finds_a_linear_system(noise):
    system = simulate_svar(12, 2000, 2, 0.06, noise)
    assert f1(fit(system.series.read(), 2, steps=1), system) >= 0.9


def test_non_gaussian_noise_does_not_turn_a_linear_edge_round():
    for seed in range(4):
        values = np.random.default_rng(seed).exponential(size=(1500, 2))
        values[:, 0] += values[:, 1]
        assert pairs(fit(values, 0, steps=1).selected) == {(1, 0)}


def test_the_search_gives_an_even_response_in_the_datas_units():
    values = white(2000, 2)
    values[1:, 1] = values[:-1, 0] ** 2 + 0.3 * values[1:, 1]
    estimate = fit(values * [2, 10] + [5, 0])
    x, y = Mechanism(estimate.mechanism).response(0, 1, 1)
    expected = 10 * ((x - 5) / 2) ** 2
    assert np.argwhere(estimate.selected).tolist() == [[1, 1, 0]]
    np.testing.assert_allclose(y, expected - expected.mean(), atol=1.5)


def test_the_search_finds_a_product_and_only_training_finds_a_gate():
    values = white(3000, 4)
    values[1:, 2] += values[:-1, 0] * values[:-1, 1]
    values[1:, 3] += 1.5 * np.tanh(2 * values[:-1, 0]) * np.cos(2 * values[:-1, 1])
    assert pairs(fit(values, steps=1).selected) == {(0, 2), (1, 2), (0, 3)}
    assert pairs(fit(values).selected) == {(0, 2), (1, 2), (0, 3), (1, 3)}


def test_independent_series_have_next_to_no_edges():
    heavy = np.random.default_rng(0).standard_t(2.5, (1000, 10))
    assert sum(len(pairs(fit(v, 2).selected)) for v in (white(1000, 10), white(1000, 10).cumsum(axis=0), heavy)) <= 1


def test_an_input_that_only_changes_the_noise_is_no_edge():
    values = white(2000, 2)
    values[1:, 1] *= np.exp(values[:-1, 0] / 2)
    assert not fit(values).selected.any()


def test_sparsity_trades_edges():
    values = simulate_nonlinear(8, 800, 1).series.read()
    counts = [len(pairs(fit(values, steps=1, sparsity=sparsity).selected)) for sparsity in (0.1, 1, 10)]
    assert counts[0] > counts[1] > counts[2]


@pytest.mark.parametrize("order_from", ["search", "sinkhorn"])
def test_constraints_hold(order_from):
    values = white(1000, 5)
    values[:, 1] += values[:, 0] ** 2
    values[1:, 2] += 2 * np.abs(values[:-1, 0] + 0.7) + np.tanh(values[:-1, 1])
    known = Constraints.free(5, 1)
    known.required[0, 0, 1] = known.required[1, 3, 4] = known.required_pairs[4, 2] = True
    known.allowed[:, 2, 1] = False
    known.sign[:, 2, 0], known.sign[:, 3, 4] = 1, -1
    estimate = fit_nonlinear(problem_of(values, steps=40, constraints=known), ModelOptions(order_from=order_from))
    selected, mechanism = estimate.selected, Mechanism(estimate.mechanism)
    assert selected[known.required].all()
    assert selected[:, 4, 2].any()
    assert not selected[~known.allowed].any()
    assert precedence(estimate.order)[selected[0]].all()
    assert (np.diff(mechanism.response(0, 2, 1)[1]) > 0).all()
    assert (np.diff(mechanism.response(4, 3, 1)[1]) <= 0).all()


@pytest.mark.parametrize("kind", ["ten windows", "wide", "rare alarms", "noiseless", "gap"])
def test_awkward_series_give_a_finite_model(kind):
    values = white(*{"ten windows": (12, 3), "wide": (30, 25)}.get(kind, (400, 3)))
    if kind == "rare alarms":
        values = (values > 2.4).astype(float)
    if kind == "noiseless":
        values[1:, 1], values[:, 2] = values[:-1, 0], np.sin(np.arange(400) / 9)
    if kind == "gap":
        values[100:200] = np.nan
    estimate = fit(values, 2)
    assert all(np.isfinite(array).all() for array in (estimate.scores, estimate.weights, *estimate.mechanism.values()))
    assert kind != "noiseless" or pairs(estimate.selected) == {(0, 1)}


def test_limits_are_stated(monkeypatch):
    monkeypatch.setattr(nonlinear, "SEARCH_WINDOWS", 100)
    assert "read 100 of 299 windows" in fit(white(300, 2), steps=1).notes[0]
    monkeypatch.setattr("permsvar.core.limits.available_bytes", lambda: 1000)
    with pytest.raises(InputError, match="Reduce max_lag"):
        fit(white(300, 2))
