from typing import get_args

import numpy as np
import pytest
import torch

from permsvar import PermSVAR
from permsvar.experiments.metrics import score_graph
from permsvar.models.smooth.soft_orders import SoftOrders
from permsvar.simulation.svar import Noise, simulate_svar


def fit(values, **keywords):
    options = {"resamples": 0, "restarts": 4}
    return PermSVAR(keywords.pop("max_lag", 3), "smooth", options=options, **keywords).fit(values).graph_


def share_in_order(graph, made):
    position = np.argsort([graph.names.index(name) for name in graph.order])
    effects, causes = np.nonzero(made.weights[0])
    return np.mean(position[causes] < position[effects])


@pytest.mark.parametrize("noise", get_args(Noise)[::2])
def test_training_finds_the_order_and_the_graph(noise):
    made = simulate_svar(noise=noise, seed=41)
    graph = fit(made.series.values)
    assert share_in_order(graph, made) >= 0.95
    assert score_graph(graph, made.truth)["f1"] >= 0.97
    same_step = graph.edges.query("lag == 0")
    assert (same_step["cause"].map(graph.order.index) < same_step["effect"].map(graph.order.index)).all()


def test_after_one_step_the_order_is_at_chance():
    made = simulate_svar(n_vars=60, seed=42)
    assert np.count_nonzero(made.weights[0]) > 50
    assert 0.3 < share_in_order(fit(made.series.values, max_steps=1), made) < 0.7


def test_knowledge_steers_the_order_against_the_data():
    made = simulate_svar(n_vars=8, density=0.1, seed=1)
    effect, cause = (f"x{index}" for index in np.argwhere(made.weights[0])[0])
    graph = fit(made.series.values, require=[(effect, cause, 0)], non_negative=True)
    assert graph.order.index(effect) < graph.order.index(cause)
    assert (effect, cause, 0) in set(graph.edges[["cause", "effect", "lag"]].itertuples(index=False))
    assert (graph.edges.query("cause != effect")["weight"] >= 0).all()


def test_gaps_recordings_and_no_lags():
    made = simulate_svar(n_vars=8, n_rows=3000, density=0.1, seed=2)
    values = made.series.values.copy()
    values[500:1400, 2] = np.nan
    assert score_graph(fit(np.array_split(values, 3)), made.truth)["f1"] > 0.9
    a, b, noise = np.random.default_rng(0).normal(size=(3, 1000))
    edges = fit(np.column_stack([a + b + noise, a, b]), max_lag=0).edges
    assert set(zip(edges["cause"], edges["effect"], strict=True)) == {("x1", "x0"), ("x2", "x0")}


@pytest.mark.parametrize("n_vars", [6, 150])
def test_a_soft_order_hardens_to_its_logits_whichever_rank_computes_it(n_vars):
    orders, truth = SoftOrders(3, n_vars, seed=0), np.random.default_rng(0).permutation(n_vars)
    places = np.linspace(0, n_vars - 1, orders.logits.shape[1])[:, None]
    orders.logits.data[:] = torch.tensor(-2 * np.abs(places - np.argsort(truth)))
    np.testing.assert_array_equal(orders.nearest()[0], truth)
    pairs = torch.tensor(np.indices((n_vars, n_vars)).reshape(2, -1))
    late = orders(slice(0, 3), 7, *pairs).detach().reshape(3, n_vars, n_vars)
    np.testing.assert_allclose(late + late.mT, 1, atol=1e-5)
    assert late[:, truth[0], truth[-1]].min() > 0.99
    np.testing.assert_array_equal(orders(slice(2, 3), 7, *pairs).detach(), late[2:].flatten(1))
    np.testing.assert_allclose(orders(slice(0, 3), 7, *pairs[:, 5:9]).detach(), late.flatten(1)[:, 5:9], atol=1e-5)


def test_a_wide_system_trains_on_several_threads():
    before, made = torch.get_num_threads(), simulate_svar(n_vars=200, n_rows=600, max_lag=1, density=0.003)
    torch.set_num_threads(2)  # after which a batched LU of this size hangs
    try:
        graph = fit(made.series.values, max_lag=1, max_steps=60)
    finally:
        torch.set_num_threads(before)
    assert score_graph(graph, made.truth)["f1"] > 0.8
